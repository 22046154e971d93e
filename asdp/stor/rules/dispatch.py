"""A dispatch: one DUI from its START to the end of its recovery. `machine` says how it changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.messages import Action
from asdp.stor.rules.terms import TERMS
from asdp.time.span import Span, merged, total_length

EMERGENCY_PREFIX = "E-"


class State(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    RECOVERING = "recovering"
    FINISHED = "finished"
    FAILED = "failed"
    """Its START was rejected, answered ERROR or never confirmed."""


ACTIVE = (State.STARTING, State.RUNNING, State.STOPPING)


class CeaseKind(StrEnum):
    NORMAL = "normal"
    EMERGENCY = "emergency"
    MANUAL = "manual"
    AUTOMATIC = "automatic"


class ComingCease(NamedTuple):
    """An automatic cease that a later window will bring, unless the unit's declarations change."""

    at: datetime
    why: str


class Outcome(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    ERROR = "error"
    TIMED_OUT = "timed_out"


@dataclass(frozen=True, slots=True, kw_only=True)
class Order:
    """One instruction of a dispatch, and what came of it. Number 1 is the START."""

    number: int
    cease: CeaseKind | None = None
    issued: datetime
    stamp: datetime
    """The DateTimeStamp of its latest try that may have arrived."""
    earlier_stamp: datetime | None = None
    """The one before that, to go back to if the try in flight makes no connection."""
    sent: bool = False
    """Some try may have arrived."""
    delivered: bool = False
    delivery_problem: str | None = None
    outcome: Outcome | None = None
    outcome_at: datetime | None = None
    error_code: str | None = None
    by_telephone: bool = False
    confirmed_late: bool = False

    @property
    def action(self) -> Action:
        return Action.STOP if self.cease else Action.START

    @property
    def pending(self) -> bool:
        return self.outcome is None

    @property
    def refused(self) -> bool:
        return self.outcome in (Outcome.REJECTED, Outcome.ERROR)

    @property
    def operators_cease(self) -> bool:
        return self.cease not in (None, CeaseKind.AUTOMATIC)

    @property
    def deliver_by(self) -> datetime:
        return self.issued + TERMS.instruction_deadline

    @property
    def confirm_by(self) -> datetime:
        return self.stamp + TERMS.confirmation_limit

    def timed_out_in_downtime(self, downtimes: Iterable[Span]) -> bool:
        """Return True if it timed out, and the platform was down at its deadline or for half of the time allowed."""
        if self.outcome is not Outcome.TIMED_OUT:
            return False
        allowed = Span(self.stamp, self.confirm_by)
        down = merged(each.within(allowed) for each in downtimes if each.overlaps(allowed))
        return total_length(down) >= allowed.length / 2 or any(each.end == allowed.end for each in down)

    def quoting(self, dui: str) -> str:
        """The DUI as this instruction, and so its confirmation, writes it."""
        return EMERGENCY_PREFIX + dui if self.cease is CeaseKind.EMERGENCY else dui


def stops_while_running(orders: Iterable[Order]) -> list[Order]:
    """Return the STOPs that follow the START or a refusal, and so do not just repeat or replace another."""
    return [stop for before, stop in pairwise(orders) if not before.cease or before.refused]


def ceased_by_operator(orders: Iterable[Order]) -> bool:
    """Return True if an operator chose to end the dispatch with these orders, and did not just repeat a STOP."""
    return any(stop.operators_cease for stop in stops_while_running(orders))


@dataclass(frozen=True, slots=True, kw_only=True)
class Dispatch:
    dui: str
    contract_id: str
    provider: str
    mw: Decimal
    price: Decimal
    baseline_mw: Decimal
    """Its last real-time reading before the START, less any output left over from the dispatch before."""
    dynamics: Dynamics
    """A copy, so that editing the contract changes nothing that has begun."""
    started: datetime
    state: State
    order: Order
    """The latest instruction."""
    window_end: datetime
    """The end of the last window that it was seen to be running in."""
    start_accepted: bool = False
    cease_due: datetime | None = None
    """When an automatic cease is owed."""
    winding_down: bool = False
    """It rejected an emergency cease, and so ramps down by itself when MNZT ends."""
    ceased: datetime | None = None

    @property
    def active(self) -> bool:
        return self.state in ACTIVE

    @property
    def mnzt_end(self) -> datetime:
        return self.started + self.dynamics.mnzt

    @property
    def recovery_end(self) -> datetime | None:
        return self.ceased and self.ceased + self.dynamics.rest_after(self.mw)
