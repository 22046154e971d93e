"""Where the rules are listed. A code is a record's element, a field, and the rule's number for that field."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from asdp.bm.rules import gates
from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.rules.star.records import Record
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span, floor_to

DAYS_AHEAD = 5


class Scene(NamedTuple):
    """What a submission's times are held against."""

    day: OperationalDay
    day_span: Span
    open_days: Span
    minute: datetime
    window_end: datetime

    @classmethod
    def of(cls, day: OperationalDay, notified: datetime) -> "Scene":
        today = OperationalDay.containing(notified)
        open_days = Span(today.start, (today + DAYS_AHEAD).end)
        return cls(day, day.span, open_days, floor_to(MINUTE, notified), gates.window_end(notified))


Breaches = Iterable[tuple[Record, str]]
Check = TypeVar("Check", bound=Callable[..., Any])


class Rules(defaultdict[str, list[tuple[str, Check]]]):
    """By element. Calling it gives the decorator that lists a function under its codes."""

    def __call__(self, *codes: str) -> Callable[[Check], Check]:
        def listed(check: Check) -> Check:
            for code in codes:
                self[code.partition(".")[0]].append((code, check))
            return check

        return listed

    def of(self, element: str) -> list[tuple[str, Check]]:
        return self.get(element, [])

    @property
    def codes(self) -> list[str]:
        return [code for own in self.values() for code, _ in own]


rule = Rules[Callable[[Any], str | None]](list)
"""Of one record. Each gives its reason, or None."""
time_rule = Rules[Callable[[Any, Scene], str | None]](list)
register_rule = Rules[Callable[[Any, Unit], str | None]](list)
joint_rule = Rules[Callable[[list[Any]], Breaches]](list)
"""Of all a unit's records of one kind."""
