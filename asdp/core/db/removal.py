"""Remove a provider, contract, trading agent or BM unit that was registered by mistake and has no history.

A row that refers to one is history unless it is listed here as bookkeeping, so a new table is safe by default.
The audit trail, the message log and closed alarms hold only names, and are kept.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import Any

from sqlalchemy import Column, Table, delete, exists, select, update

from asdp.bm.events import repository as event_repository
from asdp.bm.gateway.repository import paces
from asdp.bm.margin import repository as margin_repository
from asdp.bm.register import editable as bm_editable
from asdp.bm.register.registration import AGENTS_CHANGED
from asdp.bm.register.repository import agents, units
from asdp.core.auth import tokens, users
from asdp.core.columns import metadata
from asdp.core.db import consequences
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts import editable
from asdp.stor.contracts.registration import PROVIDERS_CHANGED
from asdp.stor.contracts.repository import contracts, providers, tenures, timers
from asdp.stor.dispatch.repository import restrictions
from asdp.stor.metering.repository import outages, readings
from asdp.stor.settlement.repository import pairs, runs
from asdp.time.span import LONG_AGO, NEVER, Span

_CONTRACT_BOOKKEEPING = (
    tenures.table,
    timers.table,
    readings.heartbeats,
    readings.expectations,
    outages.table,
    availability_repository.gates,
    availability_repository.rejected,
    restrictions.table,
)
"""What any contract gathers while nobody uses it."""


def remove_contract(
    database: Database, contract_id: str, *, actor: str, check: Callable[[Transaction, Editable], object] | None = None
) -> None:
    """Remove it with its open alarms and its unsent NACKs. No large table is searched, so no cease is held up.

    `check` is called first, in the same transaction.
    """
    with database.write(check_keys=False) as tx:
        if check:
            check(tx, editable.contract(contract_id))
        with audited(tx, editable.contract(contract_id), actor=actor, action="contract.remove"):
            _remove_contract(tx, contract_id)


def _remove_contract(tx: Transaction, contract_id: str) -> None:
    contract, what = contracts.get(tx, contract_id, lock=True), f"the contract {contract_id}"
    # The heartbeat remembers readings that retention has removed, and spares a search of the largest table.
    if readings.lock_meters(tx, [contract_id])[contract_id].heartbeat.heard_at:
        raise _has_history(what, ["readings"])
    spared = (*_CONTRACT_BOOKKEEPING, readings.table, readings.replaced, pairs.table)
    history = list(_tables_with(tx, contract_id, _referring_to(contracts.table, spared)))
    history += ["settlement runs"] * _is_in_a_run(tx, contract_id)
    if history or pairs.every(tx, [contract_id]).get(contract_id):
        raise _has_history(what, history or ["MSID pairs"])
    queued = outbox_repository.table.c.subject == contract_id
    if tx.scalar(select(exists().where(queued, outbox_repository.table.c.lease_until.is_not(None)))):
        raise Refused(f"a message about {contract_id} is being sent: try again shortly", reasons=["message_in_flight"])
    tx.execute(delete(outbox_repository.table).where(queued))
    for table in (*_CONTRACT_BOOKKEEPING, pairs.table):
        tx.execute(delete(table).filter_by(contract_id=contract_id))
    tx.execute(delete(contracts.table).filter_by(id=contract_id))
    _close_alarms(tx, contract_id, party=contract.provider)


def remove_provider(tx: Transaction, username: str, *, actor: str) -> None:
    """Remove it with its tokens and console logins, which would otherwise pass to a later provider of its name."""
    before = editable.provider(username).locked_values(tx)
    _lock(tx, providers.table.c.username, username, missing=f"there is no provider {username!r}")
    if held := [each.id for each in contracts.every(tx) if each.provider == username]:
        raise _in_use(f"the provider {username}", "holds the contract", held)
    if _holds(tx, tenures.table.c.provider, username):
        raise _has_history(f"the provider {username}", ["past contracts"])
    consequences.declare(tx, lambda: _lost_logins(tx, username))
    theirs = update(tokens.table).filter_by(party=username, revoked_at=None)
    revoked = tx.execute(theirs.values(revoked_at=tx.now)).rowcount
    for user in users.every(tx):
        if user.party == username:
            users.remove(tx, user.name, actor=actor)
    tx.execute(delete(providers.table).filter_by(username=username))
    tx.notify(PROVIDERS_CHANGED)
    audit.record_change(
        tx, before, None, actor=actor, action="provider.remove", subject=username, tokens_revoked=revoked
    )


def _lost_logins(tx: Transaction, provider: str) -> Iterator[str]:
    yield f"{provider} can no longer log in to the SOAP services."
    yield from tokens.revocations(tx, tokens.table.c.party == provider)
    yield from (f"The console user {it.name} is removed." for it in users.every(tx) if it.party == provider)


def remove_bm_unit(tx: Transaction, name: str, *, actor: str) -> None:
    what = f"the BM unit {name}"
    before = bm_editable.unit(name).locked_values(tx)
    _lock(tx, units.table.c.name, name, missing=f"there is no BM unit {name}")
    history = list(_tables_with(tx, name, _referring_to(units.table, ())))
    history += ["price limits"] * any(
        name in each.limits for each in event_repository.list_directions_during(tx, Span(LONG_AGO, NEVER))
    )
    if history:
        raise _has_history(what, history)
    if within := [each.name for each in margin_repository.list_boundaries(tx).values() if name in each.units]:
        raise _in_use(what, "is in the boundary", within)
    if links := [
        each.name for each in margin_repository.list_interconnectors(tx).values() if name in chain(*each.users)
    ]:
        raise _in_use(what, "uses the interconnector", links)
    _close_alarms(tx, name, party=units.get(tx, name).agent)
    tx.execute(delete(units.table).filter_by(name=name))
    audit.record_change(tx, before, None, actor=actor, action="bm_unit.remove", subject=name)


def remove_bm_agent(tx: Transaction, name: str, *, actor: str) -> None:
    what = f"the trading agent {name}"
    before = bm_editable.agent(name).locked_values(tx)
    _lock(tx, agents.table.c.name, name, missing=f"there is no trading agent {name}")
    if held := sorted(units.of_agent(tx, name)):
        raise _in_use(what, "has the BM unit", held)
    if history := list(_tables_with(tx, name, _referring_to(agents.table, [paces.table]))):
        raise _has_history(what, history)
    paces.forget(tx, name)
    tx.execute(delete(agents.table).filter_by(name=name))
    tx.notify(AGENTS_CHANGED)
    audit.record_change(tx, before, None, actor=actor, action="bm_agent.remove", subject=name)


def _is_in_a_run(tx: Transaction, contract_id: str) -> bool:
    """A run that has a contract has it on the run's own first date, or on the first date of one of its terms."""
    starts = list(tx.scalars(select(tenures.table.c.start_date).filter_by(contract_id=contract_id)))
    later = select(*runs.table.c["id", "first_date"]).where(runs.table.c.last_date >= min(starts))
    own, held = runs.accounts.c, exists().where(runs.accounts.c.contract_id == contract_id)
    return any(
        tx.scalar(select(held.where(own.run_id == run, own.date.in_([first, *starts]))))
        for run, first in tx.execute(later).all()
    )


