"""Work out recent contract-days before they are asked for.

This is not a `Job`, because every node has its own cache, and no result depends on it.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

import structlog

from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.concurrency.tasks import batched, in_background
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.repository import inputs
from asdp.stor.settlement.service import kept_days
from asdp.time.days import SettlementDay

_MOST_DAYS = 62
_FEWEST_DAYS = 31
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
    """Every ten minutes, put the last two months in the cache. A fleet too large for a month to fit is left out."""
    task = asyncio.current_task()
    assert task
    await asyncio.sleep(_PAUSE_S)
    while True:
        try:
            with suppress(Unavailable), running_at(Priority.BACKGROUND, is_abandoned=task.done):
                days, contract_ids = await database.query_async(choose_recent)
                for batch in batched(contract_ids, _CONTRACTS_PER_READ):
                    while time.monotonic() < cache.asked_at + _PAUSE_S:  # noqa: ASYNC110  It is set by other threads.
                        await asyncio.sleep(_PAUSE_S)
                    await database.query_async(keep_days, days, batch)
        except Exception:
            _log.exception("working out recent settlement days failed")
        await asyncio.sleep(_INTERVAL_S)


def choose_recent(tx: Transaction) -> tuple[list[SettlementDay], list[str]]:
    """Return the days and the contracts that are to be kept."""
    today = SettlementDay.containing(tx.now)
    days = list((today - _MOST_DAYS).through(today - 1))
    contract_ids = inputs.contracts_in_term(tx, days[0].date, days[-1].date)
    fitting = kept_days.MAX_DAYS // max(len(contract_ids), 1)
    return days[-fitting:], contract_ids if fitting >= _FEWEST_DAYS else []


def keep_days(tx: Transaction, days: Sequence[SettlementDay], contract_ids: Sequence[str]) -> None:
    histories = contract_repository.get_histories(tx, contract_ids)
    extract_tables.keep_csv(kept_days.list_days(tx, days, histories, kept_days.Detail.FILED))
