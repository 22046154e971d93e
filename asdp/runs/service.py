"""Make a settlement run, which freezes every market's figures for a range of dates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, ClassVar, NamedTuple

from sqlalchemy import Column

from asdp.core.db.database import Database, Transaction
from asdp.core.db.installation import until_reset
from asdp.core.errors import Busy, Refused
from asdp.core.files.extracts import ExtractScope
from asdp.core.monitoring import audit
from asdp.core.recovery import RecoveryHooks
from asdp.core.settings import Settings
from asdp.runs import repository
from asdp.runs.repository import MarketSummary
from asdp.runs.repository import SettlementRun as SettlementRun
from asdp.runs.repository import WholeRun as WholeRun
from asdp.runs.repository import get_run as get_run
from asdp.runs.repository import list_runs as list_runs
from asdp.runs.sources import RunSource, RunTotals

Sources = Sequence[RunSource[Any]]

_LOCK = "settlement run"
_ROWS_PER_DELETE = 200


class MarketInRun(NamedTuple):
    """One market's part of a run."""

    source: RunSource[Any]
    run: SettlementRun[MarketSummary]
    totals: RunTotals


def create_run(
    database: Database, sources: Sources, first: date, last: date, *, note: str, final: bool = False, actor: str
) -> WholeRun:
    """Settle a range of dates, and return the finished run.

    It reads one snapshot of the database, and writes in short transactions, so that messages are received meanwhile.
    """
    scope = ExtractScope(first, last)
    database.query(_check_can_settle, sources, scope, final=final)
    with database.try_lock(_LOCK) as locked:
        if not locked:
            raise Busy("another run is being made: try again when it is done")
        run_id = database.commit(_begin, scope, note=note, actor=actor)
        try:
            with until_reset(database.clock), database.read() as snapshot:
                summaries = {source.runs.name: source.freeze(snapshot, database, scope, run_id) for source in sources}
            with database.write() as tx:
                if not repository.finish_run(tx, run_id, summaries):
                    raise Busy("the run lost its lock in the store, and was abandoned: try again")
                audit.record(tx, actor=actor, action="run.make", subject=f"run {run_id}", first=first, last=last)
                return repository.get_run(tx, run_id)
        except BaseException:
            database.commit(repository.abandon_unfinished, only=run_id)
            for _ in _delete_abandoned_days(database):
                pass
            database.commit(repository.delete_if_abandoned, run_id)
            raise


def list_markets(sources: Sources, run: WholeRun) -> list[MarketInRun]:
    """Return each market's part of a run, as staff see it."""
    found = ((source, source.runs.within(run)) for source in sources)
    return [MarketInRun(source, own, source.totals(own.summary)) for source, own in found if own]


def list_markets_for_provider(tx: Transaction, sources: Sources, run: WholeRun, provider: str) -> list[MarketInRun]:
    """Return the parts of a run that a provider may see, with only its own figures."""
    return [
        MarketInRun(source, replace(own, made_by="", note="", summary=summary), source.totals(summary))
        for source, own, _ in list_markets(sources, run)
        if (summary := source.summarise_for_provider(tx, own, provider))
    ]


def delete_killed_runs(database: Database) -> Iterator[None]:
    """Delete the days of any run that will never be finished, and yield after each batch."""
    if database.query(repository.any_unfinished):
        with database.try_lock(_LOCK) as locked:
            if locked:  # So no run is being made.
                database.commit(repository.abandon_unfinished)
    yield from _delete_abandoned_days(database)


class RunsRecovery(RecoveryHooks):
    numbers_per_minute: ClassVar[Mapping[Column[Any], int]] = {repository.runs_table.c.id: 1}

    def delete_expired(self, database: Database, settings: Settings) -> Iterator[None]:
        return delete_killed_runs(database)


def _delete_abandoned_days(database: Database) -> Iterator[None]:
    while run_id := database.query(repository.first_abandoned):
        database.commit(repository.delete_some_days, run_id, _ROWS_PER_DELETE)
        yield


def _check_can_settle(tx: Transaction, sources: Sources, scope: ExtractScope, *, final: bool) -> None:
    if tx.now < scope.span.end:
        raise Refused(f"{scope.last} is not over, and a run takes whole days", reasons=["not_over"])
    if not any(source.has_anything(tx, scope) for source in sources):
        why = " and ".join(source.nothing_to_settle for source in sources)
        raise Refused(f"{why} from {scope.first} to {scope.last}", reasons=["no_contract"])
    for source in sources if final else ():
        source.require_final(tx, scope)


def _begin(tx: Transaction, scope: ExtractScope, *, note: str, actor: str) -> int:
    repository.abandon_unfinished(tx)
    return repository.begin_run(tx, scope.first, scope.last, note=note, actor=actor)
