"""The lease on running the jobs. They are harmless to repeat, so the lease saves work and guards nothing."""

from collections.abc import Callable
from contextlib import suppress

import redis
from redis.exceptions import LockError

LEASE_S = 3


class Lease:
    def __init__(self, client: redis.Redis, name: str, *, fit: Callable[[], bool]) -> None:
        """A node that is not `fit`, such as one that has lost its database, leaves the lease to the others."""
        self.ours = False
        self._client, self._name = client, name
        self._lock, self._fit = client.lock(name, timeout=LEASE_S, blocking=False, thread_local=False), fit

    def renew(self) -> None:
        if not self._fit():
            self.release()
            return
        try:
            self.ours = bool(self._lock.reacquire() if self._lock.owned() else self._lock.acquire())
            if not self.ours and self._client.pttl(self._name) > LEASE_S * 1000:
                self._client.expire(self._name, LEASE_S)  # Redis's clock has stepped back, and the holder may be dead.
        except LockError:
            self.ours = False
        except Exception:
            self.ours = True  # With nobody to ask, every node goes ahead.

    def release(self) -> None:
        self.ours = False
        with suppress(redis.RedisError):
            self._lock.release()
