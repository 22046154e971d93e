"""Settlement runs, and what each has frozen of each market."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Generic, TypeVar, cast

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json
from sqlalchemy import Column, Date, ForeignKey, LargeBinary, Table, Text
from sqlalchemy.sql.expression import bindparam, delete, exists, func, or_, select, tuple_, update

from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import AnyRow, Page, select_by_keys
from asdp.core.db.removal import foreign_keys_to
from asdp.core.errors import Invalid, NotFound
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP

# A run has no `summary` until all its days are stored, and until then it is hidden.
runs_table = Table(
    "runs",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
    Column("made_at", Instant, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("summary", Text),
)
_runs = runs_table.c
# A market chooses its parts' names and their content. It may have a table of its own instead, that refers to `runs`.
parts_table = Table(
    "run_parts",
    metadata,
    Column("run_id", Serial, ForeignKey(_runs.id), primary_key=True, autoincrement=False),
    Column("market", Text, primary_key=True),
    Column("date", Date, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)
_parts = parts_table.c
_ABANDONED = ""
"""The `summary` of a run that will never be finished.

Only the run's own maker deletes its row. A node that seemed to be dead may still be adding days under that number.
"""
_finished = _runs.summary != _ABANDONED
_select_parts = select(*_parts["name", "content"]).where(
    _parts.run_id == bindparam("run"), _parts.market == bindparam("of_market"), _parts.date == bindparam("day")
)
_FIRST_MARKET = "stor"
"""The only market in a run that was made before 0.2.0, whose `summary` names none."""


@dataclass(kw_only=True)
class MarketSummary:
    """How a run differs from earlier runs in one market. A market's subclass adds its totals.

    It is stored as JSON, so field names must not change.
    """

    compared_with: dict[date, int]
    """For each date that had been settled before, the run that last did so."""
    changed_periods: int = 0
    difference_gbp: Decimal = ZERO_GBP
    added_gbp: Decimal | None = None
    """The money on dates that no run had settled before. None in a run that did not record this."""


S = TypeVar("S")
Summary = TypeVar("Summary", bound=MarketSummary)


@dataclass(frozen=True, kw_only=True)
class SettlementRun(Generic[S]):
    id: int
    first_date: date
    last_date: date
    made_at: datetime
    made_by: str
    note: str
    summary: S

    @property
    def added_days(self: "SettlementRun[Summary]") -> int:
        """The number of its dates that no run had settled before."""
        return (self.last_date - self.first_date).days + 1 - len(self.summary.compared_with)


WholeRun = SettlementRun[Mapping[str, Any]]
"""A run with each market's summary as it is stored, by the market's name."""


def begin_run(tx: Transaction, first: date, last: date, *, note: str, actor: str) -> int:
    """Store an unfinished run, and return its number."""
    row = {"first_date": first, "last_date": last, "made_at": tx.now, "made_by": actor, "note": note}
    tx.advisory_lock("run numbers")
    number = restores.next_number(tx, runs_table.name, tx.scalar(select(func.max(_runs.id))))
    tx.execute(runs_table.insert().values(id=number, **row))
    return number


def finish_run(tx: Transaction, run_id: int, summaries: Mapping[str, MarketSummary]) -> bool:
    """Show a run. Return False if it has been abandoned."""
    unfinished = update(runs_table).filter_by(id=run_id, summary=None)
    return bool(tx.execute(unfinished.values(summary=to_json({"markets": summaries}).decode())).rowcount)


def any_unfinished(tx: Transaction) -> bool:
    return bool(tx.scalar(select(exists().where(_runs.summary.is_(None)))))


def abandon_unfinished(tx: Transaction, only: int | None = None) -> None:
    """Mark each unfinished run, or only one, as a run that will never be finished."""
    abandon = update(runs_table).filter_by(summary=None).values(summary=_ABANDONED)
    tx.execute(abandon if only is None else abandon.filter_by(id=only))


def first_abandoned(tx: Transaction) -> int | None:
    """Return the first abandoned run that still has days to delete."""
    has_days = or_(*(exists().where(column == _runs.id) for column in foreign_keys_to(runs_table, ())))
    run_id: int | None = tx.scalar(select(func.min(_runs.id)).where(_runs.summary == _ABANDONED, has_days))
    return run_id


def delete_some_days(tx: Transaction, run_id: int, limit: int) -> None:
    """Delete up to `limit` of an abandoned run's rows from each table that refers to it."""
    abandoned = select(_runs.id).filter_by(id=run_id, summary=_ABANDONED)
    if tx.scalar(abandoned.with_for_update()) is None:
        return  # Its maker has deleted it, and its number may be in use again.
    for column in foreign_keys_to(runs_table, ()):
        key = list(column.table.primary_key)
        some = select(*key).where(column == run_id).limit(limit).correlate(None)
        tx.execute(delete(column.table).where(tuple_(*key).in_(some)))


def delete_if_abandoned(tx: Transaction, run_id: int) -> None:
    """Delete an abandoned run that has no days left, which frees its number."""
    tx.execute(delete(runs_table).filter_by(id=run_id, summary=_ABANDONED))


