"""The events of simulated units, and the log that prints them."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import NamedTuple

import structlog

from asdp.decimals import format_count
from asdp.provider import AvailabilityConfirmation, SettlementMeteringConfirmation
from asdp.time.days import OperationalDay

# A confirmation has only codes. These are the ones that a simulated unit can get.
_CODE_MEANINGS = {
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

_SUMMARY_INTERVAL_S = 300
"""In real time, because a fast clock brings more events and no more time to read them."""
_MAX_UNITS_NAMED = 3
_VALUES = re.compile(r"'[^']*'|[\d.]+")

_log = structlog.get_logger()


class UnitEventKind(Enum):
    INSTRUCTION = auto()
    ROUTINE = auto()
    PROBLEM = auto()
    EXPECTED = auto()
    """A problem that the unit's own fault caused."""
    NO_REPLY = auto()
    REPLY = auto()
    """The first reply after a time with none."""


class UnitEvent(NamedTuple):
    kind: UnitEventKind
    contract_id: str
    text: str


def log_problems(event: UnitEvent) -> None:
    """Log an event as a warning if it is a problem, and otherwise ignore it."""
    if event.kind in (UnitEventKind.PROBLEM, UnitEventKind.NO_REPLY):
        _log.warning("a simulated unit had a problem", contract=event.contract_id, why=event.text)


def describe_confirmation(
    notice: AvailabilityConfirmation | SettlementMeteringConfirmation,
) -> tuple[UnitEventKind, str]:
    """Return the kind and text of the event for a confirmation from the platform."""
    if isinstance(notice, SettlementMeteringConfirmation):
        if notice.reasons:
            return UnitEventKind.PROBLEM, f"its settlement file was rejected: {_describe_codes(notice.reasons)}"
        return UnitEventKind.ROUTINE, "its settlement file was accepted"
    if notice.reason or not notice.windows:
        reason = _describe_codes([notice.reason or "no reason given"])
        return UnitEventKind.PROBLEM, f"its declaration was rejected: {reason}"
    reasons = [window.reason for window in notice.windows if window.reason]
    total = len(notice.windows)
    day = OperationalDay.containing(notice.windows[0].start)
    count = f"{total - len(reasons)} of {format_count(total, 'window')} accepted for {day}"
    if reasons:
        return UnitEventKind.PROBLEM, f"{count}: {_describe_codes(reasons)}"
    return UnitEventKind.ROUTINE, count


def _describe_codes(reasons: Iterable[str]) -> str:
    codes = sorted({code for reason in reasons for code in reason.split(";")})
    return ", ".join(f"{code} ({_CODE_MEANINGS[code]})" if code in _CODE_MEANINGS else code for code in codes)


@dataclass
class _RecurringEvent:
    first_text: str
    since_s: float
    shown: set[str] = field(default_factory=set)
    hidden: int = 0


class EventLog:
    """Prints events as lines. An event that recurs is printed for a few units, and then only counted."""

    def __init__(self, write: Callable[[str], None], now: Callable[[], datetime]) -> None:
        self._write = write
        self._now = now
        self._recurring: dict[str, _RecurringEvent] = {}
        self._unanswered: set[str] = set()

    def write(self, text: str, at: datetime | None = None) -> None:
        self._write(f"{at or self._now():%Y-%m-%d %H:%M:%S}Z  {text}")

    def record(self, event: UnitEvent) -> None:
        kind, contract_id, text = event
        line = f"{contract_id}: {text}" if contract_id else text
        if kind is UnitEventKind.NO_REPLY:
            if not self._unanswered:
                self.write(f"The platform is away, and the fleet will keep trying. {text}")
            self._unanswered.add(contract_id)
        elif kind is UnitEventKind.REPLY:
            if contract_id in self._unanswered:
                self._unanswered.clear()
                self.write("The platform is back.")
        elif kind is UnitEventKind.INSTRUCTION:
            self.write(line)
        else:
            key = text if kind is UnitEventKind.ROUTINE else _VALUES.sub("", text)
            recurring = self._recurring.setdefault(key, _RecurringEvent(text, time.monotonic()))
            if contract_id in recurring.shown or len(recurring.shown) == _MAX_UNITS_NAMED:
                recurring.hidden += 1
            else:
                recurring.shown.add(contract_id)
                self.write(line)

    def summarise(self, *, older_than_s: float = _SUMMARY_INTERVAL_S) -> None:
        """Print how often each recurring event went unprinted, and start counting again."""
        for key, recurring in list(self._recurring.items()):
            if time.monotonic() - recurring.since_s >= older_than_s:
                del self._recurring[key]
                if recurring.hidden:
                    self.write(f"{recurring.hidden:,} more like this: {recurring.first_text}")
