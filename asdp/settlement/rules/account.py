"""One contract's settlement day, worked out. A run stores these as JSON, so a field's name is part of the format."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

from asdp.settlement.rules.amounts import NO_POUNDS
from asdp.settlement.rules.inputs import Input, differences
from asdp.settlement.rules.performance import Performance
from asdp.settlement.rules.periods import Period
from asdp.time.days import SettlementDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Account:
    contract_id: str
    settlement_date: date
    periods: list[Period]
    performances: list[Performance]
    """Of the dispatches that started on this day."""
    inputs: list[Input]
    file_versions: dict[date, int]

    def span_of(self, period: Period) -> Span:
        return SettlementDay(self.settlement_date).periods[period.number - 1]

    def of(self, provider: str) -> Self:
        """Without whatever belongs to another holder of the contract."""
        performances = [each for each in self.performances if each.provider == provider]
        periods = [each for each in self.periods if each.provider == provider]
        if len(periods) == len(self.periods):
            return replace(self, performances=performances)
        inputs = [it for it in self.inputs if any(it.span.overlaps(self.span_of(each)) for each in periods)]
        return replace(self, periods=periods, performances=performances, inputs=inputs)


class Change(NamedTuple):
    """In one period. `before` is None where the earlier working had no such row."""

    before: Period | None
    after: Period
    why: str

    @property
    def gbp(self) -> Decimal:
        return self.after.gbp - (self.before.gbp if self.before else NO_POUNDS)


def changes(before: Account | None, after: Account) -> Iterator[Change]:
    earlier = {each.number: each for each in before.periods} if before else {}
    for period in after.periods:
        if (old := earlier.get(period.number)) == period:
            continue
        if before is None:
            why = "the contract has been registered since"
        else:
            why = "; ".join(differences(before.inputs, after.inputs, after.span_of(period)))
        yield Change(old, period, why or "its inputs are the same, so the platform's arithmetic has been corrected")
