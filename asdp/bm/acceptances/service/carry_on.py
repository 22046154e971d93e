"""The alarm for an acceptance that is about to end away from its unit's committed level, and needs carrying on."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.rules.unit_snapshot import latest_level_at, latest_segment_at
from asdp.bm.register.versions import MAX_UNITS, UnitCache
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.rules.profile import are_close, round_mw
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition, AlarmKey
from asdp.time.span import MINUTE, Span, floor_to
from asdp.time.text import iso

ALARM = "bm_carry_on"
_WARNING_LEAD = 15 * MINUTE
_CRITICAL_LEAD = 5 * MINUTE


class AcceptanceEnding(NamedTuple):
    """An acceptance that leaves its unit at a level from which nothing carries on."""

    acceptance: Acceptance
    committed: int
    """The unit's level just afterwards."""
    deadline: datetime
    """The last moment at which another acceptance can give the unit its notice."""

    @property
    def end(self) -> datetime:
        return self.acceptance.span.end

    @property
    def warn_at(self) -> datetime:
        """When the alarm is raised. That is never before the gate closure that lets the acceptance be carried on."""
        return max(self.deadline - _WARNING_LEAD, gates.gate_closure(self.end))

    @property
    def urgent_at(self) -> datetime:
        return max(self.deadline - _CRITICAL_LEAD, self.warn_at)


_endings = UnitCache[list[AcceptanceEnding]](limit=MAX_UNITS)


def clear_resolved_alarms(tx: Transaction, names: Collection[str]) -> None:
    """Close these units' alarms that a new acceptance or an answer has resolved, without waiting for the job."""
    if raised := alarms.list_open_keys(tx, ALARM, names):
        conditions = find_conditions(tx, _find_endings(tx, _list_running(tx, {key.subject for key in raised})))
        for key in raised - {AlarmKey(kind=ALARM, subject=each.subject, about=each.about) for each in conditions}:
            alarms.clear_alarm(tx, key)


def _list_running(tx: Transaction, only: Collection[str]) -> list[Acceptance]:
    """Return the instructions that have yet to end, the latest first."""
    return repository.list_overlapping(tx, Span(tx.now, gates.window_end(tx.now)), only=only)[::-1]


def find_conditions(tx: Transaction, endings: Iterable[AcceptanceEnding]) -> list[AlarmCondition]:
    """Return the alarms that should be open now for these endings."""
    return [
        AlarmCondition(
            ALARM,
            ending.acceptance.unit,
            f"Carry it on, or bring it back, by {iso(ending.deadline)}. Acceptance {ending.acceptance.number} ends at"
            f" {iso(ending.end)} with the unit at {ending.acceptance.points[-1].level} MW, and it is then committed to"
            f" {ending.committed} MW.",
            urgent=tx.now >= ending.urgent_at,
            about=str(ending.acceptance.number),
        )
        for ending in endings
        if tx.now >= ending.warn_at
    ]


def list_endings(tx: Transaction) -> list[AcceptanceEnding]:
    """Return every acceptance that will need carrying on. Each unit's are kept until it changes or the minute ends."""
    ahead = Span(tx.now, gates.window_end(tx.now))
    running = counting_by_unit(each for each in reversed(repository.list_recent(tx)) if each.span.overlaps(ahead))

    def load(names: Sequence[str]) -> dict[str, list[AcceptanceEnding]]:
        by_unit: dict[str, list[AcceptanceEnding]] = {name: [] for name in names}
        for ending in _find_endings(tx, [acceptance for name in names for acceptance in running[name]]):
            by_unit[ending.acceptance.unit].append(ending)
        return by_unit

    kept = _endings.get(tx, load, running, key=floor_to(MINUTE, tx.now)) if running else {}
    return [ending for name in running for ending in kept[name]]


def _find_endings(tx: Transaction, running: Sequence[Acceptance]) -> Iterator[AcceptanceEnding]:
    """Yield each acceptance that will need carrying on, with its deadline."""
    by_unit = counting_by_unit(running)
    if not by_unit:
        return
    periods = gates.whole_periods(Span(tx.now, gates.window_end(tx.now) + MINUTE))
    fpns = unit_data.prevailing_levels(tx, Level.PN, periods, only=list(by_unit))
    steps = [step for name in by_unit for step in _with_final_step(by_unit[name], fpns.get(name, []))]
    declared = unit_data.dynamic_values(tx, only={acceptance.unit for acceptance, _ in steps}) if steps else {}
    for acceptance, committed in steps:
        dynamics = declared.get(acceptance.unit, {})
        notice = max(ramps.int_parameter(dynamics, kind) for kind in (Parameter.NTO, Parameter.NTB))
        yield AcceptanceEnding(acceptance, committed, acceptance.span.end - notice * MINUTE)


def _with_final_step(acceptances: Sequence[Acceptance], fpn: Sequence[Segment]) -> Iterator[tuple[Acceptance, int]]:
    """Yield each of a unit's acceptances that ends 1 MW or more from the level that follows it, with that level."""
    profiles = [acceptance.pairs for acceptance in acceptances]
    for index, acceptance in enumerate(acceptances):
        end = acceptance.span.end
        later, earlier = profiles[:index], [*profiles[index + 1 :], fpn]
        if latest_segment_at(later, end - MINUTE) or latest_segment_at(later, end):
            continue
        before, after = latest_level_at(earlier, end, just_before=True), latest_level_at(earlier, end)
        if not any(are_close(level, acceptance.points[-1].level) for level in (before, after)):
            yield acceptance, round_mw(after)
