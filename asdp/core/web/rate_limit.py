"""An in-memory rate limit, for one node. Each module that creates a `RateLimiter` sets its own limit."""

import threading
import time

import structlog
from limits.storage import MemoryStorage

_log = structlog.get_logger()


class RateLimiter:
    """Allows each caller a number of events a minute, and logs a warning when one goes over."""

    def __init__(self, what: str, *, per_minute: int) -> None:
        self._warning = f"further {what} are only counted, for up to a minute"
        self._per_minute = per_minute
        self._counts = MemoryStorage()
        self._lock = threading.Lock()  # The library can lose a count, or give two threads the same one.
        self._started = time.monotonic()

    def allow(self, caller: str) -> bool:
        """Count an event, and return False if the caller is over the limit. Callers must come from a bounded set."""
        # The library expires a count by the system clock, so a step back would prolong it unless the key changed.
        minute = (time.monotonic() - self._started) // 60
        with self._lock:
            count = self._counts.incr(f"{minute}/{caller}", expiry=60)
        if count == self._per_minute + 1:
            _log.warning(self._warning, of=caller, limit=self._per_minute)
        return count <= self._per_minute

    def forget(self) -> None:
        with self._lock:
            self._counts.reset()
