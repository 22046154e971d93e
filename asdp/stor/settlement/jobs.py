"""Work out recent contract-days before they are asked for.

This is not a `Job`, because every node has its own cache, and no result depends on it.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

import structlog

from asdp.core.concurrency.priority import Priority, checkpoint, running_at
from asdp.core.concurrency.tasks import batched, in_background
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.repository import inputs
from asdp.stor.settlement.service import kept_days
from asdp.time.days import SettlementDay

_MOST_DAYS = 62
_MOST_CONTRACTS = 1000
_SHARE = 0.9
"""The share of the cache that it fills. With none to spare, each round would push out the days that it needs next."""
_CONTRACTS_PER_READ = 10
_INTERVAL_S = 600
_PAUSE_S = 2
"""How long it waits after the node has started, and after a request has used the cache."""

_log = structlog.get_logger()


def keeping_days(database: Database, *, ahead: bool) -> AbstractAsyncContextManager[None]:
    """Keep the days that requests work out and, with `ahead`, work out recent ones while the block runs."""
    cache = kept_days.start_keeping(database)
    return in_background(_keep_recent_days(database, cache)) if ahead else nullcontext()


async def _keep_recent_days(database: Database, cache: kept_days.DayCache) -> None:
    """Every ten minutes, put the last two months in the cache, or as many of their last days as fit."""
    task = asyncio.current_task()
    assert task
    clock = database.clock
    await _pause()
    while True:
        try:
            with suppress(Unavailable), running_at(Priority.BACKGROUND, is_abandoned=task.done):
                days, contract_ids = await database.query_async(choose_recent, cache)
                for batch in batched(contract_ids, _CONTRACTS_PER_READ):
                    while clock.jump or clock.speed > 1 or time.monotonic() < cache.asked_at + _PAUSE_S:
                        await _pause()
                    await database.query_async(keep_days, days, batch)
        except Exception:
            _log.exception("working out recent settlement days failed")
        await asyncio.sleep(_INTERVAL_S)


async def _pause() -> None:
    await asyncio.sleep(_PAUSE_S)


def choose_recent(tx: Transaction, cache: kept_days.DayCache) -> tuple[list[SettlementDay], list[str]]:
    """Return the days and the contracts that are to be kept. A very large fleet has none."""
    today = SettlementDay.containing(tx.now)
    days = list((today - _MOST_DAYS).through(today - 1))
    contract_ids = inputs.contracts_in_term(tx, days[0].date, days[-1].date)
    if not 0 < len(contract_ids) <= _MOST_CONTRACTS:
        return [], []
    fitting = int(cache.count_fitting() * _SHARE) // len(contract_ids)
    return days[-max(fitting, 1) :], contract_ids


def keep_days(tx: Transaction, days: Sequence[SettlementDay], contract_ids: Sequence[str]) -> None:
    """Put these contracts' days in the cache, with their lines of CSV."""
    histories = contract_repository.get_histories(tx, contract_ids)
    keep_csv = extract_tables.csv_keeper()
    for day in kept_days.list_days(tx, days, histories, kept_days.Detail.FILED):
        keep_csv(day)
        checkpoint()  # A day with no dispatch makes no query.
