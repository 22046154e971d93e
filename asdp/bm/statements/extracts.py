"""The Balancing Mechanism's extracts, each of which is live or from a run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import chain, groupby
from operator import attrgetter
from typing import Any, NamedTuple, get_type_hints

from asdp.bm.statements.days import Days, Selection
from asdp.bm.statements.rules.changes import Change, Figures
from asdp.bm.statements.rules.rows import Cashflow, Delivery, StackAction, SystemPrice
from asdp.bm.statements.stored_days import StoredDay
from asdp.core.db.database import Transaction
from asdp.core.files.export import AGREED, COUNT, MONEY, TEXT, Columns, ColumnType, ExportRow
from asdp.core.files.extracts import Contents, Extract, ExtractScope
from asdp.core.files.pulls import Part, Version, Versions
from asdp.reporting.fields import column_type

_OF_THE_MARKET = ("run", "final")
_OF_UNITS = (*_OF_THE_MARKET, "agent", "unit")
_AS_GIVEN = {"offer_price", "bid_price", "loss_multiplier"}

_NamedRows = Iterator[tuple[str, Iterable[ExportRow]]]
"""A day's parts: each one's name, and its rows."""


class _Table(NamedTuple):
    columns: Columns
    filters: Sequence[str]
    divide: Callable[[Selection, StoredDay], _NamedRows]


def _columns(row: type) -> dict[str, ColumnType]:
    """Return a column for each of a row's fields."""
    types = {name: column_type(hint) for name, hint in get_type_hints(row).items()}
    return (
        types
        | {name: MONEY for name in types if name.endswith("_gbp")}
        | dict.fromkeys(types.keys() & _AS_GIVEN, AGREED)
    )


def _prices(_: Selection, day: StoredDay) -> _NamedRows:
    return ((str(row.settlement_period), [row]) for row in day.prices.rows)


def _stack(_: Selection, day: StoredDay) -> _NamedRows:
    return ((str(row.settlement_period), day.get_stack(row.settlement_period)) for row in day.prices.rows)


def _by_unit(rows: Iterable[Any]) -> Iterator[tuple[str, Iterable[Any]]]:
    return ((f"{agent}/{unit}", list(own)) for (agent, unit), own in groupby(rows, attrgetter("agent", "unit")))


def _cashflows(_: Selection, day: StoredDay) -> _NamedRows:
    return _by_unit(chain.from_iterable(rows.cashflows for rows in day.list_agents_rows()))


def _non_delivery(_: Selection, day: StoredDay) -> _NamedRows:
    return _by_unit(chain.from_iterable(rows.deliveries for rows in day.list_agents_rows()))


def _changes(selection: Selection, day: StoredDay) -> _NamedRows:
    def to_row(change: Change) -> ExportRow:
        earlier, why = selection.earlier_runs[day.date], "; ".join(change.causes)
        return *change[:4], earlier, change.difference_gbp, why, *change.after, *change.before

    for name, changes in _by_unit(selection.list_changes(day)):
        own = list(changes)
        yield name if own[0].unit else "prices", map(to_row, own)


_KEY = dict(list(_columns(Cashflow).items())[:4])
_COMPARED = _columns(Figures)
_CHANGES = {**_KEY, "earlier_run": COUNT, "difference_gbp": MONEY, "why": TEXT, **_COMPARED}
_TABLES = {
    "bm_prices": _Table(_columns(SystemPrice), _OF_THE_MARKET, _prices),
    "bm_stack": _Table(_columns(StackAction), _OF_THE_MARKET, _stack),
    "bm_cashflows": _Table(_columns(Cashflow), _OF_UNITS, _cashflows),
    "bm_non_delivery": _Table(_columns(Delivery), _OF_UNITS, _non_delivery),
    "bm_changes": _Table(_CHANGES | {f"earlier_{name}": kind for name, kind in _COMPARED.items()}, _OF_UNITS, _changes),
}
OPEN_TO_AGENTS = [name for name, table in _TABLES.items() if "agent" in table.filters]


def list_extracts(days: Days) -> dict[str, Extract]:
    return {name: Extract(partial(_read, days, table), table.filters) for name, table in _TABLES.items()}


def _read(days: Days, table: _Table, tx: Transaction, scope: ExtractScope) -> Contents:
    selection = Selection(tx, days, scope)
    run = selection.run

    def list_parts(first: date, last: date) -> Iterator[Part]:
        for day in selection.list_days(first, last):
            yield from (Part(day.date, name, rows) for name, rows in table.divide(selection, day))

    def find_version(day: date) -> Version:
        own = f"run {run.id} of {run.made_at}" if run else days.hash_inputs(tx, day)
        return Version(f"{own}/{selection.earlier_runs.get(day)}" if table.divide is _changes else own)

    def find_versions(_: Versions) -> Versions:
        return {day: find_version(day) for day in selection.dates}

    return Contents(
        table.columns,
        chain.from_iterable(part.rows for part in list_parts(scope.first, scope.last)),
        run=run.id if run else None,
        has_run_column=True,
        list_parts=list_parts,
        find_versions=find_versions,
    )
