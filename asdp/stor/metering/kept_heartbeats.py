"""Keep a unit's heartbeat in a sandbox, by supplying the real-time readings that its provider does not send.

A tick's reading is supplied at the next tick, so the provider's own has come by then. The readings of a long step of
the clock are written together, and each counts as received at its tick.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from asdp.core.concurrency.tasks import batched_by_size
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import NotFound
from asdp.core.jobs.scheduler import Job, earliest
from asdp.core.jobs.steps import end_of_step
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository, service
from asdp.stor.metering.repository import KeptHeartbeat, MeterState, Reading
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.plant import SimulatedPlant
from asdp.stor.rules.realtime import heartbeat_lost_at, output_deviation
from asdp.time.span import MINUTE, NEVER, Span, ceil_to, floor_to, just_after

_TICK = PARAMETERS.reading_interval
_AT_ONCE = 3000
"""About the most readings that are stored together."""


def editable(contract_id: str) -> Editable:
    def lock(tx: Transaction) -> None:
        installation.require_sandbox(tx, "keeps a heartbeat")
        contract_repository.get_contract(tx, contract_id, lock=True)
        repository.lock_heartbeats(tx, [contract_id])

    def read(tx: Transaction) -> dict[str, object] | None:
        kept = repository.list_kept(tx, [contract_id])
        return {"mw": kept[0].mw} if kept else None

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
        if not repository.list_kept(tx, [contract_id]):
            raise NotFound(f"the heartbeat of {contract_id} is not being kept")
        stop_keeping(tx, [contract_id])


def take_over(tx: Transaction, levels: Mapping[str, Decimal | None]) -> dict[str, Decimal | None]:
    """Keep these contracts' heartbeats from the next tick, with no audit entry. Return those not kept already."""
    repository.lock_heartbeats(tx, levels)
    already = {kept.contract_id for kept in repository.list_kept(tx, levels)}
    new = {contract_id: mw for contract_id, mw in levels.items() if contract_id not in already}
    next_tick = floor_to(_TICK, tx.now) + _TICK
    repository.save_kept(tx, [KeptHeartbeat(contract_id, mw, next_tick) for contract_id, mw in new.items()])
    supply(tx, new)
    return new


def stop_keeping(tx: Transaction, contract_ids: Collection[str]) -> None:
    """Supply the readings that are due for these contracts, and no more."""
    locked = contract_repository.lock_contracts(tx, contract_ids)
    kept = {kept.contract_id for kept in supply(tx, contract_ids)}
    repository.delete_kept(tx, kept)
    service.review_heartbeats(tx, [contract for contract in locked if contract.id in kept])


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
    def run() -> None:
        while database.clock.sandbox and (batches := database.quick_read(_list_behind)):
            for contract_ids in batches:
                database.commit(supply, contract_ids)

    def run_ahead(tx: Transaction, _: Span) -> None:
        while batches := _list_behind(tx):
            for contract_ids in batches:
                supply(tx, contract_ids)

    return Job(name="kept_heartbeats", run=run, run_ahead=run_ahead, next_due=_next_due, interval_s=1)


