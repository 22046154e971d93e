"""Remove a trading agent or a BM unit that was registered by mistake and has no history."""

from itertools import chain

from sqlalchemy import delete

from asdp.bm.events import repository as event_repository
from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.margin import repository as margin_repository
from asdp.bm.register import repository, service
from asdp.bm.register.service import AGENTS_CHANGED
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
    before = service.editable_unit(name).locked_values(tx)
    lock_row(tx, repository.units_table.c.name, name, missing=f"there is no BM unit {name}")
    history = list(tables_holding(tx, name, foreign_keys_to(repository.units_table, ())))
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
    close_alarms(tx, name, party=repository.get_unit(tx, name).agent)
    tx.execute(delete(repository.units_table).filter_by(name=name))
    audit.record_change(tx, before, None, actor=actor, action="bm_unit.remove", subject=name)


def remove_bm_agent(tx: Transaction, name: str, *, actor: str) -> None:
    what = f"the trading agent {name}"
    before = service.editable_agent(name).locked_values(tx)
    lock_row(tx, repository.agents_table.c.name, name, missing=f"there is no trading agent {name}")
    if held := sorted(repository.list_unit_names(tx, name)):
        raise in_use_error(what, "has the BM unit", held)
    if history := list(
        tables_holding(tx, name, foreign_keys_to(repository.agents_table, [gateway_repository.submission_rates_table]))
    ):
        raise has_history_error(what, history)
    gateway_repository.delete_submission_rate(tx, name)
    tx.execute(delete(repository.agents_table).filter_by(name=name))
    tx.notify(AGENTS_CHANGED)
    audit.record_change(tx, before, None, actor=actor, action="bm_agent.remove", subject=name)
