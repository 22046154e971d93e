"""Raise an alarm while a MEL holds an acceptance back, or while a batch lacks MW that ended early with the window."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.merit_order import repository as merit_order_repository
from asdp.merit_order.rules.members import BmMember
from asdp.time.span import MINUTE, Span, floor_to
from asdp.time.text import iso

ALARM = "bm_cut_short"


class CutShortAlarms:
    """The timer that keeps these alarms in step with the acceptances."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._seen: object = None

    def sweep_all(self) -> None:
        with self._database.read() as tx:
            recent = _recent(tx)
            limits = unit_data.count_versions_reaching(tx, [Level.MEL], gates.window(tx.now)) if recent else 0
            commands = audit.latest_id(tx) if recent else 0  # A replacement or a dismissal can close an alarm.
            if (seen := (floor_to(MINUTE, tx.now), recent, limits, commands)) == self._seen:
                return
            found = [_concern(each) for each in _wanted(tx, recent) if _is_missed(tx, each)]
            has_work = found or alarms.any_open(tx, [ALARM])
        if has_work:
            self._database.commit(alarms.sync_alarms, [ALARM], found)
        self._seen = seen

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        times = (time for each in _wanted(tx, _recent(tx)) for time in _turning_points(each))
        return min((time for time in times if time > after), default=None)


def _recent(tx: Transaction) -> list[Acceptance]:
    """Return the acceptances that have yet to end, and those whose batches may still want their MW."""
    found = acceptance_repository.list_overlapping(
        tx, Span(tx.now - merit_order_repository.LONGEST_HOLD, gates.window_end(tx.now))
    )
    return [each for each in found if each.batch_id or each.span.end > tx.now]


def _wanted(tx: Transaction, recent: Sequence[Acceptance]) -> list[BmMember]:
    found = merit_order_repository.bm_members(tx, [each for each in recent if each.counts])
    return [each for each in found if each.mw and tx.now < each.wanted_until]


def _is_missed(tx: Transaction, member: BmMember) -> bool:
    """Return True while a MEL holds it back, or if it ended early and its batch is still short."""
    batch_id = member.acceptance.batch_id
    if member.lost_mw and member.ended_early and batch_id:
        return bool(merit_order_repository.get(tx, batch_id).shortfall_mw)
    return bool(member.lost_mw)


def _turning_points(member: BmMember) -> Iterator[datetime]:
    """Yield the times at which its alarm may have to be raised, reworded or closed."""
    if member.held.end < member.wanted_until:
        yield from (member.held.end, member.wanted_until)
    minute, highest = floor_to(MINUTE, member.now), max(each.level for each in member.acceptance.points)
    limits = profile.clip(member.mel, Span(minute, member.wanted_until))
    if any(min(each.level_from, each.level_to) < highest for each in limits):
        yield minute + MINUTE


def _concern(member: BmMember) -> AlarmCondition:
    own = member.acceptance
    if member.ended_early:
        why = f"it ended with the window at {iso(member.held.end)}, and is wanted until {iso(member.wanted_until)}"
    else:
        why = f"the unit's MEL is {member.mel_now} MW"
    message = f"Acceptance {own.number} has lost {member.lost_mw} of its {member.mw} MW: {why}"
    return AlarmCondition(ALARM, own.unit, message, urgent=True, about=str(own.number))