def _lock(tx: Transaction, key: Column[Any], name: str, *, missing: str) -> None:
    """Lock a row, so that nothing can begin to refer to it. Raise `NotFound` if there is none."""
    if tx.scalar(select(key).where(key == name).with_for_update()) is None:
        raise NotFound(missing)


def _referring_to(register: Table, spared: Collection[Table]) -> list[Column[Any]]:
    keys = (key for table in metadata.sorted_tables if table not in spared for key in table.foreign_keys)
    return [key.parent for key in keys if key.references(register)]


def _tables_with(tx: Transaction, name: str, columns: list[Column[Any]]) -> Iterator[str]:
    """Yield, in words, each table that has this name in one of these columns."""
    for column in columns:
        if _holds(tx, column, name):
            yield column.table.name.replace("bm_layers", "unit data").removeprefix("bm_").replace("_", " ")


def _holds(tx: Transaction, column: Column[Any], name: str) -> bool:
    return bool(tx.scalar(select(exists().where(column == name))))


def _close_alarms(tx: Transaction, subject: str, *, party: str) -> None:
    for alarm in alarms.list_open(tx, subjects=[subject]):
        if alarm.party == party:  # A contract and a BM unit may share a name.
            alarms.clear_alarm(tx, alarm)


def _has_history(what: str, kinds: list[str]) -> Refused:
    return Refused(f"{what} has a history ({', '.join(kinds)}), so it must be kept", reasons=["has_history"])


def _in_use(what: str, relation: str, names: list[str]) -> Refused:
    more = f" and {len(names) - 1:,} more" * (len(names) > 1)
    return Refused(f"{what} cannot be removed while it {relation} {names[0]}{more}", reasons=["in_use"])
