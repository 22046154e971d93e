"""Slow Reserve's part in a settlement run, and in a trading agent's statement."""

from dataclasses import replace
from datetime import date

from asdp.core.db.database import Database, Transaction
from asdp.core.errors import NotFound
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP, format_count, format_pounds
from asdp.runs.repository import get_run
from asdp.runs.sources import RunSource, RunTotals
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.service import has_awards, list_awards, settled_at
from asdp.slow_reserve.statements.rows import Totals
from asdp.slow_reserve.statements.selection import RESERVE_RUNS, ReserveSummary, Selection, pack


class ReserveRunSource(RunSource[ReserveSummary]):
    runs = RESERVE_RUNS
    nothing_to_settle = "no Slow Reserve was awarded"
    changes_extract = "slow_reserve_changes"

    def has_anything(self, tx: Transaction, scope: ExtractScope) -> bool:
        return has_awards(tx, scope.span.start) and any(
            it.award.product in list(Product) for it in list_awards(tx, scope.span)
        )

    def require_final(self, tx: Transaction, scope: ExtractScope) -> None:
        Selection(tx, replace(scope, final=True))

    def freeze(self, snapshot: Transaction, database: Database, scope: ExtractScope, run_id: int) -> ReserveSummary:
        selection = Selection(snapshot, scope)
        totals: dict[date, Totals] = {}
        provisional, changed, difference = 0, 0, ZERO_GBP
        for day in selection.dates:
            rows = selection.list_rows(day)
            self.store_parts(database, run_id, day, pack(rows))
            totals[day] = Totals.of_rows(rows)
            provisional += sum(snapshot.now < settled_at(row.window_start) for row in rows)
            changes = selection.list_changes(day, rows)
            changed += len(changes)
            difference += sum(change.difference_gbp for change in changes)
        return ReserveSummary(
            compared_with=selection.earlier_runs,
            changed_periods=changed,
            difference_gbp=difference,
            added_gbp=Totals.of(own for day, own in totals.items() if day not in selection.earlier_runs).gbp,
            totals=Totals.of(totals.values()),
            provisional_windows=provisional,
        )

    def totals(self, summary: ReserveSummary) -> RunTotals:
        return _to_run_totals(summary.totals, summary.provisional_windows)

    def total_for_bm_units(self, tx: Transaction, scope: ExtractScope) -> RunTotals | None:
        if isinstance(scope.run, int) and not RESERVE_RUNS.within(get_run(tx, scope.run)):
            return None
        if scope.run is None and not has_awards(tx, scope.span.start):
            return None
        try:
            selection = Selection(tx, scope)
        except NotFound:  # The agent once had the unit, and had no window of it on these dates.
            return None
        by_date, provisional = [], 0
        for rows in map(selection.list_rows, selection.dates):
            by_date.append(Totals.of_rows(rows))
            provisional += sum(selection.as_of < settled_at(row.window_start) for row in rows)
        totals = Totals.of(by_date)
        return _to_run_totals(totals, provisional) if totals.windows else None


def _to_run_totals(totals: Totals, provisional: int) -> RunTotals:
    notes, of_all = [], format_count(totals.windows, "window")
    if totals.lost_windows:
        notes.append(f"Defaults lost {format_pounds(totals.lost_gbp)}, in {totals.lost_windows:,} of {of_all}.")
    if totals.not_judged_windows:
        share = f"{totals.not_judged_windows:,} of {of_all}"
        notes.append(f"An input is missing in {share}. Their pay is in the total, and could still be lost.")
    amounts = {"paid_gbp": totals.paid_gbp, "not_judged_gbp": totals.not_judged_gbp}
    return RunTotals(totals.windows, provisional, amounts, notes)
