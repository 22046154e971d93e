"""What a simulated unit has to tell whoever is running it."""

from collections.abc import Iterable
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


class Sort(Enum):
    INSTRUCTION = auto()
    ROUTINE = auto()
    PROBLEM = auto()
    EXPECTED = auto()
    """A problem that its own mishap brought about."""
    NO_REPLY = auto()
    REPLY = auto()
    """The first since there was none."""


class News(NamedTuple):
    sort: Sort
    contract_id: str
    text: str


def log_problems(news: News) -> None:
    if news.sort in (Sort.PROBLEM, Sort.NO_REPLY):
        _log.warning("a simulated unit had a problem", contract=news.contract_id, why=news.text)


def verdict(notice: AvailabilityConfirmation | SettlementMeteringConfirmation) -> tuple[Sort, str]:
    if isinstance(notice, SettlementMeteringConfirmation):
        if notice.reasons:
            return Sort.PROBLEM, f"its settlement file was rejected: {_in_words(notice.reasons)}"
        return Sort.ROUTINE, "its settlement file was accepted"
    if notice.reason or not notice.windows:
        return Sort.PROBLEM, f"its declaration was rejected: {_in_words([notice.reason or 'no reason given'])}"
    reasons, total = [each.reason for each in notice.windows if each.reason], len(notice.windows)
    day = OperationalDay.containing(notice.windows[0].start)
    count = f"{total - len(reasons)} of {total} window{'s' * (total > 1)} accepted for {day}"
    return (Sort.PROBLEM, f"{count}: {_in_words(reasons)}") if reasons else (Sort.ROUTINE, count)


def _in_words(reasons: Iterable[str]) -> str:
    codes = sorted({code for reason in reasons for code in reason.split(";")})
    return ", ".join(f"{code} ({_MEANINGS[code]})" if code in _MEANINGS else code for code in codes)
