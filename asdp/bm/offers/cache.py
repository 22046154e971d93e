"""Keep what has been worked out from a unit's snapshot, until the unit changes or the minute ends.

The rules of acceptances work in whole minutes, so all that they read of a time is its `same_minute`.
"""

from collections.abc import Callable, Hashable
from datetime import datetime
from functools import lru_cache, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.time.span import MINUTE, floor_to

P = ParamSpec("P")
T = TypeVar("T")

MAX_ANSWERS = 30_000
"""For each of the last two minutes. An answer takes about 1 KB."""


@lru_cache(maxsize=64)
def same_minute(moment: datetime) -> datetime:
    """Return a whole minute as it is, and any other time as the middle of its minute."""
    minute = floor_to(MINUTE, moment)
    return moment if moment == minute else minute + MINUTE / 2


def cached(rule: Callable[Concatenate[UnitSnapshot, P], T]) -> Callable[Concatenate[UnitSnapshot, P], T]:
    """Decorate a pure function of a snapshot and hashable values. Threads share its answers, so none may be altered."""

    @wraps(rule)
    def answer(snapshot: UnitSnapshot, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if snapshot.version is None:
            return rule(snapshot, *args, **kwargs)
        answers = _answers_during(same_minute(snapshot.now))
        key = (rule, snapshot.version, args, *kwargs.items())
        found: T | None = answers.get(key)
        if found is None:
            if len(answers) >= MAX_ANSWERS:
                answers.clear()
            found = answers[key] = rule(snapshot, *args, **kwargs)
        return found

    return answer


@lru_cache(maxsize=2)
def _answers_during(minute: datetime) -> dict[Hashable, Any]:
    return {}
