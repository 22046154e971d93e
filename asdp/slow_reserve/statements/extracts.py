"""Slow Reserve's extracts, each of which is live or from a run."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import partial
from itertools import chain, groupby
from operator import attrgetter

from asdp.core.db.database import Transaction
from asdp.core.files.export import AGREED, COUNT, DATE, FIGURE, MONEY, TEXT, TIME, Columns, ExportRow
from asdp.core.files.extracts import Contents, Extract, ExtractScope
from asdp.core.files.pulls import Part, Version, Versions
from asdp.slow_reserve.statements.rows import Change, WindowRow
from asdp.slow_reserve.statements.selection import Selection

_FILTERS = ("run", "final", "agent", "unit")
_NOT_TEXT = {
    "day": DATE,
    "window": COUNT,
    "window_start": TIME,
    "contracted_mw": AGREED,
    "clearing_price": AGREED,
    "availability_gbp": MONEY,
    "lost_gbp": MONEY,
    "instructed_mwh": FIGURE,
    "delivered_mwh": FIGURE,
    "settlement_date": DATE,
    "settlement_period": COUNT,
}
_WINDOWS = {name: _NOT_TEXT.get(name, TEXT) for name in WindowRow._fields}
_KEY = ("unit", "product", "day", "window", "window_start", "agent", "settlement_date", "settlement_period")
_COMPARED = ("verdict", "contracted_mw", "clearing_price", "defaults", "availability_gbp", "lost_gbp")
_CHANGES = {
    **{name: _WINDOWS[name] for name in _KEY},
    "earlier_run": COUNT,
    "difference_gbp": MONEY,
    "why": TEXT,
    **{f"{prefix}{name}": _WINDOWS[name] for prefix in ("", "earlier_") for name in _COMPARED},
}

_Divide = Callable[[Selection, date], Iterator[tuple[tuple[str, str], Sequence[ExportRow]]]]
"""Yields each agent and unit of a date, with its rows."""


def _windows(selection: Selection, day: date) -> Iterator[tuple[tuple[str, str], Sequence[ExportRow]]]:
    return ((key, list(own)) for key, own in groupby(selection.list_rows(day), attrgetter("agent", "unit")))


def _changes(selection: Selection, day: date) -> Iterator[tuple[tuple[str, str], Sequence[ExportRow]]]:
    def to_row(change: Change) -> ExportRow:
        sides = (row and getattr(row, name) for row in (change.after, change.before) for name in _COMPARED)
        why = "; ".join(change.causes)
        return *attrgetter(*_KEY)(change.row), selection.earlier_runs[day], change.difference_gbp, why, *sides

    changes = selection.list_changes(day, selection.list_rows(day)) if day in selection.earlier_runs else ()
    return ((key, list(map(to_row, own))) for key, own in groupby(changes, attrgetter("row.agent", "row.unit")))


def _read(columns: Columns, divide: _Divide, tx: Transaction, scope: ExtractScope) -> Contents:
    selection = Selection(tx, scope)
    run = selection.run

    def list_parts(first: date, last: date) -> Iterator[Part]:
        for day in selection.dates:
            if first <= day <= last:
                yield from (Part(day, "/".join(key), rows) for key, rows in divide(selection, day))

    def find_versions(_: Versions) -> Versions:
        return dict.fromkeys(selection.dates, Version(f"run {run.id} of {run.made_at}")) if run else {}

    return Contents(
        columns,
        chain.from_iterable(part.rows for part in list_parts(scope.first, scope.last)),
        run=run.id if run else None,
        has_run_column=True,
        list_parts=list_parts,
        find_versions=find_versions,
    )


EXTRACTS = {
    "slow_reserve_windows": Extract(partial(_read, _WINDOWS, _windows), _FILTERS),
    "slow_reserve_changes": Extract(partial(_read, _CHANGES, _changes), _FILTERS),
}