def _list_behind(tx: Transaction) -> list[list[str]]:
    """Return the contracts that have readings due, in batches of a few thousand readings."""
    counts = {kept.contract_id: (tx.now - kept.next_tick) // _TICK for kept in repository.list_kept(tx)}
    return list(batched_by_size(sorted(name for name in counts if counts[name] > 0), counts.__getitem__, _AT_ONCE))


def supply(
    tx: Transaction, contract_ids: Collection[str], *, not_before: datetime | None = None
) -> list[KeptHeartbeat]:
    """Store the readings that are due, for those of these contracts that are kept, and return those as they now are.

    No reading counts as received earlier than `not_before`.
    """
    repository.lock_heartbeats(tx, contract_ids)
    if not (all_kept := repository.list_kept(tx, contract_ids)):
        return []
    meters = repository.get_meters(tx, [kept.contract_id for kept in all_kept])
    dispatches = _list_dispatches(tx, all_kept)
    readings: list[Reading] = []
    heartbeats, supplied = {}, []
    for kept in all_kept:
        meter = meters[kept.contract_id]
        until = max(kept.next_tick, floor_to(_TICK, tx.now))
        if kept.next_tick < meter.term.end:
            until = min(until, kept.next_tick + _AT_ONCE * _TICK)
        ticks = _list_missing(tx, kept.contract_id, meter, Span(kept.next_tick, min(until, meter.term.end)))
        levels = zip(ticks, _list_levels(kept, dispatches[kept.contract_id], ticks), strict=True)
        new = [Reading(tick, kept.contract_id, mw, not_before or tick) for tick, mw in levels]
        heartbeat = service.note_readings(tx, meter, new[0], new[-1]) if new else meter.heartbeat
        heartbeats[kept.contract_id] = heartbeat, _review_at(tx, meter)
        readings += new
        supplied.append(kept._replace(next_tick=until))
    repository.add_readings(tx, readings)
    repository.save_heartbeats(tx, heartbeats)
    repository.save_kept(tx, supplied)
    return supplied


def _review_at(tx: Transaction, meter: MeterState) -> datetime | None:
    """Return when a kept heartbeat is lost: just after the contract's term. So a jump need not stop for it sooner."""
    lost_at = heartbeat_lost_at(meter.term.end)
    return lost_at if tx.now < lost_at or meter.heartbeat.output_alarm else None


def _list_missing(tx: Transaction, contract_id: str, meter: MeterState, span: Span) -> Sequence[datetime]:
    """Return the ticks of a span for which the provider has sent no reading."""
    ticks = list(span.every(_TICK))
    latest = meter.heartbeat.reading_at or span.end
    if not ticks or latest < span.start:
        return ticks
    own = repository.get_readings(tx, contract_id, Span(span.start, just_after(latest)))
    return [tick for tick in ticks if tick not in own]


def _list_dispatches(tx: Transaction, all_kept: Sequence[KeptHeartbeat]) -> dict[str, list[Dispatch]]:
    """Return, by contract, the accepted dispatches that may bear on the readings that are still to be supplied."""
    since = min(kept.next_tick for kept in all_kept) - 2 * MINUTE  # A dispatch's stored end is in whole minutes.
    by_contract = defaultdict(list)
    for _, dispatch in dispatch_repository.list_during(tx, Span(since, NEVER)):
        if dispatch.start_accepted:
            by_contract[dispatch.contract_id].append(dispatch)
    return by_contract


def _list_levels(kept: KeptHeartbeat, dispatches: Sequence[Dispatch], ticks: Sequence[datetime]) -> list[Decimal]:
    """Return the MW at each tick."""
    levels = [kept.mw or Decimal(0)] * len(ticks)
    for dispatch in dispatches if kept.mw is None else ():
        plant = SimulatedPlant(dispatch.dynamics)
        plant.start(dispatch.mw, dispatch.started)
        if dispatch.ceased:
            plant.stop(dispatch.ceased)
        levels = [max(mw, plant.mean(Span(tick - _TICK, tick))) for mw, tick in zip(levels, ticks, strict=True)]
    return levels


def _next_due(tx: Transaction, after: datetime) -> datetime | None:
    """Return when a supplied reading may next raise or clear an alarm about a unit's output, or the step must end."""
    if not (all_kept := repository.list_kept(tx)):
        return None
    meters = repository.get_meters(tx, [kept.contract_id for kept in all_kept])
    dispatches = _list_dispatches(tx, all_kept)
    ticks = (_next_tick_to_check(kept, meters[kept.contract_id], dispatches[kept.contract_id]) for kept in all_kept)
    return earliest(end_of_step(after), *(tick + _TICK for tick in ticks if tick and tick + _TICK > after))


def _next_tick_to_check(kept: KeptHeartbeat, meter: MeterState, dispatches: Sequence[Dispatch]) -> datetime | None:
    tick, open_alarm = max(kept.next_tick, meter.term.start), meter.heartbeat.output_alarm
    if tick >= meter.term.end:
        return None
    (mw,) = _list_levels(kept, dispatches, [tick])
    if output_deviation(meter.expected, time=tick, mw=mw, open_alarm=open_alarm) != open_alarm:
        return tick
    since = meter.expected.since
    return ceil_to(_TICK, since) if since and since > tick else None
