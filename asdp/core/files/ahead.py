"""Read ahead in a thread. pyarrow and NumPy release the interpreter's lock, so reading can have a core of its own."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_ITEMS_AHEAD = 2


@contextmanager
def read_ahead(items: Generator[_Item]) -> Iterator[Iterator[_Item]]:
    """Give the same items, none of which may be None, and any exception in its turn.

    Leaving waits only for the item that is being made, and closes the generator.
    """
    thread = ThreadPoolExecutor(1)

    def take() -> Iterator[_Item]:
        coming = deque(thread.submit(next, items, None) for _ in range(_ITEMS_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item

    with closing(items):
        try:
            yield take()
        finally:
            thread.shutdown(cancel_futures=True)
