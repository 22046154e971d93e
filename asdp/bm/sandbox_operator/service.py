"""Send a unit an acceptance now, or at intervals as the clock moves. Only a sandbox does either."""

from dataclasses import replace
from datetime import datetime

from asdp.bm.acceptances.rules.acceptance import Acceptance, Flags
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.sandbox_operator import repository, rules
from asdp.bm.sandbox_operator.repository import StandingOrder
from asdp.bm.submissions.repository import unit_data
from asdp.core.columns import EPOCH
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Refused
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import audit
from asdp.time.span import MINUTE, Span, floor_to

DEFAULT_MINUTES = 10
DEFAULT_EVERY_MIN = 30


def send(tx: Transaction, name: str, *, target_mw: int | None, minutes: int, actor: str) -> Acceptance:
    """Issue an acceptance that fits the unit's data. Raise `Refused`, saying why, if there is none."""
    snapshot = snapshots.lock_and_load(tx, [name])[name]
    points, reasons = rules.choose_profile(snapshot, target_mw, minutes)
    if reasons:
        why = f"{name} cannot be sent an acceptance: {'; '.join(reason.why for reason in reasons)}"
        codes = [reason.code for reason in reasons]
        if {"no_fpn", "no_bid_offer_data"}.intersection(codes):
            why += ". A period needs a PN and bid-offer data, and its gate must have closed, an hour before it starts"
        raise Refused(why, reasons=codes)
    return instructions.issue(tx, snapshot, points, Flags(), actor=actor, note="Sent by the sandbox operator")


def start(
    tx: Transaction,
    name: str,
    *,
    target_mw: int | None = None,
    minutes: int = DEFAULT_MINUTES,
    every_min: int = DEFAULT_EVERY_MIN,
    actor: str,
) -> StandingOrder:
    """Give a unit a standing order in place of any that it has, and try it at once."""
    register_repository.lock_units(tx, [name])
    terms = {"target_mw": target_mw, "minutes": minutes, "every_min": every_min}
    audit.record(tx, actor=actor, action="sandbox_operator.start", subject=name, **terms)
    return _try_order(
        tx, StandingOrder(unit=name, target_mw=target_mw, minutes=minutes, every_min=every_min, next_at=tx.now)
    )


def stop(tx: Transaction, name: str, *, actor: str) -> None:
    register_repository.lock_units(tx, [name])
    if repository.delete_order(tx, name):
        audit.record(tx, actor=actor, action="sandbox_operator.stop", subject=name)


def _try_order(tx: Transaction, order: StandingOrder) -> StandingOrder:
    """Send the order's acceptance or note why not, and set its next time. The unit must be locked.

    Times are whole intervals from 1970, so that the usual ones fall where the clock stops anyway, at gate closures.
    """
    name, interval = order.unit, order.every_min * MINUTE
    order = replace(order, tried_at=tx.now, next_at=tx.now + interval - (tx.now - EPOCH) % interval, idle_version=None)
    try:
        sent = send(tx, name, target_mw=order.target_mw, minutes=order.minutes, actor="platform")
        order = replace(order, last_number=sent.number, why_not=None)
    except Refused as refusal:
        order = replace(order, why_not=str(refusal))
        version = versions.of_units(tx, [name], part=versions.Part.DATA)[name]
        ahead = Span(tx.now, gates.submission_maximum_date(tx.now))
        if not unit_data.prevailing_levels(tx, Level.PN, ahead, only=[name]):
            order = replace(order, idle_version=version)
    repository.save_order(tx, order)
    return order


def create_job(database: Database) -> Job:
    def try_if_due(tx: Transaction, name: str) -> None:
        register_repository.lock_units(tx, [name])
        for order in repository.list_due(tx, name):
            _try_order(tx, order)

    def run() -> None:
        for order in database.quick_read(repository.list_due):
            database.commit(try_if_due, order.unit)

    return Job(name="sandbox_operator", run=run, next_due=_next_due)


def _next_due(tx: Transaction, after: datetime) -> datetime | None:
    """Return the next order's time. An idle order's may have passed before its unit was given data."""
    due = repository.next_time(tx)
    return floor_to(MINUTE, after) + MINUTE if due and due <= after else due
