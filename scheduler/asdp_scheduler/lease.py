"""The lease on running the jobs. They are harmless to repeat, so the lease saves work and guards nothing."""

from collections.abc import Callable
from contextlib import suppress

import redis
from redis.exceptions import LockError

LEASE_S = 3


class Lease:
    def __init__(self, client: redis.Redis, name: str, *, is_healthy: Callable[[], bool]) -> None:
        """A node that is not healthy, such as one that has lost its database, leaves the lease to the others."""
        self.held = False
        self._client = client
        self._name = name
        self._is_healthy = is_healthy
        self._lock = client.lock(name, timeout=LEASE_S, blocking=False, thread_local=False)

    def renew(self) -> None:
        if not self._is_healthy():
            self.release()
            return
        try:
            self.held = bool(self._lock.reacquire() if self._lock.owned() else self._lock.acquire())
            if not self.held and self._client.pttl(self._name) > LEASE_S * 1000:
                self._client.expire(self._name, LEASE_S)  # Redis's clock has stepped back, and the holder may be dead.
        except LockError:
            self.held = False
        except Exception:
            self.held = True  # With nobody to ask, every node goes ahead.

    def release(self) -> None:
        self.held = False
        with suppress(redis.RedisError):
            self._lock.release()
