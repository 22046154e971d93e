"""Batches, and the instructions in each."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Integer, Select, Table, Text, select, union, update

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.members import BmMember, StorMember
from asdp.merit_order.rules.need import Need, NeedAction
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import Dispatch, DispatchState
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import MINUTE, Span

LONGEST_HOLD = 90 * MINUTE
"""The most that a need can ask of a BM offer. An acceptance also ends within this time of its issue."""

table = Table(
    "batches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("verb", Text, nullable=False),
    Column("emergency", Boolean, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("within_min", Exact),
    Column("period_start", Instant, index=True),
    Column("actor", Text, nullable=False),
    Column("sent_at", Instant, nullable=False, index=True),
    Column("bm_minutes", Integer),
    Column("dismissed_at", Instant),
    Column("dismissed_changes", JSON),
    Column("replacements", JSON(none_as_null=True)),  # The instructions that were sent later, for a shortfall.
)
members = Table(
    "batch_members",
    metadata,
    Column("batch_id", Serial, ForeignKey(table.c.id), primary_key=True),
    Column("dui", Text, ForeignKey(dispatch_repository.dispatches_table.c.dui), primary_key=True, index=True),
)


def add(tx: Transaction, need: Need, *, actor: str) -> int:
    row = asdict(need) | {"actor": actor, "sent_at": tx.now, "period_start": need.period and need.period.start}
    del row["period"]
    return int(tx.execute(table.insert().returning(table.c.id), row).scalar_one())


def add_members(tx: Transaction, batch_id: int, duis: Iterable[str]) -> None:
    if rows := [{"batch_id": batch_id, "dui": dui} for dui in duis]:
        tx.execute(tx.insert_or_ignore(members), rows)


def add_replacements(tx: Transaction, batch_id: int, instructions: Sequence[str]) -> None:
    """Record that these instructions make up the batch's own shortfall, and so no other batch's."""
    earlier = tx.scalar(select(table.c.replacements).filter_by(id=batch_id)) or []
    tx.execute(update(table).filter_by(id=batch_id).values(replacements=[*earlier, *instructions]))


def get(tx: Transaction, batch_id: int, *, lock: bool = False, covering: bool = False) -> Batch:
    query = select(table).filter_by(id=batch_id)
    for batch in _whole(tx, query.with_for_update() if lock else query):
        return replace(batch, covering=covering)
    raise NotFound(f"there is no batch {batch_id}")


def changed_since(tx: Transaction, moment: datetime) -> list[Batch]:
    """Return every batch that is in progress or has changed since `moment`, and perhaps a few others."""
    in_play = dispatch_repository.select_recent_duis(moment - PARAMETERS.confirmation_limit)
    ids = union(
        select(table.c.id).where(table.c.sent_at >= moment),
        select(table.c.id).where(table.c.period_start >= moment),
        select(members.c.batch_id).where(members.c.dui.in_(in_play)),
        select(acceptance_repository.acceptances_table.c.batch_id).where(
            acceptance_repository.acceptances_table.c.time >= moment - 2 * LONGEST_HOLD
        ),
    )
    return _whole(tx, select(table).where(table.c.id.in_(ids)))


def dismiss(tx: Transaction, batch: Batch) -> None:
    seen = {each.key: str(each.mw) for each in batch.changes}
    tx.execute(update(table).filter_by(id=batch.id).values(dismissed_at=tx.now, dismissed_changes=seen))


def bm_members(tx: Transaction, accepted: Sequence[Acceptance]) -> list[BmMember]:
    """Return each acceptance with what decides how much of it is still instructed."""
    if not accepted:
        return []
    names = {each.unit for each in accepted}
    span = Span(min(it.time for it in accepted) - MINUTE, max(it.span.end for it in accepted) + LONGEST_HOLD)
    fpns, mels = (unit_data.prevailing_levels(tx, kind, span, only=names) for kind in (Level.PN, Level.MEL))
    others = defaultdict[str, list[Acceptance]](list)
    for each in reversed(acceptance_repository.list_overlapping(tx, span, only=names)):
        others[each.unit].append(each)
    asked = select(*table.c["id", "bm_minutes"]).filter_by(period_start=None)
    asked = asked.where(table.c.id.in_({each.batch_id for each in accepted}))
    minutes = {row.id: row.bm_minutes for row in tx.execute(asked)}
    replacing = _replacements(tx, {each.batch_id for own in others.values() for each in own if each.batch_id})
    return [
        BmMember(
            acceptance=each,
            now=tx.now,
            minutes=minutes.get(each.batch_id, 0),
            others=others[each.unit],
            replacing=replacing,
            fpn=fpns.get(each.unit, ()),
            mel=mels.get(each.unit, ()),
        )
        for each in accepted
    ]


def _stor_members(tx: Transaction, verbs: Mapping[int, str]) -> dict[int, list[StorMember]]:
    """Return the members of the batches whose ids are the keys of `verbs`, with time applied to their dispatches."""
    own = members.c.batch_id.in_(list(verbs))
    batches_of, found = defaultdict(list), defaultdict(list)
    for batch_id, dui in tx.execute(select(members).where(own)):
        batches_of[dui].append(batch_id)
    stored = dispatch_repository.list_with_instructions(tx, select(members.c.dui).where(own))
    ended = {each.contract_id for each, _ in stored if each.state in (DispatchState.FAILED, DispatchState.FINISHED)}
    latest = dispatch_repository.get_latest_many(tx, ended) if ended else {}
    standing_in = _standing_in(tx, latest.values())
    current = [(state_machine.apply_time(each, tx.now), orders) for each, orders in stored]
    running = {each.contract_id for each, _ in current if each.state is DispatchState.RUNNING}
    beats = metering_repository.get_heartbeats(tx, running) if running else {}
    for dispatch, orders in current:
        newest = latest.get(dispatch.contract_id, dispatch)
        beat = beats.get(dispatch.contract_id) if dispatch.state is DispatchState.RUNNING else None
        silent = beat is not None and not beat.alive(tx.now)
        for batch_id in batches_of[dispatch.dui]:
            again = newest if newest.dui in standing_in and batch_id not in batches_of[newest.dui] else None
            member = StorMember(
                dispatch, [*orders[:-1], dispatch.instruction], verbs[batch_id] == NeedAction.CEASE, again, beat, silent
            )
            found[batch_id].append(member)
    return found


def _standing_in(tx: Transaction, later: Collection[Dispatch]) -> set[str]:
    """Return the DUIs of those dispatches that can make up for MW which their units lost in an earlier batch.

    One that replaces another batch's shortfall cannot. Nor can one that has failed with no card of its own to say so.
    """
    if not later:
        return set()
    rows = tx.execute(select(members).where(members.c.dui.in_([each.dui for each in later]))).all()
    with_a_card, replacing = {row.dui for row in rows}, _replacements(tx, {row.batch_id for row in rows})
    alive = {each.dui for each in later if state_machine.apply_time(each, tx.now).state is not DispatchState.FAILED}
    return (alive | with_a_card) - replacing


def _replacements(tx: Transaction, batch_ids: Collection[int]) -> set[str]:
    """Return the instructions that these batches were given for their shortfalls."""
    found = tx.scalars(select(table.c.replacements).where(table.c.id.in_(batch_ids))) if batch_ids else ()
    return {instruction for own in found for instruction in own or ()}


def _whole(tx: Transaction, query: Select[*tuple[Any, ...]]) -> list[Batch]:
    rows = {row.id: row for row in tx.execute(query)}
    if not rows:
        return []
    found = _stor_members(tx, {row.id: row.verb for row in rows.values()})
    with_bm = [row.id for row in rows.values() if row.bm_minutes]
    accepted = bm_members(tx, acceptance_repository.list_for_batches(tx, with_bm)) if with_bm else []
    return [
        Batch(
            id=row.id,
            need=Need(
                verb=NeedAction(row.verb),
                emergency=row.emergency,
                mw=row.mw,
                within_min=row.within_min,
                period=row.period_start and gates.period_containing(row.period_start),
                bm_minutes=row.bm_minutes,
            ),
            actor=row.actor,
            sent_at=row.sent_at,
            members=found[row.id],
            bm_members=[each for each in accepted if each.acceptance.batch_id == row.id],
            now=tx.now,
            dismissed_at=row.dismissed_at,
            dismissed_changes={key: Decimal(mw) for key, mw in (row.dismissed_changes or {}).items()},
        )
        for row in rows.values()
    ]
