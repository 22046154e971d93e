"""The ways in which a simulated unit can be made to go wrong."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum

from asdp.time.span import Span


class FaultKind(StrEnum):
    REJECT = "reject"
    ERROR = "error"
    CONFIRM_LATE = "confirm_late"
    IGNORE = "ignore"
    FALL_SILENT = "fall_silent"
    UNDER_DELIVER = "under_deliver"
    DRIFT = "drift"
    WITHDRAW = "withdraw"


FAULT_DESCRIPTIONS = {
    FaultKind.REJECT: "Rejects instructions",
    FaultKind.ERROR: "Answers ERROR",
    FaultKind.CONFIRM_LATE: "Confirms too late",
    FaultKind.IGNORE: "Ignores instructions",
    FaultKind.FALL_SILENT: "Falls silent",
    FaultKind.UNDER_DELIVER: "Under-delivers",
    FaultKind.DRIFT: "Drifts its clock",
    FaultKind.WITHDRAW: "Withdraws its window",
}


@dataclass(frozen=True, slots=True)
class ActiveFault:
    """A fault that a unit has for a span of time."""

    kind: FaultKind
    span: Span
    length: timedelta = timedelta(seconds=150)
    """How late the unit confirms, or how far its clock is ahead."""
    share: float = 0.5
    """The share of the instructed MW that an under-delivering unit delivers."""
