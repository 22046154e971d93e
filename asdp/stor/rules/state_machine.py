"""The dispatch state machine (sections 3.7 and 3.8): a pure function of a dispatch, an event and the time.

starting ──accepted──▶ running ──STOP──▶ stopping ──accepted, or 120 s──▶ recovering ──▶ finished
   │  └───────────────────│─────STOP──────▲  │                                ▲
   │                      ▲◀─rejected, ERROR─┘                                │
   ▼ rejected, ERROR,     └──────rejected an emergency cease, and MNZT ends───┘
 failed  or 120 s         (a manual cease takes a failed dispatch to stopping)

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
    """The operator's. `readiness.why_not_cease` has let it through."""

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
    outcome: InstructionOutcome
    error_code: str | None = None
    by_telephone: bool = False
    ceased_at: datetime | None = None
    """When the unit was first told to stop, if a restore has lost that STOP."""


@dataclass(frozen=True)
class ConfirmedLate:
    """A confirmation was refused as an SLA breach."""


DispatchEvent = (
    CeaseRequested
    | EmergencyRedeclared
    | WindowBegan
    | SendAttempted
    | SendSucceeded
    | SendFailed
    | Answered
    | ConfirmedLate
)


class DispatchDeadline(StrEnum):
    CONFIRMATION = "confirmation"
    WINDOW_END = "window_end"
    MNZT = "mnzt"
    RECOVERY = "recovery"


def start(dui: str, unit: StorUnit) -> Dispatch:
    """`readiness.obstacle` has let it through."""
    contract, offer, now, stamp = unit.contract, unit.offer, unit.now, floor_to(SECOND, unit.now)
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
        instruction=InstructionRecord(number=1, issued=now, stamp=stamp),
        window_end=unit.window.end,
    )


def apply_event(dispatch: Dispatch, event: DispatchEvent, now: datetime) -> Dispatch:
    order = dispatch.instruction
    match event:
        case CeaseRequested(kind):
            return _stop(dispatch, kind, now)
        case EmergencyRedeclared():
            already = order.cease is CeaseKind.AUTOMATIC and order.pending
            return _stop(dispatch, CeaseKind.AUTOMATIC, now) if dispatch.active and not already else dispatch
        case WindowBegan():
            return _enter(dispatch, event)
        case SendAttempted():
            stamp = floor_to(SECOND, now) if order.cease else order.stamp
            return _amend(dispatch, stamp=stamp, earlier_stamp=order.stamp if order.sent else None, sent=True)
        case SendSucceeded():
            return _amend(dispatch, delivered=True, delivery_problem=None)
        case SendFailed(problem, may_have_arrived=False) if order.pending:
            stamp, sent = order.earlier_stamp or order.stamp, order.earlier_stamp is not None
            return _amend(dispatch, delivery_problem=problem, stamp=stamp, sent=sent)
        case SendFailed(problem):
            return _amend(dispatch, delivery_problem=problem)
        case Answered():
            return _answer(dispatch, event, now)
        case ConfirmedLate():
            return _amend(dispatch, confirmed_late=True)
        case _:
            assert_never(event)


def apply_time(dispatch: Dispatch, now: datetime) -> Dispatch:
    """What the passing of time alone has made of it. This sends nothing, so a reader may apply it too."""
    order = dispatch.instruction
    if order.pending and order.delivered and now > order.confirm_by:
        dispatch = _amend(dispatch, outcome=InstructionOutcome.TIMED_OUT, outcome_at=order.confirm_by)
        if dispatch.active:
            dispatch = _ceased(dispatch, order.stamp) if order.cease else replace(dispatch, state=DispatchState.FAILED)
    elif order.pending and not order.delivered and not order.delivery_problem and now > order.deliver_by:
        dispatch = _amend(
            dispatch, delivery_problem=f"no HTTP 200 came within {format_duration(PARAMETERS.instruction_deadline)}"
        )
    if dispatch.winding_down and now >= dispatch.mnzt_end:
        dispatch = _ceased(dispatch, max(dispatch.mnzt_end, order.stamp))
    if dispatch.state is DispatchState.RECOVERING and dispatch.recovery_end and now >= dispatch.recovery_end:
        dispatch = replace(dispatch, state=DispatchState.FINISHED)
    return dispatch


def cease_if_due(dispatch: Dispatch, now: datetime) -> Dispatch:
    due = _owed_cease(dispatch)
    return _stop(dispatch, CeaseKind.AUTOMATIC, now) if due and now >= due else dispatch


def next_deadline(dispatch: Dispatch) -> tuple[datetime, DispatchDeadline] | None:
    """The first moment at which time alone will change it."""
    order, due = dispatch.instruction, []
    if order.pending and order.delivered:
        due.append((just_after(order.confirm_by), DispatchDeadline.CONFIRMATION))
    elif order.pending and not order.delivery_problem:
        due.append((just_after(order.deliver_by), DispatchDeadline.CONFIRMATION))
    if dispatch.active:
        due.append((dispatch.window_end, DispatchDeadline.WINDOW_END))
    if owed := _owed_cease(dispatch):
        due.append((owed, DispatchDeadline.MNZT))
    if dispatch.winding_down:
        due.append((dispatch.mnzt_end, DispatchDeadline.MNZT))
    if dispatch.state is DispatchState.RECOVERING and dispatch.recovery_end:
        due.append((dispatch.recovery_end, DispatchDeadline.RECOVERY))
    return min(due, default=None)


def _owed_cease(dispatch: Dispatch) -> datetime | None:
    """It waits while another STOP is pending, and is still owed if that one is refused."""
    return dispatch.cease_due if dispatch.state in (DispatchState.STARTING, DispatchState.RUNNING) else None


def _stop(dispatch: Dispatch, kind: CeaseKind, now: datetime) -> Dispatch:
    return replace(
        dispatch,
        state=dispatch.state if dispatch.ceased else DispatchState.STOPPING,
        instruction=InstructionRecord(
            number=dispatch.instruction.number + 1, cease=kind, issued=now, stamp=floor_to(SECOND, now)
        ),
        cease_due=None if kind is CeaseKind.AUTOMATIC else dispatch.cease_due,
        winding_down=False,
    )


def _enter(dispatch: Dispatch, event: WindowBegan) -> Dispatch:
    dispatch = replace(dispatch, window_end=event.window.end)
    if event.in_term and event.offer.complete:
        return dispatch
    due = max(event.window.start, dispatch.mnzt_end)
    return replace(dispatch, cease_due=min(due, dispatch.cease_due or due))


def _answer(dispatch: Dispatch, event: Answered, now: datetime) -> Dispatch:
    order = dispatch.instruction
    # A STOP that only ever arrived by telephone counts from the call.
    stamp = floor_to(SECOND, now) if event.by_telephone and order.cease and not order.delivered else order.stamp
    dispatch = _amend(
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
    if not order.cease:
        return replace(
            dispatch, state=DispatchState.RUNNING if accepted else DispatchState.FAILED, start_accepted=accepted
        )
    if accepted:
        return _ceased(dispatch, event.ceased_at or stamp)
    winding_down = order.cease is CeaseKind.EMERGENCY and event.outcome is InstructionOutcome.REJECTED
    return replace(dispatch, state=DispatchState.RUNNING, winding_down=winding_down)


def _ceased(dispatch: Dispatch, moment: datetime) -> Dispatch:
    return replace(dispatch, state=DispatchState.RECOVERING, ceased=moment, winding_down=False)


def _amend(dispatch: Dispatch, **changes: Any) -> Dispatch:
    return replace(dispatch, instruction=replace(dispatch.instruction, **changes))