def get_run(tx: Transaction, run_id: int) -> WholeRun:
    row = tx.execute(select(runs_table).where(_finished).filter_by(id=run_id)).first()
    if row is None:
        raise NotFound(f"there is no run {run_id}")
    return _to_run(row)


def list_runs(tx: Transaction, page: Page, *, first_by: date = date.max, last_from: date = date.min) -> list[WholeRun]:
    """Return a page of runs, newest first, that start by `first_by` and end on or after `last_from`."""
    query = select(runs_table).where(_finished, _runs.first_date <= first_by, _runs.last_date >= last_from)
    return [_to_run(row) for row in tx.execute(page.apply(query, _runs.id))]


def _to_run(row: AnyRow) -> WholeRun:
    stored = from_json(row.summary)
    return SettlementRun(**{**row._asdict(), "summary": stored.get("markets", {_FIRST_MARKET: stored})})


class MarketRuns(Generic[Summary]):
    """The runs as one market sees them. A run that was made before the market existed is not among them."""

    def __init__(self, name: str, title: str, summary: type[Summary]) -> None:
        """`name` is stored, and is the market's key in the API. `title` is for people."""
        self.name = name
        self.title = title
        self._summary = TypeAdapter(summary)

    def within(self, run: WholeRun) -> SettlementRun[Summary] | None:
        """Return a run with only this market's summary, if it has one."""
        if self.name not in run.summary:
            return None
        summary = self._summary.validate_python(run.summary[self.name])
        return replace(cast(SettlementRun[Summary], run), summary=summary)

    def get_run(self, tx: Transaction, run_id: int) -> SettlementRun[Summary]:
        if (run := self.within(get_run(tx, run_id))) is None:
            raise Invalid(f"run {run_id} was made by a release that did not settle {self.title}: make another")
        return run

    def list_runs(
        self, tx: Transaction, page: Page, *, first_by: date = date.max, last_from: date = date.min
    ) -> list[SettlementRun[Summary]]:
        """Return a page of runs, newest first, that start by `first_by` and end on or after `last_from`."""
        return list(filter(None, map(self.within, list_runs(tx, page, first_by=first_by, last_from=last_from))))

    def get_selected_run(self, tx: Transaction, scope: ExtractScope) -> SettlementRun[Summary] | None:
        """Return the run that a scope names, if any. Raise unless it covers all the scope's dates."""
        if scope.run == "latest":
            if not (covering := list_runs(tx, Page(1), first_by=scope.first, last_from=scope.last)):
                overlapping = list_runs(tx, Page(1), first_by=scope.last, last_from=scope.first)
                nearest = "".join(f": run {it.id} covers only {it.first_date} to {it.last_date}" for it in overlapping)
                raise NotFound(f"no run covers {scope.first} to {scope.last}{nearest}")
            return self.within(covering[0]) or self.get_run(tx, covering[0].id)
        run = None if scope.run is None else self.get_run(tx, scope.run)
        if run and not run.first_date <= scope.first <= scope.last <= run.last_date:
            raise Invalid(f"run {run.id} covers only {run.first_date} to {run.last_date}")
        return run

    def earlier_runs(
        self, tx: Transaction, run: SettlementRun[Summary] | None, dates: Sequence[date]
    ) -> dict[date, int]:
        """Return, for each of these dates that was settled before a run or before now, the run that last did so."""
        earlier = run.summary.compared_with if run else dict(self._list_latest(tx, set(dates)))
        return {day: earlier[day] for day in dates if day in earlier}

    def _list_latest(self, tx: Transaction, dates: set[date]) -> Iterator[tuple[date, int]]:
        if not dates:
            return
        touching = (_finished, _runs.first_date <= max(dates), _runs.last_date >= min(dates))
        rows = tx.execute(select(*_runs["id", "first_date", "last_date"]).where(*touching).order_by(_runs.id.desc()))
        for run_id, first, last in rows.all():
            if (covered := {day for day in dates if first <= day <= last}) and self.name in get_run(tx, run_id).summary:
                dates -= covered
                yield from ((day, run_id) for day in covered)

    def add_parts(self, tx: Transaction, run_id: int, day: date, parts: Iterable[tuple[str, bytes]]) -> None:
        """Store some of a date's parts, each as its name and its content."""
        key = {"run_id": run_id, "market": self.name, "date": day}
        tx.execute(parts_table.insert(), [key | {"name": name, "content": content} for name, content in parts])

    def get_parts(
        self, tx: Transaction, run_id: int, day: date, names: Collection[str] | None = None
    ) -> dict[str, bytes]:
        """Return a date's parts, or those with these names, in order of name."""
        key = {"run": run_id, "of_market": self.name, "day": day}
        if names is None:
            return dict(sorted(map(tuple, tx.execute(_select_parts, key))))
        return dict(sorted(map(tuple, select_by_keys(tx, _select_parts, _parts.name, among=names, **key))))
