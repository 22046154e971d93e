"""Results that cost too much to work out each time that a live page is built."""

import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_CHEAP_S = 0.05
_KEPT_FOR = 10
"""Times what it took."""
_LONGEST_S = 5


class Kept:
    """They are only for show. Whatever is sent is first worked out afresh."""

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[float, Any]] = {}

    def get(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """The key holds whatever must show at once."""
        began = time.monotonic()
        stale_at, earlier = self._results.get(key, (began, None))
        if began < stale_at:
            kept: T = earlier
            return kept
        result, ended = work_out(), time.monotonic()
        if ended - began > _CHEAP_S:
            fresh = {key: each for key, each in self._results.items() if ended < each[0]}
            self._results = fresh | {key: (ended + min(_KEPT_FOR * (ended - began), _LONGEST_S), result)}
        return result
