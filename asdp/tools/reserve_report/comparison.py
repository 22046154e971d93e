"""Compare a statement with what the provider was paid."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from asdp.core.errors import Invalid
from asdp.decimals import ZERO_GBP, format_count, format_decimal, format_pounds, rounded
from asdp.slow_reserve.rules.days import service_day, to_moment, windows
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.rules.results import JudgedWindow, Verdict
from asdp.time.text import iso
from asdp.tools.reserve_files.folder import JudgedUnit
from asdp.tools.reserve_report.cautions import has_metering, list_some
from asdp.tools.reserve_report.payments import Payment, Payments, WindowKey

COLUMNS = (
    *("kind", "unit", "product", "day", "window", "window_start", "sum"),
    *("paid_gbp", "ours_gbp", "difference_gbp", "line", "why"),
)


class Kind(StrEnum):
    DIFFERS = "differs"
    ONLY_PAID = "only_paid"
    ONLY_OURS = "only_ours"
    NOT_COMPARED = "not_compared"
    """The provider was paid a sum that we cannot work out."""


class Difference(NamedTuple):
    unit: str
    product: Product
    start: int
    column: str
    kind: Kind
    paid: Decimal | None
    ours: Decimal | None
    line: int | None
    why: str

    @property
    def amount(self) -> Decimal | None:
        """Ours less what was paid, so that it is positive if the provider is owed money."""
        return None if self.kind is Kind.NOT_COMPARED else (self.ours or ZERO_GBP) - (self.paid or ZERO_GBP)

    @property
    def day(self) -> date:
        return service_day(self.start)

    @property
    def window(self) -> int:
        return windows(self.day).index(self.start) + 1


@dataclass(slots=True)
class Total:
    """One sum's totals over the windows that were compared."""

    paid: Decimal = ZERO_GBP
    ours: Decimal = ZERO_GBP
    underpaid: Decimal = ZERO_GBP
    unproven: Decimal = ZERO_GBP
    """The part of `underpaid` that is availability pay for windows not judged."""
    overpaid: Decimal = ZERO_GBP
    not_compared: Decimal = ZERO_GBP
    """What was paid where we have no figure. It is in none of the other totals."""

    @property
    def difference(self) -> Decimal:
        return self.ours - self.paid

    @property
    def caveats(self) -> list[str]:
        unproven = f"Of what is underpaid, {format_pounds(self.unproven)} is for windows not judged, so may not be due."
        left_out = f"The totals leave out {format_pounds(self.not_compared)} that was paid where we have no figure."
        return [unproven] * bool(self.unproven) + [left_out] * bool(self.not_compared)


