"""STOR's part of the desk: a row for each unit, and the totals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from asdp.console.live_updates import Fragment, Fragments, element_id, fragment
from asdp.console.pages.desk_rows import DeskRow
from asdp.console.rendering import epoch_ms, macro
from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import DispatchState, InstructionOutcome
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker
from asdp.stor.rules.realtime import heartbeat_lost_at
from asdp.time.span import MINUTE, Span, just_after

FAILURE_SHOWN_FOR = 30 * MINUTE

_FAILURES: dict[InstructionOutcome | None, str] = {
    InstructionOutcome.TIMED_OUT: "Last START timed out",
    InstructionOutcome.REJECTED: "Last START rejected",
}
_OUTPUT_FAULTS: dict[str | None, str] = {
    StorAlarm.UNDER_DELIVERY: "Under-delivering",
    StorAlarm.UNINSTRUCTED_OUTPUT: "Output with no instruction",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitRow:
    """What a STOR unit's row shows. Equal rows look the same, so a row is rendered only when it changes."""

    contract_id: str
    provider: str
    telephone: str
    state: str
    """The state that the API gives, but with idle split into available and unavailable."""
    mw: Decimal | None
    price: Decimal | None
    countdown: tuple[str, datetime] | None
    """What the unit is waiting for, and when that is due."""
    faults: tuple[str, ...]
    blockers: tuple[str, ...]
    """Why it cannot be dispatched, where that needs nobody's attention."""
    unanswered: bool
    locked: bool
    dispatchable: bool
    """True if nothing forbids a START. A unit that runs with no instruction can be sent one, but is not available."""
    runs_on: bool
    """True if it still meters output, although it is past its ramp down or its START failed."""

    @property
    def dispatched(self) -> bool:
        return self.state in (DispatchState.STARTING, DispatchState.RUNNING, DispatchState.STOPPING)


class MeterCell(NamedTuple):
    """A unit's latest reading. It is sent apart from its row, because it changes every 15 s."""

    mw: Decimal | None
    """None once the heartbeat is lost."""
    heard_ms: int | None


def meter_cell(unit: StorUnit) -> MeterCell:
    heartbeat = unit.heartbeat
    heard_ms = epoch_ms(heartbeat.heard_at) if heartbeat.heard_at else None
    return MeterCell(heartbeat.mw if heartbeat.alive(unit.now) else None, heard_ms)


def unit_row(unit: StorUnit, party: str | None) -> UnitRow:
    """Return a unit's row, as this provider sees it. With no provider, it is the control room's."""
    active = unit.active_dispatch
    codes = [finding.code for finding in dispatch_blocker.findings(unit)]
    running_on = bool(unit.uninstructed_mw)
    idle_state = "unavailable" if codes or running_on else "available"
    ignores_stop = unit.runs_after_its_stop and unit.heartbeat.output_alarm == StorAlarm.UNINSTRUCTED_OUTPUT
    return UnitRow(
        contract_id=unit.contract.id,
        provider=unit.contract.provider,
        telephone=unit.contract.telephone,
        state=idle_state if unit.state == "idle" else unit.state,
        mw=active.mw if active else unit.offer.mw,
        price=active.price if active else unit.offer.price,
        countdown=_countdown(unit),
        faults=_faults(unit, codes),
        blockers=() if active else _blockers(unit, codes, party),
        unanswered=bool(active and active.instruction.pending and active.instruction.delivery_problem),
        dispatchable=not codes,
        locked=unit.error_lock is not None,
        runs_on=running_on or ignores_stop,
    )


def recent_failure(unit: StorUnit) -> str | None:
    """Return how the unit's last START failed, if it did so lately. It can be sent another, but may fail again."""
    last = unit.dispatch
    if last is None or last.state is not DispatchState.FAILED or unit.now - last.started > FAILURE_SHOWN_FOR:
        return None
    return _FAILURES.get(last.instruction.outcome) if last.provider == unit.contract.provider else None


def _countdown(unit: StorUnit) -> tuple[str, datetime] | None:
    active = unit.active_dispatch
    if active and active.instruction.pending:
        return None if active.instruction.delivery_problem else ("To confirm", active.instruction.confirm_by)
    if active and unit.now < active.mnzt_end:
        return "MNZT", active.mnzt_end
    return ("Ready in", unit.dispatch_from) if unit.dispatch_from else None


def _faults(unit: StorUnit, codes: list[str]) -> tuple[str, ...]:
    active = unit.active_dispatch
    faults = (
        active and active.instruction.cease and active.instruction.refused and "Cease refused",
        unit.error_lock is not None and f"Locked by {unit.error_lock.replace(';', ', ')}",
        "no_heartbeat" in codes and {"out_of_term", "not_set_up"}.isdisjoint(codes) and "No heartbeat",
        _OUTPUT_FAULTS.get(unit.heartbeat.output_alarm),
        recent_failure(unit),
    )
    return tuple(fault for fault in faults if isinstance(fault, str))


def _blockers(unit: StorUnit, codes: list[str], party: str | None) -> tuple[str, ...]:
    """Return the reasons why a unit cannot be dispatched that need nobody's attention."""
    if "out_of_term" in codes:
        return ("Term not begun" if unit.now < unit.contract.term.start else "Term ended",)
    if "not_set_up" in codes:
        return ("Not set up",)
    no_mw = "No MW declared" if unit.offer.mw is None else "Declared 0 MW"
    # An operator's note is for the control room.
    words = {
        "no_mw": "Withdrawn" if unit.offer.withdrawn else no_mw,
        "no_price": "No price",
        "held": f"Held: {unit.hold}" if unit.hold and not party else "Held",
    }
    return tuple(words[code] for code in codes if code in words)


