"""An event loop whose clock jumps ahead whenever there is nothing to do. Its sockets are real."""

import asyncio
import selectors
from datetime import timedelta

_STEP_S = 0.1


class _Selector(selectors.DefaultSelector):
    def __init__(self):
        super().__init__()
        self.elapsed_s, self.at_rest = 0.0, 0

    def select(self, timeout=None):
        calling = len(self.get_map()) > self.at_rest
        if (events := super().select(0.004 if calling and timeout != 0 else 0)) or timeout == 0:
            return events
        self.elapsed_s += min(timeout or _STEP_S, _STEP_S) if calling else timeout or _STEP_S
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """While more than its `listeners` are open, a call is in flight, and time only creeps."""

    def __init__(self, start, listeners):
        self._start, self._clock = start, _Selector()
        super().__init__(self._clock)
        self._clock.at_rest = len(self._clock.get_map()) + listeners

    def time(self):
        return self._clock.elapsed_s

    def now(self):
        return self._start + timedelta(seconds=self.time())
