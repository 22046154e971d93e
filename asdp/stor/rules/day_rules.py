"""The rules that judge a day's optional windows together (section 3.5, items 16 and 17)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules.calendar import Window
from asdp.stor.rules.fields import plain
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.window_rules import WindowCase
from asdp.time.days import OperationalDay
from asdp.time.text import brief_span

INCOMPLETE_EMERGENCY = "AS_Error28"
UNEVEN_DAY = "AS_Error29"


@dataclass(frozen=True, slots=True, kw_only=True)
class DayCase:
    day: OperationalDay
    windows: Sequence[Window]
    """The calendar's optional windows for the day."""
    given: Sequence[WindowCase]
    """The message's optional windows for the day."""
    valid: Sequence[WindowCase]
    """Those of them that break no rule of their own."""
    declared_before: bool
    now: datetime


def incomplete_emergency(case: DayCase) -> Finding | None:
    """It falls on the day's optional windows."""
    if not any(each.emergency for each in case.given):
        return None
    zeroed = {each.window for each in case.valid if each.emergency}
    if missing := [window for window in case.windows if window.end > case.now and window not in zeroed]:
        why = f"an emergency redeclaration must validly zero every optional window left in {case.day}"
        return Finding(INCOMPLETE_EMERGENCY, f"{why}, and lacks {_listed(missing)}")
    return None


def uneven_day(case: DayCase) -> Finding | None:
    """It falls on every window of the day, firm ones too."""
    if not case.given or case.now >= case.windows[0].mw_gate:
        return None
    if case.declared_before and all(each.bid.mw is None for each in case.given):
        return None
    carried = {each.window for each in case.valid}
    if missing := [window for window in case.windows if window not in carried]:
        why = f"the optional windows of {case.day} must come together"
        return Finding(UNEVEN_DAY, f"{why}, and there is no valid {_listed(missing)}")
    if len({each.bid.mw for each in case.valid}) > 1:
        given = ", ".join("none" if each.bid.mw is None else plain(each.bid.mw) for each in case.valid)
        return Finding(UNEVEN_DAY, f"the optional windows of {case.day} must all have the same MW, and have {given}")
    return None


def _listed(windows: Sequence[Window]) -> str:
    return " or ".join(brief_span(window.span) for window in windows)
