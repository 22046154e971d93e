"""Long work in a thread, which leaves the rest of the process nearly as quick as it was.

A reading gives up the interpreter several times, and each time waits a whole switch interval to have it back.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_INTERVAL_S = 0.0001

_changing = threading.Lock()
_earlier: list[float] = []
"""The interval that each block in progress found. The last to end puts back the first."""


@contextmanager
def giving_way() -> Iterator[None]:
    with _changing:
        _earlier.append(sys.getswitchinterval())
        sys.setswitchinterval(_INTERVAL_S)
    try:
        yield
    finally:
        with _changing:
            sys.setswitchinterval(_earlier.pop())
