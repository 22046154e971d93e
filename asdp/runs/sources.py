"""`RunSource`, through which a market puts its days and its money in settlement runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import ClassVar, Generic, NamedTuple

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.core.schemas import View
from asdp.decimals import ZERO_GBP
from asdp.runs.repository import MarketRuns, SettlementRun, Summary

_PARTS_PER_WRITE = 100


class RunTotals(NamedTuple):
    """What every market says of its part of a run."""

    periods: int
    provisional_periods: int
    amounts: Mapping[str, Decimal | None]
    """Each kind of money, under a name such as `availability_gbp`. A charge is negative, and None is not judged."""
    notes: Sequence[str] = ()
    """Sentences that say what the amounts leave out."""

    @property
    def gbp(self) -> Decimal:
        return sum(filter(None, self.amounts.values()), ZERO_GBP)


class RunSource(ABC, Generic[Summary]):
    runs: MarketRuns[Summary]
    nothing_to_settle: ClassVar[str]
    """Why `has_anything` is false, in words that a range of dates can follow."""
    changes_extract: ClassVar[str]
    """The extract that says what a run changed."""
    view: ClassVar[type[View] | None] = None
    """The fields that it adds to a run in the API, beside its entry in `markets`."""

    @abstractmethod
    def has_anything(self, tx: Transaction, scope: ExtractScope) -> bool:
        """Return whether there is anything to settle. A run is refused if no market has."""

    @abstractmethod
    def require_final(self, tx: Transaction, scope: ExtractScope) -> None:
        """Raise `Refused`, with the reason `provisional`, while the figures await something."""

    @abstractmethod
    def freeze(self, snapshot: Transaction, database: Database, scope: ExtractScope, run_id: int) -> Summary:
        """Work out the dates' figures from the snapshot, store them in short transactions, and return their summary."""

    @abstractmethod
    def totals(self, summary: Summary) -> RunTotals:
        """Return a summary's totals."""

    def store_parts(self, database: Database, run_id: int, day: date, parts: Iterable[tuple[str, bytes]]) -> None:
        """Store a date's parts in short transactions, for `freeze`."""
        for batch in batched(parts, _PARTS_PER_WRITE):
            database.commit(self.runs.add_parts, run_id, day, batch)

    def summarise_for_provider(self, tx: Transaction, run: SettlementRun[Summary], provider: str) -> Summary | None:
        """Return a provider's share of a run. By default, a provider is told nothing of the market."""
        return None

    def total_for_bm_units(self, tx: Transaction, scope: ExtractScope) -> RunTotals | None:
        """Return what the market pays the scope's BM units, if anything, for the BM's statement to show."""
        return None

    def view_fields(self, run: SettlementRun[Summary]) -> Mapping[str, object]:
        """Return the values of the fields in `view`."""
        return {}
