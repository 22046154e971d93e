"""Lets routine requests in a few at a time, and holds them for a moment when an operator gives a command.

When thousands arrive together, the event loop would take them all in one turn. A cease needs some twenty turns, and
each would last as long.
"""

import asyncio
from collections import deque
from collections.abc import Callable

_EACH_TURN = 16
_GIVE_WAY_S = 0.04
"""And then as long again without, so that no number of commands shuts the rest out."""
_COMMANDS = (b"POST /api/", b"POST /console/")


class Turnstile:
    def __init__(self, routine: Callable[[bytes], bool]) -> None:
        """`routine` is given a request's first bytes."""
        self._routine, self._loop = routine, asyncio.get_running_loop()
        self._waiting = deque[Callable[[], None]]()
        self._turning, self._shut_until = False, 0.0

    def arrive(self, request: bytes, let_in: Callable[[], None]) -> None:
        if self._routine(request):
            self._waiting.append(let_in)
            if not self._turning:
                self._turning = True
                self._loop.call_soon(self._turn)
            return
        if self._waiting and request.startswith(_COMMANDS) and self._loop.time() > self._shut_until + _GIVE_WAY_S:
            self._shut_until = self._loop.time() + _GIVE_WAY_S
        let_in()

    def _turn(self) -> None:
        if self._loop.time() < self._shut_until:
            self._loop.call_at(self._shut_until, self._turn)
            return
        few = [self._waiting.popleft() for _ in range(min(len(self._waiting), _EACH_TURN))]
        self._turning = bool(self._waiting)
        if self._turning:
            self._loop.call_soon(self._turn)
        for let_in in few:
            let_in()
