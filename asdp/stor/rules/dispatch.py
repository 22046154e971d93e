"""A dispatch, its instructions, and the power that it instructs. `state_machine` says how a dispatch changes."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.messages import Action
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import MINUTE, SECOND, Span, floor_to, merge_spans, total_length

EMERGENCY_PREFIX = "E-"


class DispatchState(StrEnum):
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    RECOVERING = "recovering"
    FINISHED = "finished"
    FAILED = "failed"
    """Its START was rejected, answered ERROR or never confirmed."""


ACTIVE_STATES = (DispatchState.STARTING, DispatchState.RUNNING, DispatchState.STOPPING)


class CeaseKind(StrEnum):
    NORMAL = "normal"
    EMERGENCY = "emergency"
    MANUAL = "manual"
    AUTOMATIC = "automatic"


class ComingCease(NamedTuple):
    """An automatic cease that a later window will bring, unless the unit's declarations change."""

    at: datetime
    why: str


class InstructionOutcome(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    ERROR = "error"
    TIMED_OUT = "timed_out"


@dataclass(frozen=True, slots=True, kw_only=True)
class InstructionRecord:
    """One instruction of a dispatch, and its result. Number 1 is the START, and the rest are STOPs."""

    number: int
    cease: CeaseKind | None = None
    issued: datetime
    stamp: datetime
    """The DateTimeStamp of the latest attempt that may have arrived."""
    earlier_stamp: datetime | None = None
    """The stamp before that, which is restored if the attempt in flight makes no connection."""
    sent: bool = False
    """True if any attempt may have arrived."""
    delivered: bool = False
    delivery_problem: str | None = None
    outcome: InstructionOutcome | None = None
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
        return self.outcome in (InstructionOutcome.REJECTED, InstructionOutcome.ERROR)

    @property
    def operators_cease(self) -> bool:
        return self.cease not in (None, CeaseKind.AUTOMATIC)

    @property
    def deliver_by(self) -> datetime:
        return self.issued + PARAMETERS.instruction_deadline

    @property
    def confirm_by(self) -> datetime:
        return self.stamp + PARAMETERS.confirmation_limit

    def timed_out_in_downtime(self, downtimes: Iterable[Span]) -> bool:
        """Return True if it timed out, and the platform was down at its deadline or for half of the time allowed."""
        if self.outcome is not InstructionOutcome.TIMED_OUT:
            return False
        allowed = Span(self.stamp, self.confirm_by)
        down = merge_spans(span.within(allowed) for span in downtimes if span.overlaps(allowed))
        return total_length(down) >= allowed.length / 2 or any(span.end == allowed.end for span in down)

    def wire_dui(self, dui: str) -> str:
        """Return the DUI as this instruction and its confirmation carry it. An emergency cease adds a prefix."""
        return EMERGENCY_PREFIX + dui if self.cease is CeaseKind.EMERGENCY else dui


def stops_while_running(instructions: Iterable[InstructionRecord]) -> list[InstructionRecord]:
    """Return the STOPs that follow the START or a refusal, and so do not just repeat or replace another."""
    return [stop for before, stop in pairwise(instructions) if not before.cease or before.refused]


def ceased_by_operator(instructions: Iterable[InstructionRecord]) -> bool:
    """Return True if an operator chose to end the dispatch, and did not just repeat a STOP."""
    return any(stop.operators_cease for stop in stops_while_running(instructions))


@dataclass(frozen=True, slots=True, kw_only=True)
class Dispatch:
    """One use of a unit, from its START to the end of its recovery. Its DUI (dispatch unique identifier) names it."""

    dui: str
    contract_id: str
    provider: str
    mw: Decimal
    price: Decimal
    baseline_mw: Decimal
    """The last real-time reading before the START, less any output left over from the previous dispatch."""
    dynamics: Dynamics
    """A copy of the contract's dynamics, so that editing the contract does not change a dispatch that has begun."""
    started: datetime
    state: DispatchState
    instruction: InstructionRecord
    """The latest instruction."""
    window_end: datetime
    """The end of the last window that it was seen to be running in."""
    start_accepted: bool = False
    cease_due: datetime | None = None
    """When an automatic cease must be sent."""
    winding_down: bool = False
    """True if the unit rejected an emergency cease, and so ramps down by itself when its MNZT ends."""
    ceased: datetime | None = None

    @property
    def active(self) -> bool:
        return self.state in ACTIVE_STATES

    @property
    def mnzt_end(self) -> datetime:
        return self.started + self.dynamics.mnzt

    @property
    def recovery_end(self) -> datetime | None:
        return self.ceased and self.ceased + self.dynamics.time_to_recover(self.mw)


@dataclass(frozen=True, slots=True)
class DispatchProfile:
    """The power that a dispatch instructs, in the whole minutes that the published logs use."""

    rises: datetime
    at_zero: datetime | None
    """When the power returns to zero, to the nearest second. None until the dispatch is ceased."""
    falls: datetime | None
    peak: Fraction
    up: Fraction
    down: Fraction
    """The ramp rates, `up` and `down`, are in MW a minute."""

    def mw_at(self, moment: datetime) -> float:
        """Return the approximate power at a moment, for a chart."""
        level = min(float(self.peak), float(self.up) * ((moment - self.rises) / MINUTE))
        if self.falls and moment > self.falls:
            level = float(self.peak) - float(self.down) * ((moment - self.falls) / MINUTE)
        return max(level, 0.0)

    @property
    def last_minute_ends(self) -> datetime | None:
        return self.falls and self.falls + math.ceil(self.peak / self.down) * MINUTE

    def mwh(self, span: Span) -> Fraction:
        """Return the exact energy between two whole minutes."""
        # In whole numbers of 1 ÷ `scale` MW, because fractions are ten times as slow.
        ratios = self.peak.as_integer_ratio(), self.up.as_integer_ratio(), self.down.as_integer_ratio()
        scale = ratios[0][1] * ratios[1][1] * ratios[2][1]
        peak, up, down = [numerator * scale // denominator for numerator, denominator in ratios]

        def under_ramp(rate: int, since: datetime | None) -> int:
            """Return 2 × `rate` × the span's area under a ramp that rises from zero to the peak, and stays there."""
            if since is None or span.end <= since:
                return 0
            edges = max((span.start - since) // MINUTE, 0) * rate, (span.end - since) // MINUTE * rate
            before, after = [level**2 if level <= peak else (2 * level - peak) * peak for level in edges]
            return after - before

        area = under_ramp(up, self.rises) * down - under_ramp(down, self.falls) * up
        return Fraction(area, 2 * up * down * scale * 60)


def instruction_minute(stamp: datetime) -> datetime:
    """Return the whole minute from which an instruction with this stamp counts."""
    return floor_to(MINUTE, stamp + MINUTE - PARAMETERS.minute_rounds_up_from)


def minutes_before_rising(mw: Decimal, dynamics: Dynamics) -> int:
    """Return the whole minutes that a unit can wait after a START, and still reach `mw` in its response time."""
    ramp_minutes = Fraction(mw) / Fraction(dynamics.ramp_up_mw_per_min)
    return max(math.floor(Fraction(dynamics.response_time_min) - ramp_minutes), 0)


@lru_cache(maxsize=4096)
def _ramp(mw: Decimal, dynamics: Dynamics) -> tuple[Fraction, Fraction, Fraction, timedelta]:
    """Return the MW and both ramp rates as fractions, and the wait before rising. A unit's dispatches share them."""
    up, down = Fraction(dynamics.ramp_up_mw_per_min), Fraction(dynamics.ramp_down_mw_per_min)
    return Fraction(mw), up, down, minutes_before_rising(mw, dynamics) * MINUTE


def build_profile(*, mw: Decimal, dynamics: Dynamics, started: datetime, ceased: datetime | None) -> DispatchProfile:
    full, up, down, wait = _ramp(mw, dynamics)
    rises = instruction_minute(started) + wait
    if ceased is None:
        return DispatchProfile(rises, None, None, full, up, down)
    falls = instruction_minute(ceased)
    rises = min(rises, falls)  # Ceased before it began to rise: a profile of no length.
    peak = min(full, up * ((falls - rises) // MINUTE))
    return DispatchProfile(rises, falls + round(peak / down * 60) * SECOND, falls, peak, up, down)


def dispatch_profile(dispatch: Dispatch) -> DispatchProfile:
    return build_profile(mw=dispatch.mw, dynamics=dispatch.dynamics, started=dispatch.started, ceased=dispatch.ceased)


def new_dui() -> str:
    return "DIS" + secrets.token_hex(7)
