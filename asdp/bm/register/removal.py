"""Remove a trading agent or a BM unit that was registered by mistake and has no history."""

from itertools import chain

from sqlalchemy import delete

from asdp.bm.events import repository as event_repository
from asdp.bm.gateway.repository import paces
from asdp.bm.margin import repository as margin_repository
from asdp.bm.register import editable as bm_editable
from asdp.bm.register.registration import AGENTS_CHANGED
from asdp.bm.register.repository import agents, units
from asdp.core.db.database import Transaction
from asdp.core.db.removal import (
    close_alarms,
    foreign_keys_to,
    has_history_error,
    in_use_error,
    lock_row,
    tables_holding,
)
from asdp.core.monitoring import audit
from asdp.time.span import LONG_AGO, NEVER, Span


def remove_bm_unit(tx: Transaction, name: str, *, actor: str) -> None:
    what = f"the BM unit {name}"
    before = bm_editable.unit(name).locked_values(tx)
    lock_row(tx, units.table.c.name, name, missing=f"there is no BM unit {name}")
    history = list(tables_holding(tx, name, foreign_keys_to(units.table, ())))
    history += ["price limits"] * any(
        name in each.limits for each in event_repository.list_directions_during(tx, Span(LONG_AGO, NEVER))
    )
    if history:
        raise has_history_error(what, history)
    if within := [each.name for each in margin_repository.list_boundaries(tx).values() if name in each.units]:
        raise in_use_error(what, "is in the boundary", within)
    if links := [
        each.name for each in margin_repository.list_interconnectors(tx).values() if name in chain(*each.users)
    ]:
        raise in_use_error(what, "uses the interconnector", links)
    close_alarms(tx, name, party=units.get(tx, name).agent)
    tx.execute(delete(units.table).filter_by(name=name))
    audit.record_change(tx, before, None, actor=actor, action="bm_unit.remove", subject=name)


def remove_bm_agent(tx: Transaction, name: str, *, actor: str) -> None:
    what = f"the trading agent {name}"
    before = bm_editable.agent(name).locked_values(tx)
    lock_row(tx, agents.table.c.name, name, missing=f"there is no trading agent {name}")
    if held := sorted(units.of_agent(tx, name)):
        raise in_use_error(what, "has the BM unit", held)
    if history := list(tables_holding(tx, name, foreign_keys_to(agents.table, [paces.table]))):
        raise has_history_error(what, history)
    paces.forget(tx, name)
    tx.execute(delete(agents.table).filter_by(name=name))
    tx.notify(AGENTS_CHANGED)
    audit.record_change(tx, before, None, actor=actor, action="bm_agent.remove", subject=name)
