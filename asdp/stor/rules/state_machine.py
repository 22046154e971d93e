"""The dispatch state machine (sections 3.7 and 3.8): a pure function of a dispatch, an event and the time.

starting ──accepted──▶ running ──STOP──▶ stopping ──accepted, or 120 s──▶ recovering ──▶ finished
   │  └───────────────────│─────STOP──────▲  │                                ▲
   │                      ▲◀─rejected, ERROR─┘                                │
   ▼ rejected, ERROR,     └──────rejected an emergency cease, and MNZT ends───┘
 failed  or 120 s         (a manual cease takes a failed dispatch to stopping)

MNZT is the minimum non-zero time for which a unit must run.
A manual cease of a dispatch that has already ceased sends another STOP. Whatever its answer, the state stays as it is.
"""

from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any, assert_never

from asdp.stor.rules.calendar import Window
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionOutcome, InstructionRecord
from asdp.stor.rules.offer import WindowOffer
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.readiness import StorUnit
from asdp.time.span import SECOND, floor_to, just_after
from asdp.time.text import format_duration


@dataclass(frozen=True)
class CeaseRequested:
    """An operator has asked for a cease, and `readiness.cease_blocker` has allowed it."""

    kind: CeaseKind


@dataclass(frozen=True)
class EmergencyRedeclared:
    """An emergency redeclaration has been accepted, for any window."""


@dataclass(frozen=True)
class WindowBegan:
    window: Window
    offer: WindowOffer
    in_term: bool


@dataclass(frozen=True)
class SendAttempted:
    """The latest instruction is about to go out."""


@dataclass(frozen=True)
class SendSucceeded:
    """The provider answered the latest instruction with HTTP 200."""


@dataclass(frozen=True)
class SendFailed:
    problem: str
    may_have_arrived: bool


@dataclass(frozen=True)
class Answered:
    """The unit has answered the latest instruction, in a confirmation or by telephone."""

    outcome: InstructionOutcome
    error_code: str | None = None
    by_telephone: bool = False
    ceased_at: datetime | None = None
    """When the unit was first told to stop, if a restore has lost that STOP."""


@dataclass(frozen=True)
class ConfirmedLate:
    """A confirmation was refused as an SLA breach."""


SendEvent = SendAttempted | SendSucceeded | SendFailed
DispatchEvent = CeaseRequested | EmergencyRedeclared | WindowBegan | SendEvent | Answered | ConfirmedLate


class DispatchDeadline(StrEnum):
    CONFIRMATION = "confirmation"
    WINDOW_END = "window_end"
    MNZT = "mnzt"
    RECOVERY = "recovery"


def start(dui: str, unit: StorUnit) -> Dispatch:
    """Return a new dispatch, for a unit that `readiness.dispatch_blocker` has allowed."""
    contract, offer = unit.contract, unit.offer
    stamp = floor_to(SECOND, unit.now)
    assert offer.mw is not None
    assert offer.price is not None
    return Dispatch(
        dui=dui,
        contract_id=contract.id,
        provider=contract.provider,
        mw=offer.mw,
        price=offer.price,
        baseline_mw=(unit.heartbeat.mw or Decimal(0)) - unit.leftover_mw,
        dynamics=contract.dynamics,
        started=stamp,
        state=DispatchState.STARTING,
        instruction=InstructionRecord(number=1, issued=unit.now, stamp=stamp),
        window_end=unit.window.end,
    )


def apply_event(dispatch: Dispatch, event: DispatchEvent, now: datetime) -> Dispatch:
    """Return the dispatch as it is after an event."""
    match event:
        case CeaseRequested(kind):
            return _stop(dispatch, kind, now)
        case EmergencyRedeclared():
            already = dispatch.instruction.cease is CeaseKind.AUTOMATIC and dispatch.instruction.pending
            return _stop(dispatch, CeaseKind.AUTOMATIC, now) if dispatch.active and not already else dispatch
        case WindowBegan():
            return _enter_window(dispatch, event)
        case Answered():
            return _answer(dispatch, event, now)
        case ConfirmedLate():
            return _update_instruction(dispatch, confirmed_late=True)
        case _:
            return _apply_send_event(dispatch, event, now)


def apply_time(dispatch: Dispatch, now: datetime) -> Dispatch:
    """Return the dispatch as the passing of time leaves it. This sends nothing, so a reader may apply it too."""
    latest = dispatch.instruction
    if latest.pending and latest.delivered and now > latest.confirm_by:
        dispatch = _update_instruction(dispatch, outcome=InstructionOutcome.TIMED_OUT, outcome_at=latest.confirm_by)
        if dispatch.active and latest.cease:
            dispatch = _mark_ceased(dispatch, latest.stamp)
        elif dispatch.active:
            dispatch = replace(dispatch, state=DispatchState.FAILED)
    elif latest.pending and not latest.delivered and not latest.delivery_problem and now > latest.deliver_by:
        problem = f"no HTTP 200 came within {format_duration(PARAMETERS.instruction_deadline)}"
        dispatch = _update_instruction(dispatch, delivery_problem=problem)
    if dispatch.winding_down and now >= dispatch.mnzt_end:
        dispatch = _mark_ceased(dispatch, max(dispatch.mnzt_end, latest.stamp))
    if dispatch.state is DispatchState.RECOVERING and dispatch.recovery_end and now >= dispatch.recovery_end:
        dispatch = replace(dispatch, state=DispatchState.FINISHED)
    return dispatch


