"""One contract's settled day, and the reasons why two calculations of it differ.

A run stores `ContractDay` and everything in it as JSON, so their field names must not change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import format_pattern
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement.rules.amounts import ZERO, ZERO_GBP
from asdp.stor.settlement.rules.availability import LOSES_THE_WINDOW, AwardedWindow, UnpaidReason
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.rules.metering import MinuteMeans
from asdp.stor.settlement.rules.performance import MeasuredDispatch, Performance
from asdp.stor.settlement.rules.periods import SettledPeriod, SettlementInputs
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import NEVER, Span
from asdp.time.text import format_span, iso

_SEASON = "the season for"

MODEL_VERSION = 2
"""The version of the payment rules. Raise it when they change, so that a later run can say what changed."""


@dataclass(frozen=True, slots=True)
class InputDescription:
    """One input to a day's settlement, in words."""

    name: str
    value: str
    span: Span
    """The time that it affects."""
    beside: str | None = None
    """The name of an input without which this one has no effect, and so is not listed as a change."""
    otherwise: str = "none"
    """The value to show for a calculation that lacks this input."""


def describe_inputs(inputs: SettlementInputs) -> Iterator[InputDescription]:
    """Describe a day's inputs in words, so that a later calculation can say which of them have changed."""
    yield from _describe_days(inputs)
    for award in inputs.awards:
        yield InputDescription(f"the award for {award.day}", f"version {award.version} ({award})", award.day.span)
    for window in inputs.windows:
        yield from _describe_window(inputs, window)
    for measured in inputs.dispatches:
        if measured.instructed.minutes.overlaps(inputs.day.span):
            yield from _describe_dispatch(measured)


def _describe_days(inputs: SettlementInputs) -> Iterator[InputDescription]:
    """Describe the metering file and the season of each operational day that the settlement day touches."""
    for day in OperationalDay.touching(inputs.day.span):
        if (version := inputs.file_versions.get(day)) or inputs.history.owes_file(day):
            value = f"version {version}" if version else "awaited"
            yield InputDescription(f"the metering file for {day}", value, covered_span(day))
        elif inputs.history.file_owner(day) != inputs.history.versions[-1].provider and inputs.history.had_term_on(day):
            value = "not owed, since the contract has been transferred to another provider"
            yield InputDescription(f"the metering file for {day}", value, covered_span(day))
        if season := inputs.calendar.season(day):
            times = format_pattern(season.pattern(day)) or "no firm window"
            value = f"{season.name} ({times})"
            yield InputDescription(f"{_SEASON} {day}", value, day.span, otherwise="the built-in calendar")


def _describe_differences(
    before: Sequence[InputDescription], after: Sequence[InputDescription], period: Span
) -> list[str]:
    """Return a sentence for each input that affects a period and has changed."""
    old = {item.name: item for item in before if item.span.overlaps(period)}
    new = {item.name: item for item in after if item.span.overlaps(period)}
    differences = []
    for name, item in (new | old).items():
        was = old[name].value if name in old else item.otherwise
        now = new[name].value if name in new else item.otherwise
        if was != now and (item.beside is None or item.beside in old.keys() & new.keys()):
            differences.append(f"{name} went from {was} to {now}")
    return differences


def _describe_window(inputs: SettlementInputs, window: AwardedWindow) -> Iterator[InputDescription]:
    award_name = f"the award for {window.award.day}"
    mw = "no MW" if window.offer.mw is None else f"{format_decimal(window.offer.mw)} MW"
    price = "no price" if window.offer.price is None else f"£{format_decimal(window.offer.price)}/MWh"
    withdrawn = "" if window.withdrawn_from == NEVER else f", withdrawn from {iso(window.withdrawn_from)}"
    name = f"the declaration for {format_span(window.span)}"
    offer = f"{mw} at {price}{withdrawn}"
    yield InputDescription(name, offer, window.span, beside=award_name, otherwise="no MW at no price")
    silence = "deducted" if inputs.settings.deduct_lost_heartbeat else "paid"
    for what, value, spans in (
        ("the error lock", "deducted", inputs.locks),
        ("the lost heartbeat", silence, inputs.heartbeat_gaps),
    ):
        for part in (span.within(window.span) for span in spans if span.overlaps(window.span)):
            yield InputDescription(f"{what} of {format_span(part)}", value, part, beside=name)
    for failure in window.failures:
        effect = f"the effect of dispatch {failure.dui} on {format_span(window.span)}"
        yield InputDescription(effect, f"the loss of the window ({failure.why})", window.span, beside=award_name)


