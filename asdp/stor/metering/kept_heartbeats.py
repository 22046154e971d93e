"""Keep a unit's heartbeat in a sandbox, by supplying the real-time readings that its provider does not send.

A tick's reading is supplied at the next tick, so the provider's own has come by then. The readings of a long step of
the clock are written together, each with the time at which it would have been supplied.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import NotFound
from asdp.core.jobs.scheduler import Job, earliest
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository, service
from asdp.stor.metering.repository import KeptHeartbeat, MeterState, Reading
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.plant import SimulatedPlant
from asdp.stor.rules.realtime import heartbeat_lost_at, output_deviation
from asdp.time.span import HOUR, MINUTE, Span, ceil_to, floor_to, just_after

_TICK = PARAMETERS.reading_interval
_AT_ONCE = 6 * HOUR
"""How much of one contract's time a transaction supplies."""


def editable(contract_id: str) -> Editable:
    def lock(tx: Transaction) -> None:
        installation.require_sandbox(tx, "keeps a heartbeat")
        contract_repository.get_contract(tx, contract_id, lock=True)
        repository.lock_heartbeats(tx, [contract_id])

    def read(tx: Transaction) -> dict[str, object] | None:
        return next(({"mw": kept.mw} for kept in repository.list_kept(tx, [contract_id])), None)

    return Editable(kind="kept heartbeat for", name=contract_id, lock=lock, read=read)


def keep(tx: Transaction, contract_id: str, mw: Decimal | None = None, *, actor: str) -> None:
    """Supply a contract's readings from now on: `mw`, or else what it is instructed to do. It is alive at once."""
    with audited(tx, editable(contract_id), actor=actor, action="heartbeat.keep"):
        before = supply(tx, [contract_id])
        next_tick = before[0].next_tick if before else floor_to(_TICK, tx.now) - _TICK
        repository.save_kept(tx, [KeptHeartbeat(contract_id, mw, next_tick)])
        supply(tx, [contract_id], not_before=tx.now)


def release(tx: Transaction, contract_id: str, *, actor: str) -> None:
    """Stop supplying a contract's readings. Its heartbeat is lost as usual, unless its provider sends them."""
    with audited(tx, editable(contract_id), actor=actor, action="heartbeat.release"):
        if not supply(tx, [contract_id]):
            raise NotFound(f"the heartbeat of {contract_id} is not being kept")
        repository.delete_kept(tx, contract_id)
        service.review_heartbeats(tx, [contract_repository.get_contract(tx, contract_id)])


def list_all(tx: Transaction) -> list[KeptHeartbeat]:
    installation.require_sandbox(tx, "keeps a heartbeat")
    return repository.list_kept(tx)


