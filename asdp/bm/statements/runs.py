"""The Balancing Mechanism's part in a settlement run."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from asdp.bm.register import repository as register_repository
from asdp.bm.statements.days import Days, final_at, require_final
from asdp.bm.statements.rules.rows import Totals
from asdp.bm.statements.stored_days import BM_RUNS, BmSummary, open_parts
from asdp.core.db.database import Database, Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP, format_count
from asdp.runs.sources import RunSource, RunTotals
from asdp.time.days import SETTLEMENT_PERIOD


class BmRunSource(RunSource[BmSummary]):
    runs = BM_RUNS
    nothing_to_settle = "no BM unit was registered"
    changes_extract = "bm_changes"

    def __init__(self, days: Days) -> None:
        self.days = days

    def has_anything(self, tx: Transaction, scope: ExtractScope) -> bool:
        began = register_repository.first_registered(tx)
        return began is not None and began < scope.span.end

    def require_final(self, tx: Transaction, scope: ExtractScope) -> None:
        if self.has_anything(tx, scope):
            require_final(tx, scope)

    def freeze(self, snapshot: Transaction, database: Database, scope: ExtractScope, run_id: int) -> BmSummary:
        earlier = BM_RUNS.earlier_runs(snapshot, None, scope.dates)
        totals: dict[date, Totals] = {}
        starts, changed, difference = [], set(), ZERO_GBP
        for day in scope.dates if self.has_anything(snapshot, scope) else ():
            parts = self.days.get_parts(snapshot, day)
            self.store_parts(database, run_id, day, parts.items())
            stored = open_parts(day, parts)
            totals[day] = Totals.of([line.totals for line in stored.lines])
            starts += [row.start for row in stored.prices.rows]
            if day in earlier and (before := BM_RUNS.get_parts(snapshot, earlier[day], day)) != parts:
                for change in stored.list_changes(open_parts(day, before)):
                    changed.add((day, change.settlement_period))
                    difference += change.difference_gbp
        total = Totals.of(totals.values())
        return BmSummary(
            compared_with=earlier,
            changed_periods=len(changed),
            difference_gbp=difference,
            added_gbp=Totals.of(own for day, own in totals.items() if day not in earlier).gbp,
            periods=len(starts),
            provisional_periods=sum(snapshot.now < final_at(start + SETTLEMENT_PERIOD) for start in starts),
            unit_periods=total.periods,
            not_judged_periods=total.not_judged_periods,
            offer_gbp=total.offer_gbp,
            bid_gbp=total.bid_gbp,
            non_delivery_gbp=total.non_delivery_gbp,
        )

    def totals(self, summary: BmSummary) -> RunTotals:
        amounts = {name: getattr(summary, name) for name in ("offer_gbp", "bid_gbp", "non_delivery_gbp")}
        notes = []
        if summary.not_judged_periods:
            share = f"{summary.not_judged_periods:,} of {format_count(summary.unit_periods, 'unit period')}"
            notes.append(f"Non-delivery is not judged in {share}, for want of a metered volume.")
        return RunTotals(summary.periods, summary.provisional_periods, amounts, notes)


def get_days(sources: Sequence[RunSource[Any]]) -> Days:
    """Return the platform's `Days`, given `Markets.run_sources`."""
    return next(source.days for source in sources if isinstance(source, BmRunSource))
