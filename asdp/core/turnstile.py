"""Lets routine requests in a few at a time.

When thousands arrive together, the event loop would take them all in one turn. A cease needs some twenty turns, and
each would last as long.
"""

import asyncio
from collections import deque
from collections.abc import Callable

_EACH_TURN = 16


class Turnstile:
    def __init__(self, routine: Callable[[bytes], bool]) -> None:
        """`routine` is given a request's first bytes."""
        self.routine = routine
        self._waiting = deque[Callable[[], None]]()
        self._turning = False

    def join(self, let_in: Callable[[], None]) -> None:
        self._waiting.append(let_in)
        if not self._turning:
            self._turning = True
            asyncio.get_running_loop().call_soon(self._turn)

    def _turn(self) -> None:
        few = [self._waiting.popleft() for _ in range(min(len(self._waiting), _EACH_TURN))]
        self._turning = bool(self._waiting)
        if self._turning:
            asyncio.get_running_loop().call_soon(self._turn)
        for let_in in few:
            let_in()