def review_heartbeats(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Review these heartbeats. One that is kept is brought up to date instead, while the contract's term lasts."""
    kept = {kept.contract_id for kept in supply(tx, [contract.id for contract in locked])}
    service.review_heartbeats(tx, [each for each in locked if each.id not in kept or tx.now >= each.term.end])


def supplied_until(tx: Transaction) -> datetime:
    """Return the present or, if some readings are overdue, the last moment at which none was."""
    return min([tx.now, *(kept.next_tick + _TICK - timedelta.resolution for kept in repository.list_kept(tx))])


def create_job(database: Database) -> Job:
    def list_behind(tx: Transaction) -> list[str]:
        return [kept.contract_id for kept in repository.list_kept(tx) if kept.next_tick + _TICK <= tx.now]

    def run() -> None:
        while database.clock.sandbox and (behind := database.quick_read(list_behind)):
            for contract_id in behind:
                database.commit(supply, [contract_id])

    return Job(name="kept_heartbeats", run=run, next_due=_next_alarm_change, at_every_step=True, interval_s=1)


def supply(
    tx: Transaction, contract_ids: Collection[str], *, not_before: datetime | None = None
) -> list[KeptHeartbeat]:
    """Store the readings that are due, for those of these contracts that are kept, and return those as they now are.

    No reading counts as received earlier than `not_before`.
    """
    repository.lock_heartbeats(tx, contract_ids)
    if not (all_kept := repository.list_kept(tx, contract_ids)):
        return []
    meters = repository.lock_meters(tx, [kept.contract_id for kept in all_kept])
    supplied = []
    for kept in all_kept:
        meter = meters[kept.contract_id]
        until = max(kept.next_tick, min(floor_to(_TICK, tx.now), kept.next_tick + _AT_ONCE))
        readings = _list_missing(tx, kept, meter, Span(kept.next_tick, min(until, meter.term.end)))
        if not_before:
            readings = [reading._replace(received=not_before) for reading in readings]
        heartbeat = service.add_supplied_readings(tx, meter, readings) if readings else meter.heartbeat
        repository.save_heartbeats(tx, {kept.contract_id: (heartbeat, _review_at(tx, meter))})
        supplied.append(kept._replace(next_tick=until))
    repository.save_kept(tx, supplied)
    return supplied


def _review_at(tx: Transaction, meter: MeterState) -> datetime | None:
    """Return when a kept heartbeat is lost: just after the contract's term. So a jump need not stop for it sooner."""
    lost_at = heartbeat_lost_at(meter.term.end)
    return lost_at if tx.now < lost_at or meter.heartbeat.output_alarm else None


def _list_missing(tx: Transaction, kept: KeptHeartbeat, meter: MeterState, span: Span) -> list[Reading]:
    """Return a reading for each tick of a span for which the provider has sent none."""
    if span.start >= span.end:
        return []
    latest = meter.heartbeat.reading_at or span.end
    own = (
        repository.get_readings(tx, kept.contract_id, Span(span.start, just_after(latest)))
        if latest >= span.start
        else ()
    )
    ticks = [tick for tick in span.every(_TICK) if tick not in own]
    levels = zip(ticks, _list_levels(tx, kept, ticks), strict=True)
    return [Reading(tick, kept.contract_id, mw, tick + _TICK) for tick, mw in levels]


def _list_levels(tx: Transaction, kept: KeptHeartbeat, ticks: Sequence[datetime]) -> list[Decimal]:
    """Return the MW at each tick."""
    levels = [kept.mw or Decimal(0)] * len(ticks)
    if kept.mw is not None or not ticks:
        return levels
    near = Span(ticks[0] - 2 * MINUTE, ticks[-1])  # A dispatch's stored end is in whole minutes.
    for _, dispatch in dispatch_repository.list_during(tx, near, kept.contract_id):
        if dispatch.start_accepted:
            plant = SimulatedPlant(dispatch.dynamics)
            plant.start(dispatch.mw, dispatch.started)
            if dispatch.ceased:
                plant.stop(dispatch.ceased)
            levels = [max(mw, plant.mean(Span(tick - _TICK, tick))) for mw, tick in zip(levels, ticks, strict=True)]
    return levels


def _next_alarm_change(tx: Transaction, after: datetime) -> datetime | None:
    """Return when a supplied reading may next raise or clear an alarm about a unit's output."""
    if not (all_kept := repository.list_kept(tx)):
        return None
    meters = repository.get_meters(tx, [kept.contract_id for kept in all_kept])
    ticks = (_next_tick_to_check(tx, kept, meters[kept.contract_id]) for kept in all_kept)
    return earliest(*(tick + _TICK for tick in ticks if tick and tick + _TICK > after))


def _next_tick_to_check(tx: Transaction, kept: KeptHeartbeat, meter: MeterState) -> datetime | None:
    tick, open_alarm = max(kept.next_tick, meter.term.start), meter.heartbeat.output_alarm
    if tick >= meter.term.end:
        return None
    (mw,) = _list_levels(tx, kept, [tick])
    if output_deviation(meter.expected, time=tick, mw=mw, open_alarm=open_alarm) != open_alarm:
        return tick
    since = meter.expected.since
    return ceil_to(_TICK, since) if since and since > tick else None
