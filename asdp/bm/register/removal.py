"""Remove a trading agent or a BM unit that was registered by mistake and has no history."""

from collections.abc import Iterable
from itertools import chain

from asdp.bm.acceptances.repository import acceptances_table
from asdp.bm.events import repository as event_repository
from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.margin import repository as margin_repository
from asdp.bm.register import repository, service
from asdp.bm.register.service import AGENTS_CHANGED
from asdp.bm.sandbox_operator import repository as standing_orders
from asdp.core.db import removal
from asdp.core.db.database import Transaction
from asdp.core.db.removal import foreign_keys_to, has_history_error, in_use_error, tables_holding
from asdp.core.monitoring import audit
from asdp.time.span import LONG_AGO, NEVER, Span


def remove_bm_unit(tx: Transaction, name: str, *, actor: str) -> None:
    """Remove a unit. Raise `Refused` if it has history, or a boundary or an interconnector names it."""
    what = f"the BM unit {name}"
    before = service.editable_unit(name).locked_values(tx)
    removal.lock_row(tx, repository.units_table.c.name, name, missing=f"there is no BM unit {name}")
    history = _describe(tables_holding(tx, name, foreign_keys_to(repository.units_table, [standing_orders.table])))
    directions = event_repository.list_directions_during(tx, Span(LONG_AGO, NEVER))
    if any(name in direction.limits for direction in directions):
        history.append("price limits")
    if history:
        raise has_history_error(what, history)
    boundaries = margin_repository.list_boundaries(tx).values()
    if names := [boundary.name for boundary in boundaries if name in boundary.units]:
        raise in_use_error(what, "is in the boundary", names)
    interconnectors = margin_repository.list_interconnectors(tx).values()
    if names := [interconnector.name for interconnector in interconnectors if name in chain(*interconnector.users)]:
        raise in_use_error(what, "uses the interconnector", names)
    removal.close_alarms(tx, name, party=repository.get_unit(tx, name).agent)
    standing_orders.delete_order(tx, name)
    repository.delete_unit(tx, name)
    audit.record_change(tx, before, None, actor=actor, action="bm_unit.remove", subject=name)


def remove_bm_agent(tx: Transaction, name: str, *, actor: str) -> None:
    """Remove an agent. Raise `Refused` if it has a unit or history."""
    what = f"the trading agent {name}"
    before = service.editable_agent(name).locked_values(tx)
    removal.lock_row(tx, repository.agents_table.c.name, name, missing=f"there is no trading agent {name}")
    if units := sorted(repository.list_unit_names(tx, name)):
        raise in_use_error(what, "has the BM unit", units)
    references = foreign_keys_to(repository.agents_table, [gateway_repository.submission_rates_table])
    if history := _describe(tables_holding(tx, name, [*references, acceptances_table.c.agent])):
        raise has_history_error(what, history)
    gateway_repository.delete_submission_rate(tx, name)
    repository.delete_agent(tx, name)
    tx.notify(AGENTS_CHANGED)
    audit.record_change(tx, before, None, actor=actor, action="bm_agent.remove", subject=name)


def _describe(tables: Iterable[str]) -> list[str]:
    return [table.replace("bm layers", "unit data").removeprefix("bm ") for table in tables]
