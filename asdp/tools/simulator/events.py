"""What a simulated unit has to tell whoever is running it."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

import structlog

from asdp.provider import AvailabilityConfirmation, SettlementMeteringConfirmation
from asdp.time.days import OperationalDay

# A confirmation has only codes. These are the ones that a simulated unit can earn.
_MEANINGS = {
    "AS_Error3": "the platform's calendar has no such window",
    "AS_Error4": "the window has ended",
    "AS_Error9": "the two clocks differ",
    "AS_Error11": "the MW gate has closed",
    "AS_Error24": "it is outside the contract's term",
    "AS_Error28": "the day's optional windows must be withdrawn together",
    "AS_Error29": "the day's optional windows must all be valid",
    "AS_Error30": "the price gate has closed",
    "AS_Error31": "it is above the contract's prequalified MW",
    "SS_Error4": "the contract's term has ended",
    "SS_Error5": "the two clocks differ",
    "SS_Error99": "the day is before the contract's term, or was another provider's",
}

_log = structlog.get_logger()


class UnitEventKind(Enum):
    INSTRUCTION = auto()
    ROUTINE = auto()
    PROBLEM = auto()
    EXPECTED = auto()
    """A problem that its own mishap brought about."""
    NO_REPLY = auto()
    REPLY = auto()
    """The first since there was none."""


class UnitEvent(NamedTuple):
    sort: UnitEventKind
    contract_id: str
    text: str


def log_problems(news: UnitEvent) -> None:
    if news.sort in (UnitEventKind.PROBLEM, UnitEventKind.NO_REPLY):
        _log.warning("a simulated unit had a problem", contract=news.contract_id, why=news.text)


def describe_confirmation(
    notice: AvailabilityConfirmation | SettlementMeteringConfirmation,
) -> tuple[UnitEventKind, str]:
    if isinstance(notice, SettlementMeteringConfirmation):
        if notice.reasons:
            return UnitEventKind.PROBLEM, f"its settlement file was rejected: {_in_words(notice.reasons)}"
        return UnitEventKind.ROUTINE, "its settlement file was accepted"
    if notice.reason or not notice.windows:
        return UnitEventKind.PROBLEM, f"its declaration was rejected: {_in_words([notice.reason or 'no reason given'])}"
    reasons, total = [each.reason for each in notice.windows if each.reason], len(notice.windows)
    day = OperationalDay.containing(notice.windows[0].start)
    count = f"{total - len(reasons)} of {total} window{'s' * (total > 1)} accepted for {day}"
    return (UnitEventKind.PROBLEM, f"{count}: {_in_words(reasons)}") if reasons else (UnitEventKind.ROUTINE, count)


def _in_words(reasons: Iterable[str]) -> str:
    codes = sorted({code for reason in reasons for code in reason.split(";")})
    return ", ".join(f"{code} ({_MEANINGS[code]})" if code in _MEANINGS else code for code in codes)


QUIET_S = 300
"""Of real time, because a fast clock brings more news and no more time to read it."""

_UNITS_NAMED = 3
_PARTICULARS = re.compile(r"'[^']*'|[\d.]+")


@dataclass
class _Recurring:
    first: str
    since_s: float
    shown: set[str] = field(default_factory=set)
    unshown: int = 0


class EventLog:
    def __init__(self, write: Callable[[str], None], now: Callable[[], datetime]) -> None:
        self._write, self._now = write, now
        self._recurring: dict[str, _Recurring] = {}
        self._unanswered: set[str] = set()

    def note(self, text: str, at: datetime | None = None) -> None:
        self._write(f"{at or self._now():%Y-%m-%d %H:%M:%S}Z  {text}")

    def record(self, news: UnitEvent) -> None:
        sort, contract_id, text = news
        line = f"{contract_id}: {text}" if contract_id else text
        if sort is UnitEventKind.NO_REPLY:
            if not self._unanswered:
                self.note(f"The platform is away, and the fleet will keep trying. {text}")
            self._unanswered.add(contract_id)
        elif sort is UnitEventKind.REPLY:
            if contract_id in self._unanswered:
                self._unanswered.clear()
                self.note("The platform is back.")
        elif sort is UnitEventKind.INSTRUCTION:
            self.note(line)
        else:
            kind = text if sort is UnitEventKind.ROUTINE else _PARTICULARS.sub("", text)
            recurring = self._recurring.setdefault(kind, _Recurring(text, time.monotonic()))
            if contract_id in recurring.shown or len(recurring.shown) == _UNITS_NAMED:
                recurring.unshown += 1
            else:
                recurring.shown.add(contract_id)
                self.note(line)

    def summarise(self, *, older_than_s: float = QUIET_S) -> None:
        for kind, each in list(self._recurring.items()):
            if time.monotonic() - each.since_s >= older_than_s:
                del self._recurring[kind]
                if each.unshown:
                    self.note(f"{each.unshown:,} more like this: {each.first}")