@dataclass(frozen=True)
class DeskTotal:
    mw: Decimal
    units: int

    @classmethod
    def from_levels(cls, levels: Sequence[Decimal | None]) -> "DeskTotal":
        return cls(sum(filter(None, levels), Decimal(0)), len(levels))


class StorDesk(NamedTuple):
    rows: list[DeskRow]
    """In merit order."""
    by_id: dict[str, UnitRow]
    available: DeskTotal
    instructed: DeskTotal
    metered: DeskTotal


class _ListedUnit(NamedTuple):
    inputs: object
    span: Span
    """When its row stays the same, if its inputs do."""
    place: tuple[bool, Decimal, str]
    content: "_UnitContent"
    row: DeskRow


_get_inputs = attrgetter(*(field.name for field in fields(StorUnit) if field.name != "now"))
_last_listed: dict[str, _ListedUnit] = {}
"""The control room's rows as they were last read: one for each contract."""


def read_units(tx: Transaction, party: str | None) -> StorDesk:
    """Return a provider's units, or everyone's."""
    units = [unit for unit in dispatch_service.get_units(tx, None) if party in (None, unit.contract.provider)]
    listed = sorted((_list_unit(unit, party) for unit in units), key=attrgetter("place"))
    if party is None:
        _last_listed.clear()
        _last_listed.update((unit.row.unit, unit) for unit in listed)
    holds_until(tx, (unit.span.end for unit in listed))
    contents = [unit.content for unit in listed]
    return StorDesk(
        rows=[unit.row for unit in listed],
        by_id={row.contract_id: row for row, _ in contents},
        available=DeskTotal.from_levels([row.mw for row, _ in contents if row.state == "available"]),
        instructed=DeskTotal.from_levels([row.mw for row, _ in contents if row.dispatched]),
        metered=DeskTotal.from_levels([meter.mw for _, meter in contents if meter.mw is not None]),
    )


def _list_unit(unit: StorUnit, party: str | None) -> _ListedUnit:
    inputs = _get_inputs(unit), party
    last = _last_listed.get(unit.contract.id)
    if last and last.inputs == inputs and unit.now in last.span:
        return last
    until = min(deadline for deadline in _list_deadlines(unit) if deadline > unit.now)
    content = _UnitContent(unit_row(unit, party), meter_cell(unit))
    return _ListedUnit(inputs, Span(unit.now, until), _merit_key(unit), content, _desk_row(content))


def get_instructed_mw(tx: Transaction) -> Decimal:
    """Return the MW that are instructed. As an argument of a kept function, they make it follow a dispatch's end."""
    return keep(tx, read_units, None).instructed.mw


def _list_deadlines(unit: StorUnit) -> Iterator[datetime]:
    """Yield the times at which a unit's row may change by itself."""
    term = unit.contract.term
    yield from (unit.window.end, term.start, term.end)
    if heard_at := unit.heartbeat.heard_at:
        yield heartbeat_lost_at(heard_at)
    if last := unit.dispatch:
        yield from (deadline for deadline, _ in state_machine.list_deadlines(last))
        yield last.mnzt_end
        yield just_after(last.started + FAILURE_SHOWN_FOR)


def _merit_key(unit: StorUnit) -> tuple[bool, Decimal, str]:
    """Return a unit's place in the merit order. A dispatched unit stands at the price that it is being paid."""
    return (False, unit.active_dispatch.price, unit.contract.id) if unit.active_dispatch else unit.merit


class _UnitContent(NamedTuple):
    row: UnitRow
    meter: MeterCell

    @property
    def notes(self) -> str:
        return _notes_text(self.row)

    def render(self, live: Fragments, row: DeskRow, actor: Actor) -> Fragment:
        outer = _render_row(self.row, row.tags, actor.has_any((Role.OPERATOR,)), actor.has_any((Role.SUPPORT,)))
        return live.nested(outer, _render_meter(row.unit, self.meter))


def _desk_row(content: _UnitContent) -> DeskRow:
    row, meter = content
    tags: tuple[str, ...] = ("stor", row.state)
    if row.dispatched:
        tags += ("dispatched", "stor-dispatched")
    if row.faults or row.unanswered:
        tags += ("attention",)
    name, heard = row.contract_id, meter.heard_ms and -meter.heard_ms
    row_id = element_id(f"unit {name}")
    return DeskRow(row_id, tags, content, name, row.provider, row.state, row.mw, row.price, meter.mw, heard)


@lru_cache(maxsize=30_000)
def _notes_text(row: UnitRow) -> str:
    return macro("common.notes")(row).striptags()


@lru_cache(maxsize=5_000)
def _render_row(row: UnitRow, tags: tuple[str, ...], operator: bool, support: bool) -> Fragment:
    return fragment(f"unit {row.contract_id}", "desk.row", row, tags, operator, support)


@lru_cache(maxsize=5_000)
def _render_meter(contract_id: str, meter: MeterCell) -> Fragment:
    return fragment(f"meter {contract_id}", "desk.meter", *meter)
