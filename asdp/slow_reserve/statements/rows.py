"""A judged window as a run stores it, the totals of several, and how two calculations of one differ."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple, Self

from asdp.decimals import ZERO_GBP, format_decimal
from asdp.slow_reserve.rules.days import to_moment
from asdp.slow_reserve.rules.results import JudgedWindow, Verdict
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay


class WindowRow(NamedTuple):
    """A row of `asdp reserve statement`, with its agent and settlement period. Runs store the fields in this order."""

    unit: str
    product: str
    day: date
    """The service day. The windows from 23:00 to midnight are in the day after their settlement date."""
    window: int
    window_start: datetime
    verdict: str
    contracted_mw: Decimal
    clearing_price: Decimal | None
    defaults: str
    not_judged: str
    why: str
    availability_gbp: Decimal
    lost_gbp: Decimal
    instructed_mwh: Decimal | None
    delivered_mwh: Decimal | None
    agent: str
    settlement_date: date
    settlement_period: int

    @classmethod
    def of(cls, judged: JudgedWindow, agent: str) -> Self:
        start = to_moment(judged.start)
        day = SettlementDay.containing(start)
        return cls(
            unit=judged.unit,
            product=judged.product.value,
            day=judged.day,
            window=judged.window,
            window_start=start,
            verdict=judged.verdict.value,
            contracted_mw=judged.contracted_mw,
            clearing_price=judged.clearing_price,
            defaults=";".join(judged.defaults),
            not_judged=";".join(judged.not_judged),
            why=judged.why,
            availability_gbp=judged.availability_gbp,
            lost_gbp=judged.lost_gbp,
            instructed_mwh=judged.instructed_mwh,
            delivered_mwh=judged.delivered_mwh,
            agent=agent,
            settlement_date=day.date,
            settlement_period=(start - day.start) // SETTLEMENT_PERIOD + 1,
        )

    @property
    def key(self) -> tuple[str, str, str, datetime]:
        """What tells it from every other row, and the order in which rows are given."""
        return self.agent, self.unit, self.product, self.window_start


@dataclass(frozen=True)
class Totals:
    """A run stores it as JSON, so field names must not change."""

    windows: int = 0
    lost_windows: int = 0
    not_judged_windows: int = 0
    paid_gbp: Decimal = ZERO_GBP
    not_judged_gbp: Decimal = ZERO_GBP
    """The pay of windows in which no default is proved, and some check lacks an input."""
    lost_gbp: Decimal = ZERO_GBP

    @property
    def gbp(self) -> Decimal:
        """The sum of the rows' `availability_gbp`."""
        return self.paid_gbp + self.not_judged_gbp

    @classmethod
    def of_rows(cls, rows: Sequence[WindowRow]) -> Self:
        not_judged = [row.availability_gbp for row in rows if row.verdict == Verdict.NOT_JUDGED]
        lost = [row.lost_gbp for row in rows if row.verdict == Verdict.LOST]
        paid = [row.availability_gbp for row in rows if row.verdict == Verdict.PAID]
        return cls(len(rows), len(lost), len(not_judged), *(sum(gbp, ZERO_GBP) for gbp in (paid, not_judged, lost)))

    @classmethod
    def of(cls, parts: Iterable["Totals"]) -> Self:
        columns = zip(*(vars(part).values() for part in (cls(), *parts)), strict=True)
        sums: list[Any] = [sum(column) for column in columns]
        return cls(*sums)


class Change(NamedTuple):
    """A window that differs from an earlier calculation. One side is None if it had no award then, or has none now."""

    row: WindowRow
    """`after`, or else `before`."""
    before: WindowRow | None
    after: WindowRow | None

    @property
    def difference_gbp(self) -> Decimal:
        before, after = (row.availability_gbp if row else ZERO_GBP for row in (self.before, self.after))
        return after - before

    @property
    def causes(self) -> list[str]:
        before, after = self.before, self.after
        if not before or not after:
            return ["the award was added" if after else "the award was removed"]
        compared = {
            "the awarded MW": "contracted_mw",
            "the clearing price": "clearing_price",
            "the verdict": "verdict",
            "the defaults": "defaults",
            "the codes not judged": "not_judged",
        }
        pairs = ((name, getattr(before, field), getattr(after, field)) for name, field in compared.items())
        causes = [f"{name} went from {_format(old)} to {_format(new)}" for name, old, new in pairs if old != new]
        return causes or ["the figures behind the verdict changed"]


def _format(value: Decimal | str | None) -> str:
    return format_decimal(value) if isinstance(value, Decimal) else (value or "none").replace(";", " and ")


def list_changes(before: Sequence[WindowRow], after: Sequence[WindowRow]) -> Iterator[Change]:
    old, new = ({row.key: row for row in rows} for rows in (before, after))
    for key in sorted(old.keys() | new.keys()):
        if old.get(key) != new.get(key):
            yield Change(new.get(key) or old[key], old.get(key), new.get(key))
