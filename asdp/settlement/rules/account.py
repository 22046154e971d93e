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
    causes: list[str]

    @property
    def why(self) -> str:
        return "; ".join(self.causes)

    @property
    def gbp(self) -> Decimal:
        return self.after.gbp - (self.before.gbp if self.before else NO_POUNDS)


def changes(before: Account | None, after: Account) -> Iterator[Change]:
    earlier = {each.number: each for each in before.periods} if before else {}
    for period in after.periods:
        if (old := earlier.get(period.number)) != period:
            yield Change(old, period, _causes(before, after, period))


def _causes(before: Account | None, after: Account, period: Period) -> list[str]:
    if before is None:
        return ["the contract has been registered since"]
    if causes := differences(before.inputs, after.inputs, after.span_of(period)):
        return causes
    if period.provisional:
        return ["more real-time readings have arrived"]
    return ["its inputs are the same, so the platform's arithmetic has been corrected"]
