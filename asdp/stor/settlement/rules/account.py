"""One contract's settlement day, worked out. A run stores these as JSON, so a field's name is part of the format."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

from asdp.stor.settlement.rules.amounts import NO_POUNDS, ZERO
from asdp.stor.settlement.rules.availability import LOSES_THE_WINDOW, Unpaid
from asdp.stor.settlement.rules.inputs import SEASON, Input, differences
from asdp.stor.settlement.rules.meter import Means
from asdp.stor.settlement.rules.performance import Performance
from asdp.stor.settlement.rules.periods import Period
from asdp.time.days import SettlementDay
from asdp.time.span import Span

MODEL = 2
"""The version of the payment rules. A run keeps its own, so that the next can say what newer rules have changed."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Account:
    contract_id: str
    settlement_date: date
    periods: list[Period]
    performances: list[Performance]
    """Of the dispatches that started on this day."""
    inputs: list[Input]
    file_versions: dict[date, int]
    model: int = 1
    firm_windows: list[Span] | None = None
    """Those of both operational days that it touches. None in a run that did not record them."""
    real_time: dict[int, Means] = field(default_factory=dict)
    """By period, each minute's mean from real-time readings, where no file covers the period."""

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
            yield Change(old, period, _causes(before, after, old, period))
    for number in sorted(earlier.keys() - {each.number for each in after.periods}):
        old = earlier[number]  # It was out of term, and a dispatch that has since been cut short ran into it.
        empty = replace(old, instructed_mwh=ZERO, delivered_mwh=ZERO, utilisation_gbp=NO_POUNDS, shares=())
        yield Change(old, empty, _causes(before, after, old, empty))


def _causes(before: Account | None, after: Account, old: Period | None, period: Period) -> list[str]:
    if before is None:
        return ["the contract has been registered since"]
    inputs = [each for each in after.inputs if before.model > 1 or not each.name.startswith(SEASON)]
    causes = differences(before.inputs, inputs, after.span_of(period))  # Model 1 did not record the season.
    if old and before.model < after.model:
        causes += _newer_rules(old, period)
    if causes:
        return causes
    if period.provisional:
        return ["more real-time readings have arrived"]
    return ["its inputs are the same, so the platform's arithmetic has been corrected"]


def _newer_rules(old: Period, new: Period) -> list[str]:
    """Return the rules, of those that version 1 of the model lacked, which bear on a period that has changed."""
    was, now = (set(each.availability.unpaid_because if each.availability else ()) for each in (old, new))
    rules = {
        "time with no heartbeat is not paid (ruling 46)": Unpaid.NO_HEARTBEAT in now - was,
        "a dispatch that fails loses its window (ruling 48)": not now.isdisjoint(LOSES_THE_WINDOW),
        "a window is provisional until its dispatches are final (ruling 48)": new.provisional and not old.provisional,
        "the baseline is the median of five minutes (ruling 44)": any(
            one.baseline_mw != other.baseline_mw for one, other in zip(old.shares, new.shares, strict=False)
        ),
        "no minute counts for more than the dispatched MW (ruling 44)": any(it.beyond_limit_mwh for it in new.shares),
        "a file is checked against the real-time readings (ruling 49)": new.disputed,
    }
    return [f"a rule is new since that run: {rule}" for rule, applies in rules.items() if applies]