def cease_if_due(dispatch: Dispatch, now: datetime) -> Dispatch:
    """Return the dispatch with an automatic STOP if one is due, and otherwise unchanged."""
    due = _automatic_cease_due(dispatch)
    return _stop(dispatch, CeaseKind.AUTOMATIC, now) if due and now >= due else dispatch


def next_deadline(dispatch: Dispatch) -> tuple[datetime, DispatchDeadline] | None:
    """Return the first moment at which time alone will change the dispatch, and the kind of that deadline."""
    return min(list_deadlines(dispatch), default=None)


def list_deadlines(dispatch: Dispatch) -> list[tuple[datetime, DispatchDeadline]]:
    latest = dispatch.instruction
    due = []
    if latest.pending and latest.delivered:
        due.append((just_after(latest.confirm_by), DispatchDeadline.CONFIRMATION))
    elif latest.pending and not latest.delivery_problem:
        due.append((just_after(latest.deliver_by), DispatchDeadline.CONFIRMATION))
    if dispatch.active:
        due.append((dispatch.window_end, DispatchDeadline.WINDOW_END))
    if owed := _automatic_cease_due(dispatch):
        due.append((owed, DispatchDeadline.MNZT))
    if dispatch.winding_down:
        due.append((dispatch.mnzt_end, DispatchDeadline.MNZT))
    if dispatch.state is DispatchState.RECOVERING and dispatch.recovery_end:
        due.append((dispatch.recovery_end, DispatchDeadline.RECOVERY))
    return due


def _automatic_cease_due(dispatch: Dispatch) -> datetime | None:
    """Return when an automatic cease is due. It waits while a STOP is pending, and goes if that is refused."""
    return dispatch.cease_due if dispatch.state in (DispatchState.STARTING, DispatchState.RUNNING) else None


def _apply_send_event(dispatch: Dispatch, event: SendEvent, now: datetime) -> Dispatch:
    latest = dispatch.instruction
    match event:
        case SendAttempted():
            stamp = floor_to(SECOND, now) if latest.cease else latest.stamp
            earlier = latest.stamp if latest.sent else None
            return _update_instruction(dispatch, stamp=stamp, earlier_stamp=earlier, sent=True)
        case SendSucceeded():
            return _update_instruction(dispatch, delivered=True, delivery_problem=None)
        case SendFailed(problem, may_have_arrived=False) if latest.pending:
            stamp = latest.earlier_stamp or latest.stamp
            return _update_instruction(dispatch, delivery_problem=problem, stamp=stamp, sent=bool(latest.earlier_stamp))
        case SendFailed(problem):
            return _update_instruction(dispatch, delivery_problem=problem)
        case _:
            assert_never(event)


def _stop(dispatch: Dispatch, kind: CeaseKind, now: datetime) -> Dispatch:
    number = dispatch.instruction.number + 1
    stop = InstructionRecord(number=number, cease=kind, issued=now, stamp=floor_to(SECOND, now))
    state = dispatch.state if dispatch.ceased else DispatchState.STOPPING
    cease_due = None if kind is CeaseKind.AUTOMATIC else dispatch.cease_due
    return replace(dispatch, state=state, instruction=stop, cease_due=cease_due, winding_down=False)


def _enter_window(dispatch: Dispatch, event: WindowBegan) -> Dispatch:
    dispatch = replace(dispatch, window_end=event.window.end)
    if event.in_term and event.offer.complete:
        return dispatch
    due = max(event.window.start, dispatch.mnzt_end)
    return replace(dispatch, cease_due=min(due, dispatch.cease_due or due))


def _answer(dispatch: Dispatch, event: Answered, now: datetime) -> Dispatch:
    latest = dispatch.instruction
    # A STOP that only ever arrived by telephone counts from the call.
    stamp = floor_to(SECOND, now) if event.by_telephone and latest.cease and not latest.delivered else latest.stamp
    dispatch = _update_instruction(
        dispatch,
        stamp=stamp,
        outcome=event.outcome,
        outcome_at=now,
        error_code=event.error_code,
        by_telephone=event.by_telephone,
    )
    if dispatch.ceased:
        return dispatch
    accepted = event.outcome is InstructionOutcome.ACCEPTED
    if not latest.cease:
        state = DispatchState.RUNNING if accepted else DispatchState.FAILED
        return replace(dispatch, state=state, start_accepted=accepted)
    if accepted:
        return _mark_ceased(dispatch, event.ceased_at or stamp)
    winding_down = latest.cease is CeaseKind.EMERGENCY and event.outcome is InstructionOutcome.REJECTED
    return replace(dispatch, state=DispatchState.RUNNING, winding_down=winding_down)


def _mark_ceased(dispatch: Dispatch, moment: datetime) -> Dispatch:
    return replace(dispatch, state=DispatchState.RECOVERING, ceased=moment, winding_down=False)


def _update_instruction(dispatch: Dispatch, **changes: Any) -> Dispatch:
    return replace(dispatch, instruction=replace(dispatch.instruction, **changes))
