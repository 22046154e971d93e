"""A unit as the desk words it."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.console.rendering import epoch_ms
from asdp.core.auth.roles import Actor
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import DispatchState, InstructionOutcome
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker
from asdp.time.span import MINUTE

FAILURE_SHOWN_FOR = 30 * MINUTE

_FAILURES: dict[InstructionOutcome | None, str] = {
    InstructionOutcome.TIMED_OUT: "Last START timed out",
    InstructionOutcome.REJECTED: "Last START rejected",
}
_ASTRAY: dict[str | None, str] = {
    StorAlarm.UNDER_DELIVERY: "Under-delivering",
    StorAlarm.UNINSTRUCTED_OUTPUT: "Output with no instruction",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """Rows that are equal look the same, so a row is rendered only when it changes."""

    contract_id: str
    provider: str
    telephone: str
    state: str
    """The API's, but with idle told apart as available or unavailable."""
    mw: Decimal | None
    price: Decimal | None
    wait: tuple[str, datetime] | None
    troubles: tuple[str, ...]
    obstacles: tuple[str, ...]
    unanswered: bool
    locked: bool
    dispatchable: bool
    """Nothing forbids a START. A unit that is running with no instruction can be sent one, but is not available."""
    runs_on: bool
    """It still meters output, although it is past its ramp down or its START failed."""

    @property
    def dispatched(self) -> bool:
        return self.state in (DispatchState.STARTING, DispatchState.RUNNING, DispatchState.STOPPING)


class Meter(NamedTuple):
    """Apart from the row, because it changes every 15 s."""

    mw: Decimal | None
    """None once the heartbeat is lost."""
    heard_ms: int | None


def meter_of(unit: StorUnit) -> Meter:
    heartbeat = unit.heartbeat
    heard_ms = epoch_ms(heartbeat.heard_at) if heartbeat.heard_at else None
    return Meter(heartbeat.mw if heartbeat.alive(unit.now) else None, heard_ms)


def row_of(unit: StorUnit, actor: Actor) -> Row:
    active, codes = unit.active_dispatch, [each.code for each in dispatch_blocker.findings(unit)]
    running_on = bool(unit.uninstructed_mw)
    return Row(
        contract_id=unit.contract.id,
        provider=unit.contract.provider,
        telephone=unit.contract.telephone,
        state=unit.state if unit.state != "idle" else "unavailable" if codes or running_on else "available",
        mw=active.mw if active else unit.offer.mw,
        price=active.price if active else unit.offer.price,
        wait=_wait(unit),
        troubles=_troubles(unit, codes),
        obstacles=() if active else _obstacles(unit, codes, actor),
        unanswered=bool(active and active.instruction.pending and active.instruction.delivery_problem),
        dispatchable=not codes,
        locked=unit.error_lock is not None,
        runs_on=running_on
        or (unit.runs_after_its_stop and unit.heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT),
    )


def recent_failure(unit: StorUnit) -> str | None:
    """It can be dispatched again at once, and an operator will want to think twice."""
    last = unit.dispatch
    if last is None or last.state is not DispatchState.FAILED or unit.now - last.started > FAILURE_SHOWN_FOR:
        return None
    return _FAILURES.get(last.instruction.outcome) if last.provider == unit.contract.provider else None


def _wait(unit: StorUnit) -> tuple[str, datetime] | None:
    active = unit.active_dispatch
    if active and active.instruction.pending:
        return None if active.instruction.delivery_problem else ("To confirm", active.instruction.confirm_by)
    if active and unit.now < active.mnzt_end:
        return "MNZT", active.mnzt_end
    return ("Ready in", unit.dispatch_from) if unit.dispatch_from else None


def _troubles(unit: StorUnit, codes: list[str]) -> tuple[str, ...]:
    active = unit.active_dispatch
    found = (
        active and active.instruction.cease and active.instruction.refused and "Cease refused",
        unit.error_lock is not None and f"Locked by {unit.error_lock.replace(';', ', ')}",
        "no_heartbeat" in codes and "out_of_term" not in codes and "No heartbeat",
        _ASTRAY.get(unit.heartbeat.output_alarm),
        recent_failure(unit),
    )
    return tuple(each for each in found if isinstance(each, str))


def _obstacles(unit: StorUnit, codes: list[str], actor: Actor) -> tuple[str, ...]:
    """Those that call for nobody's attention."""
    if "out_of_term" in codes:
        return ("Term not begun" if unit.now < unit.contract.term.start else "Term ended",)
    no_mw = "Withdrawn" if unit.offer.withdrawn else "No MW declared" if unit.offer.mw is None else "Declared 0 MW"
    # An operator's note is for the control room.
    words = {
        "no_mw": no_mw,
        "no_price": "No price",
        "held": f"Held: {unit.hold}" if unit.hold and not actor.party else "Held",
    }
    return tuple(words[code] for code in codes if code in words)
