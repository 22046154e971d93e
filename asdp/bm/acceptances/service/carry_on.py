"""Raise an alarm while an acceptance is about to end away from the unit's committed level, and can be carried on."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import latest_level_at, latest_segment_at
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.rules.profile import round_mw
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition, AlarmKey
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso

ALARM = "bm_carry_on"
_WARNING, _CRITICAL = 15 * MINUTE, 5 * MINUTE
"""How long before the unit's notice runs out."""


class _Ending(NamedTuple):
    """An acceptance that leaves its unit at a level which nothing follows."""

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
        """Never before the gate that lets it be carried on."""
        return max(self.deadline - _WARNING, gates.gate_closure(self.end))

    @property
    def urgent_at(self) -> datetime:
        return max(self.deadline - _CRITICAL, self.warn_at)


def clear_resolved_alarms(tx: Transaction, name: str) -> None:
    """Close a unit's alarms that a new acceptance or an answer has made needless, without waiting for the sweep."""
    if raised := {each.about for each in alarms.list_open(tx, subjects=[name]) if each.kind == ALARM}:
        for number in raised - {each.about for each in find_conditions(tx, list_running(tx, [name]))}:
            alarms.clear_alarm(tx, AlarmKey(kind=ALARM, subject=name, about=number))


def list_running(tx: Transaction, only: Collection[str] | None = None) -> list[Acceptance]:
    """Return the instructions that have yet to end, the latest first."""
    return repository.list_overlapping(tx, Span(tx.now, gates.window_end(tx.now)), only=only)[::-1]


def find_conditions(tx: Transaction, running: Sequence[Acceptance]) -> list[AlarmCondition]:
    return [
        AlarmCondition(
            ALARM,
            it.acceptance.unit,
            f"Carry it on, or bring it back, by {iso(it.deadline)}. Acceptance {it.acceptance.number} ends at"
            f" {iso(it.end)} with the unit at {it.acceptance.points[-1].level} MW, and it is then committed to"
            f" {it.committed} MW.",
            urgent=tx.now >= it.urgent_at,
            about=str(it.acceptance.number),
        )
        for it in find_endings(tx, running)
        if tx.now >= it.warn_at
    ]


def find_endings(tx: Transaction, running: Sequence[Acceptance]) -> Iterator[_Ending]:
    by_unit = defaultdict[str, list[Acceptance]](list)
    for each in (each for each in running if each.counts):
        by_unit[each.unit].append(each)
    if not by_unit:
        return
    periods = gates.whole_periods(Span(tx.now, gates.window_end(tx.now) + MINUTE))
    fpns = unit_data.prevailing_levels(tx, Level.PN, periods, only=list(by_unit))
    loose = [it for name, own in by_unit.items() for it in _loose_ends(own, fpns.get(name, []))]
    declared = unit_data.dynamic_values(tx, only={it.unit for it, _ in loose}) if loose else {}
    for acceptance, committed in loose:
        notice = max(
            ramps.int_parameter(declared.get(acceptance.unit, {}), kind) for kind in (Parameter.NTO, Parameter.NTB)
        )
        yield _Ending(acceptance, committed, acceptance.span.end - notice * MINUTE)


def _loose_ends(own: Sequence[Acceptance], fpn: Sequence[Segment]) -> Iterator[tuple[Acceptance, int]]:
    """Yield each of a unit's acceptances whose end is 1 MW or more from what lies beneath it, with that level."""
    profiles = [each.pairs for each in own]
    for place, acceptance in enumerate(own):
        end, level = acceptance.span.end, acceptance.points[-1].level
        later, beneath = profiles[:place], [*profiles[place + 1 :], fpn]
        if not latest_segment_at(later, end - MINUTE) and not latest_segment_at(later, end):
            levels = [latest_level_at(beneath, end, just_before=each) for each in (True, False)]
            if all(abs(each - level) >= 1 for each in levels):
                yield acceptance, round_mw(levels[-1])