class Comparison:
    """Takes a statement's rows one at a time. A window that one side lacks counts as nothing there.

    It covers `day` if that is given, and otherwise the service days from the payments' first to their last. It covers
    `units` if any are given, and otherwise those that have a payment or metering, since NESO's files list every
    provider's units. A unit's name is the same in any case.
    """

    def __init__(self, payments: Payments, *, day: date | None = None, units: Collection[str] = ()) -> None:
        starts = {key.start for key in payments.rows}
        self.first, self.last = (day, day) if day else (service_day(min(starts)), service_day(max(starts)))
        self.source = payments.source
        self.notes = list(payments.notes)
        self.totals = {column: Total() for column in payments.columns}
        self.differences: list[Difference] = []
        self.windows = 0
        self._covered = {unit.upper() for unit in units or {key.unit for key in payments.rows}}
        self._unmatched = {
            (name, key.product, key.start): (key, payment)
            for key, payment in payments.rows.items()
            if (name := key.unit.upper()) in self._covered and (day is None or key.start in windows(day))
        }
        if not self._unmatched:
            wanted = " ".join(
                filter(None, [f"for {', '.join(units)}" if units else None, f"on service day {day}" if day else None])
            )
            raise Invalid(f"{payments.source} has no row {wanted}")
        self._units: set[str] = set()
        self._others: list[str] = []
        self._outside, self._outside_gbp = 0, ZERO_GBP

    def select(self, judged: JudgedUnit) -> list[JudgedWindow]:
        """Return those of a unit's rows that the comparison covers."""
        name = judged.unit.name
        if name.upper() not in self._covered and not has_metering(judged):
            self._others.append(name)
            return []
        rows = []
        for row in judged.rows:
            if self.first <= row.day <= self.last:
                rows.append(row)
            else:
                self._outside += 1
                self._outside_gbp += sum(getattr(row, column) or ZERO_GBP for column in self.totals)
        if rows:
            self._units.add(name.upper())
        return rows

    def add(self, row: JudgedWindow) -> list[Difference]:
        """Compare one row that was selected, and return its differences."""
        _, payment = self._unmatched.pop((row.unit.upper(), row.product, row.start), (None, None))
        return self._compare(WindowKey(row.unit, row.product, row.start), row, payment)

    def finish(self) -> None:
        """Add the payments that matched no row, and put the differences in order."""
        for key, payment in self._unmatched.values():
            self._compare(key, None, payment)
        if (total := self.totals.get("availability_gbp")) and total.paid < 0 < total.ours:
            raise Invalid(
                f"{self.source} has availability pay of {format_pounds(total.paid)} in all, as if it were credits:"
                " what you were paid must be positive"
            )
        self.differences.sort(key=lambda difference: difference[:4])
        if self._outside:
            outside = f"{format_count(self._outside, 'window')} worth {format_pounds(self._outside_gbp)}"
            self.notes.append(f"Left out {outside}, outside the days that the payments cover.")
        if self._others:
            others = f"{format_count(len(self._others), 'unit')} with neither a payment nor metering"
            self.notes.append(f"Left out {others}: {list_some(self._others)}.")

    @property
    def summary(self) -> str:
        compared = {each[:3] for each in self.differences if each.kind is not Kind.NOT_COMPARED}
        outcome = f"{len(compared):,} differ{'s' * (len(compared) == 1)}" if compared else "none differs"
        days = f"on {self.first}" if self.first == self.last else f"from {self.first} to {self.last}"
        return f"Of {format_count(self.windows, 'window')} {days}, {outcome}."

    def _compare(self, key: WindowKey, row: JudgedWindow | None, payment: Payment | None) -> list[Difference]:
        self.windows += 1
        found = []
        for place, (column, total) in enumerate(self.totals.items()):
            paid = payment.amounts[place] if payment else ZERO_GBP
            paid = paid if paid == round(paid, 2) else rounded(paid, 2)  # A spreadsheet may keep parts of a penny.
            ours = getattr(row, column) if row else ZERO_GBP
            if ours is None:
                total.not_compared += paid
            else:
                total.paid += paid
                total.ours += ours
            if paid == (ours or ZERO_GBP):
                continue
            if ours is not None:
                total.underpaid += max(ours - paid, ZERO_GBP)
                total.overpaid += max(paid - ours, ZERO_GBP)
                if row and row.verdict is Verdict.NOT_JUDGED and column == "availability_gbp":
                    total.unproven += max(ours - paid, ZERO_GBP)
            found.append(self._describe(key, column, row, payment, paid))
        self.differences += found
        return found

    def _describe(
        self, key: WindowKey, column: str, row: JudgedWindow | None, payment: Payment | None, paid: Decimal
    ) -> Difference:
        line = payment.line if payment else None
        if row is None:
            what = (
                "in this window for this product" if key.unit.upper() in self._units else "for this unit on these days"
            )
            why = f"The files have no award, declaration or instruction {what}."
            return Difference(*key, column, Kind.ONLY_PAID, paid, None, line, why)
        ours = getattr(row, column)
        kind = Kind.NOT_COMPARED if ours is None else Kind.DIFFERS if payment else Kind.ONLY_OURS
        why = _explain_availability(row) if column == "availability_gbp" else _explain_utilisation(row)
        return Difference(*key, column, kind, paid if payment else None, ours, line, why)


def to_cells(comparison: Comparison) -> Iterator[tuple[str, ...]]:
    """Yield the text for `COLUMNS` of each difference, and then of each sum's total."""

    def money(*amounts: Decimal | None) -> list[str]:
        return ["" if amount is None else f"{amount:.2f}" for amount in amounts]

    for each in comparison.differences:
        window = (each.unit, each.product.value, str(each.day), str(each.window), iso(to_moment(each.start)))
        amounts = money(each.paid, each.ours, each.amount)
        yield (each.kind.value, *window, each.column, *amounts, str(each.line or ""), each.why)
    for column, total in comparison.totals.items():
        why = f"Underpaid by {format_pounds(total.underpaid)}, and overpaid by {format_pounds(total.overpaid)}."
        why = " ".join([why, *total.caveats])
        yield ("total", *[""] * 5, column, *money(total.paid, total.ours, total.difference), "", why)


def _explain_availability(row: JudgedWindow) -> str:
    if row.clearing_price is None:
        return "The unit has no award in this window."
    if row.verdict is Verdict.LOST:
        return " ".join(str(finding) for finding in row.findings if finding.is_default)
    pay = f"{format_decimal(row.contracted_mw)} MW × £{row.clearing_price} × 0.5 h is due (Terms Schedule 3)."
    if row.verdict is Verdict.PAID:
        return f"Every test passes, so {pay}"
    return f"Unless there is a default that the files do not show, {pay} {row.why}"


def _explain_utilisation(row: JudgedWindow) -> str:
    if row.utilisation_gbp is None:
        return (
            "We have no figure. A BM unit's energy is paid under the Balancing and Settlement Code (Terms 12.1), and"
            " any other unit's needs its instructions, baseline, metering and price."
        )
    if row.delivered_mwh is None:
        return "The window's baseline or metering has a gap, so its energy is not paid (Terms 12.2)."
    if not (row.instructed_mwh or row.delivered_mwh):
        return "No energy was instructed in this window."
    energy = f"Of {row.instructed_mwh} MWh instructed, {row.delivered_mwh} MWh counts as delivered"
    return f"{energy}, and is due at the declared price (Terms Schedule 4)."
