"""So many a minute, so that a flood cannot fill a log."""

import threading
import time
from collections import Counter

import structlog

_log = structlog.get_logger()


class RateLimiter:
    def __init__(self, what: str, *, per_minute: int) -> None:
        self._what, self._each_minute = what, per_minute
        self._spent, self._renews_at = Counter[str](), 0.0
        self._spending = threading.Lock()

    def allow(self, who: str) -> bool:
        """False once theirs is used up. `who` must come from a bounded set."""
        with self._spending:
            if (now := time.monotonic()) >= self._renews_at:
                self._spent, self._renews_at = Counter(), now + 60
            self._spent[who] = spent = self._spent[who] + 1
        if spent == self._each_minute + 1:
            _log.warning(f"further {self._what} are only counted, for up to a minute", of=who, limit=self._each_minute)
        return spent <= self._each_minute