def _describe_dispatch(measured: MeasuredDispatch) -> Iterator[InputDescription]:
    name = f"dispatch {measured.instructed.dispatch.dui}"
    minutes = measured.instructed.minutes
    yield InputDescription(name, _describe_instruction(measured.instructed), minutes)
    baseline = f"{format_decimal(measured.delivered.baseline_mw)} MW"
    yield InputDescription(f"the baseline of {name}", baseline, minutes, beside=name)
    for day in measured.delivered.disputed_days:
        value = "disputed, and paid on real-time readings"
        yield InputDescription(f"the file for {day} in {name}", value, minutes, beside=name, otherwise="paid as filed")


def _describe_instruction(instructed: InstructedDispatch) -> str:
    dispatch = instructed.dispatch
    dynamics = dispatch.dynamics
    ceased = f"to {iso(dispatch.ceased)}" if dispatch.ceased else "and not ceased"
    up = format_decimal(dynamics.ramp_up_mw_per_min)
    down = format_decimal(dynamics.ramp_down_mw_per_min)
    offer = f"{format_decimal(dispatch.mw)} MW at £{format_decimal(dispatch.price)}/MWh"
    return (
        f"{offer} from {iso(dispatch.started)} {ceased} "
        f"(response time {format_decimal(dynamics.response_time_min)} min, {up} MW/min up and {down} down)"
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class ContractDay:
    """One contract's volumes, payments and performance for one settlement day."""

    contract_id: str
    settlement_date: date
    periods: list[SettledPeriod]
    performances: list[Performance]
    """The performance of each dispatch that started on this day."""
    inputs: list[InputDescription]
    file_versions: dict[date, int]
    model: int = 1
    firm_windows: list[Span] | None = None
    """The firm windows of both operational days that it touches. None in a run that did not record them."""
    real_time: dict[int, MinuteMeans] = field(default_factory=dict)
    """For each period that no file covers, each minute's mean from real-time readings."""

    def span_of(self, period: SettledPeriod) -> Span:
        return SettlementDay(self.settlement_date).periods[period.number - 1]

    def for_provider(self, provider: str) -> Self:
        """Return only the part of the day during which a provider held the contract."""
        performances = [performance for performance in self.performances if performance.provider == provider]
        periods = [period for period in self.periods if period.provider == provider]
        if len(periods) == len(self.periods):
            return replace(self, performances=performances)
        inputs = [item for item in self.inputs if any(item.span.overlaps(self.span_of(period)) for period in periods)]
        return replace(self, periods=periods, performances=performances, inputs=inputs)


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
    earlier = {period.number: period for period in before.periods} if before else {}
    for period in after.periods:
        if (old := earlier.get(period.number)) != period:
            yield PeriodChange(old, period, _explain_change(before, after, old, period))
    for number in sorted(earlier.keys() - {period.number for period in after.periods}):
        # The period is out of term, and had a row only for a dispatch that has since been cut short.
        old = earlier[number]
        empty = replace(old, instructed_mwh=ZERO, delivered_mwh=ZERO, utilisation_gbp=ZERO_GBP, shares=())
        yield PeriodChange(old, empty, _explain_change(before, after, old, empty))


def _explain_change(
    before: ContractDay | None, after: ContractDay, old: SettledPeriod | None, period: SettledPeriod
) -> list[str]:
    if before is None:
        return ["the contract has been registered since"]
    # Model 1 did not record the season.
    inputs = [item for item in after.inputs if before.model > 1 or not item.name.startswith(_SEASON)]
    causes = _describe_differences(before.inputs, inputs, after.span_of(period))
    if old and before.model < after.model:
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
