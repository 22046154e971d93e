"""Compare a provider's file with the platform's extracts."""

import csv
import io
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cache, partial
from typing import Literal, NamedTuple

from asdp.core.files.csv_reader import FORMULA_GUARD
from asdp.tools.reconcile.provider_file import HalfHour, ProviderFile
from asdp.tools.reconcile.reasons import ExtractRow, explain

Download = Callable[[str], str]
"""Returns the named extract as CSV, for the dates and contracts that are compared."""

_IN_VOLUMES_ALONE = {"instructed_mwh", "metered_mwh"}
_ZERO = Decimal(0)


class Tolerance(NamedTuple):
    """The most by which a half hour's two figures may differ, and still agree."""

    gbp: Decimal
    mwh: Decimal


class Difference(NamedTuple):
    contract_id: str
    settlement_date: date
    settlement_period: int
    column: str
    kind: Literal["differs", "only_yours", "only_ours"]
    yours: Decimal | None
    ours: Decimal | None
    difference: Decimal
    """Ours less yours."""
    line: int | None
    why: str


@dataclass(slots=True)
class ColumnTotal:
    """One column's sums over every half hour, including those that agree within the tolerance."""

    yours: Decimal = _ZERO
    ours: Decimal = _ZERO

    @property
    def difference(self) -> Decimal:
        return self.ours - self.yours


@dataclass
class Reconciliation:
    half_hours: int
    """The number that either side has."""
    totals: dict[str, ColumnTotal]
    differences: list[Difference] = field(default_factory=list)
    """In order of contract and time."""

    @property
    def differing(self) -> int:
        """The number of half hours that have a difference."""
        return len({difference[:3] for difference in self.differences})


def compare(file: ProviderFile, download: Download, tolerance: Tolerance) -> Reconciliation:
    """Return every difference over the tolerance. A half hour that one side lacks counts as zero there."""
    ours = _read_half_hours(download, file.columns)
    contracts = {half_hour.contract_id for half_hour in ours}
    dispatches = cache(lambda: _read_dispatches(download))
    number = cache(Decimal)
    every = sorted(ours | file.rows)
    result = Reconciliation(len(every), {column: ColumnTotal() for column in file.columns})
    limits = [tolerance.gbp if column.endswith("_gbp") else tolerance.mwh for column in file.columns]
    for half_hour in every:
        our_row, your_row = ours.get(half_hour), file.rows.get(half_hour)
        for place, (column, total) in enumerate(result.totals.items()):
            your = your_row.figures[place] if your_row else _ZERO
            our = _our_figure(our_row, column, number) if our_row else _ZERO
            total.yours += your
            total.ours += our
            if abs(our - your) <= limits[place]:
                continue
            if our_row:
                why = " ".join(explain(column, half_hour, our_row, dispatches()[half_hour.contract_id]))
            else:
                why = _why_missing(half_hour, contracts)
            result.differences.append(
                Difference(
                    *half_hour,
                    column=column,
                    kind="only_yours" if not our_row else "differs" if your_row else "only_ours",
                    yours=your if your_row else None,
                    ours=our if our_row else None,
                    difference=our - your,
                    line=your_row.line if your_row else None,
                    why=why,
                )
            )
    return result


def _our_figure(row: ExtractRow, column: str, number: Callable[[str], Decimal]) -> Decimal:
    if column == "total_gbp":
        return number(row["availability_gbp"]) + number(row["utilisation_gbp"])
    return number(row[column])


def _why_missing(half_hour: HalfHour, contracts: Collection[str]) -> str:
    if half_hour.contract_id not in contracts:
        return "We have no contract of this name in term for you on these dates."
    return "We have no such half hour for you: it has not begun, or the contract was out of term or not yours."


def _read_half_hours(download: Download, columns: Collection[str]) -> dict[HalfHour, dict[str, str]]:
    day = cache(date.fromisoformat)
    rows: dict[HalfHour, dict[str, str]] = {}
    for name in ("payments",) if _IN_VOLUMES_ALONE.isdisjoint(columns) else ("payments", "volumes"):
        for row in _read_extract(download, name):
            half_hour = HalfHour(row["contract_id"], day(row["settlement_date"]), int(row["settlement_period"]))
            if name == "payments":
                rows[half_hour] = row
            elif half_hour in rows:  # Another may have begun between the two downloads.
                rows[half_hour] |= {column: row[column] for column in (*_IN_VOLUMES_ALONE, "metered_min")}
    return rows


def _read_dispatches(download: Download) -> Mapping[str, list[ExtractRow]]:
    by_contract = defaultdict[str, list[ExtractRow]](list)
    for row in _read_extract(download, "performance"):
        by_contract[row["contract_id"]].append(row)
    return by_contract


def _read_extract(download: Download, name: str) -> Iterator[dict[str, str]]:
    """Yield an extract's rows. Equal cells share one string, since nearly all are repeats."""
    shared = cache(partial(FORMULA_GUARD.sub, ""))
    reader = csv.reader(io.StringIO(download(name), newline=""))
    header = next(reader)
    for cells in reader:
        row = dict(zip(header, map(shared, cells), strict=True))
        row.setdefault("disputed", "")  # A run made by release 0.1.0 lacks it.
        yield row
