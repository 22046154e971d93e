"""How two calculations of a contract's day differ, and why."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple, TypeVar

from asdp.decimals import ZERO_GBP
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.stor.settlement.rules.availability import LOSES_THE_WINDOW, UnpaidReason
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.descriptions import SEASON, describe_differences
from asdp.stor.settlement.rules.periods import PeriodPayment, SettledPeriod

Payment = TypeVar("Payment", bound=PeriodPayment)


class PeriodChange(NamedTuple):
    """How one period differs between two calculations. `before` is None if the earlier had no such row."""

    before: SettledPeriod | None
    after: SettledPeriod
    causes: list[str]

    @property
    def why(self) -> str:
        return "; ".join(self.causes)

    @property
    def gbp(self) -> Decimal:
        return self.after.gbp - (self.before.gbp if self.before else ZERO_GBP)


def period_changes(before: ContractDay | None, after: ContractDay) -> Iterator[PeriodChange]:
    """Yield each period that differs between two calculations of a day, with the causes."""
    if before and before.groups == after.groups and before.volumes == after.volumes:
        return
    earlier = {period.number: period for period in before.periods} if before else {}
    for old, new in _pair(earlier, {period.number: period for period in after.periods}):
        if old != new or new.number not in after.groups_by_number:
            yield PeriodChange(old, new, _explain_change(before, after, old, new))


def money_change(before: ContractDay | None, after: ContractDay) -> Decimal:
    """Return the sum of the money in `period_changes`. This needs no metered volume."""
    if before and before.groups == after.groups:
        return ZERO
    pairs = _pair(before.groups_by_number if before else {}, after.groups_by_number)
    return sum((new.gbp - (old.gbp if old else ZERO_GBP) for old, new in pairs), ZERO)


def _pair(before: Mapping[int, Payment], after: Mapping[int, Payment]) -> Iterator[tuple[Payment | None, Payment]]:
    """Yield each period of either calculation, by its number, as it was and as it is."""
    for number, new in after.items():
        yield before.get(number), new
    for number in sorted(before.keys() - after.keys()):
        # The period is out of term, and had a row only for a dispatch that has since been cut short.
        old = before[number]
        yield old, replace(old, instructed_mwh=ZERO, delivered_mwh=ZERO, utilisation_gbp=ZERO_GBP, shares=())


def _explain_change(
    before: ContractDay | None, after: ContractDay, old: SettledPeriod | None, period: SettledPeriod
) -> list[str]:
    if before is None:
        return ["the contract has been registered since"]
    # Model 1 did not record the season.
    inputs = [item for item in after.sources.inputs if before.sources.model > 1 or not item.name.startswith(SEASON)]
    causes = describe_differences(before.sources.inputs, inputs, after.span_of(period))
    if old and before.sources.model < after.sources.model:
        causes += _newer_rules(old, period)
    if causes:
        return causes
    if period.provisional:
        return ["more real-time readings have arrived"]
    return ["its inputs are the same, so the platform's arithmetic has been corrected"]


def _newer_rules(old: SettledPeriod, new: SettledPeriod) -> list[str]:
    """Return the rules that affect a changed period and that version 1 of the model lacked."""
    was, now = (set(period.availability.unpaid_because if period.availability else ()) for period in (old, new))
    baselines = ((before.baseline_mw, after.baseline_mw) for before, after in zip(old.shares, new.shares, strict=False))
    limited = any(share.beyond_limit_mwh for share in new.shares)
    rules = {
        "time with no heartbeat is not paid (ruling 46)": UnpaidReason.NO_HEARTBEAT in now - was,
        "a dispatch that fails loses its window (ruling 48)": not now.isdisjoint(LOSES_THE_WINDOW),
        "a window is provisional until its dispatches are final (ruling 48)": new.provisional and not old.provisional,
        "the baseline is the median of five minutes (ruling 44)": any(before != after for before, after in baselines),
        "no minute counts for more than the dispatched MW (ruling 44)": limited,
        "a file is checked against the real-time readings (ruling 49)": new.disputed,
    }
    return [f"a rule is new since that run: {rule}" for rule, applies in rules.items() if applies]
