"""The ways in which a simulated unit can be made to go wrong."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

from asdp.time.span import Span


class Mishap(StrEnum):
    REJECT = "reject"
    ERROR = "error"
    CONFIRM_LATE = "confirm_late"
    IGNORE = "ignore"
    FALL_SILENT = "fall_silent"
    UNDER_DELIVER = "under_deliver"
    DRIFT = "drift"
    WITHDRAW = "withdraw"


WORDS = {
    Mishap.REJECT: "Rejects instructions",
    Mishap.ERROR: "Answers ERROR",
    Mishap.CONFIRM_LATE: "Confirms too late",
    Mishap.IGNORE: "Ignores instructions",
    Mishap.FALL_SILENT: "Falls silent",
    Mishap.UNDER_DELIVER: "Under-delivers",
    Mishap.DRIFT: "Drifts its clock",
    Mishap.WITHDRAW: "Withdraws its window",
}


@dataclass(frozen=True, slots=True)
class Episode:
    mishap: Mishap
    span: Span
    length: timedelta = timedelta(seconds=150)
    """How late it confirms, or how far its clock is ahead."""
    share: float = 0.5
    """Of what it is asked for, that it delivers."""
