"""The job that raises an alarm for an acceptance cut short by a maximum export limit (MEL) or by the window's end."""

from collections.abc import Iterator
from datetime import datetime

from asdp.bm.offers.batch_member import BmMember
from asdp.bm.offers.service import list_wanted_members
from asdp.bm.register import versions
from asdp.bm.rules import profile
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, earliest
from asdp.core.monitoring import audit
from asdp.core.monitoring.alarms import AlarmCondition, AlarmWatcher
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.sources import Sources
from asdp.time.span import MINUTE, Span, floor_to
from asdp.time.text import iso

CUT_SHORT_ALARM = "bm_cut_short"


def create_cut_short_job(database: Database, sources: Sources) -> Job:
    def read_inputs(tx: Transaction) -> object:
        commands = audit.get_version(tx)  # A replacement or a dismissal can close an alarm.
        return floor_to(MINUTE, tx.now), versions.of_market(tx), commands

    def list_conditions(tx: Transaction) -> list[AlarmCondition]:
        return [_condition(member) for member in list_wanted_members(tx) if _is_missed(tx, sources, member)]

    watcher = AlarmWatcher(database, [CUT_SHORT_ALARM], read_inputs, list_conditions)
    return Job(name="cut_short_alarms", run=watcher.run, next_due=_next_due)


def _next_due(tx: Transaction, after: datetime) -> datetime | None:
    return earliest(*(time for member in list_wanted_members(tx) for time in _turning_points(member) if time > after))


def _is_missed(tx: Transaction, sources: Sources, member: BmMember) -> bool:
    """Return True while a MEL holds it back, or if it ended early and its batch is still short."""
    batch_id = member.acceptance.batch_id
    if member.lost_mw and member.ended_early and batch_id:
        batch = tx.cached(("batch", batch_id), lambda: merit_order_service.get_batch(tx, sources, batch_id))
        return bool(batch.shortfall_mw)
    return bool(member.lost_mw)


def _turning_points(member: BmMember) -> Iterator[datetime]:
    """Yield the times at which its alarm may have to be raised, reworded or closed."""
    if member.held.end < member.wanted_until:
        yield from (member.held.end, member.wanted_until)
    minute = floor_to(MINUTE, member.now)
    highest = max(point.level for point in member.acceptance.points)
    limits = profile.clip(member.mel, Span(minute, member.wanted_until))
    if any(min(limit.level_from, limit.level_to) < highest for limit in limits):
        yield minute + MINUTE


def _condition(member: BmMember) -> AlarmCondition:
    acceptance = member.acceptance
    if member.ended_early:
        why = f"it ended with the window at {iso(member.held.end)}, and is wanted until {iso(member.wanted_until)}"
    else:
        why = f"the unit's MEL is {member.mel_now} MW"
    message = f"Acceptance {acceptance.number} has lost {member.lost_mw} of its {member.mw} MW: {why}"
    return AlarmCondition(CUT_SHORT_ALARM, acceptance.unit, message, urgent=True, about=str(acceptance.number))
