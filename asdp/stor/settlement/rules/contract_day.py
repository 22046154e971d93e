"""A case's inputs in words, so that two workings of one day can say why they differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple, Self

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import format_pattern
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement.rules.amounts import NO_POUNDS, ZERO
from asdp.stor.settlement.rules.availability import LOSES_THE_WINDOW, AwardedWindow, UnpaidReason
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.rules.metering import MinuteMeans
from asdp.stor.settlement.rules.performance import MeasuredDispatch, Performance
from asdp.stor.settlement.rules.periods import SettledPeriod, SettlementInputs
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import NEVER, Span
from asdp.time.text import format_span, iso

_SEASON = "the season for"


@dataclass(frozen=True, slots=True)
class InputDescription:
    name: str
    value: str
    span: Span
    """The time that it bears on."""
    beside: str | None = None
    """The input without which it has no bearing, and is not listed."""
    otherwise: str = "none"
    """What is said of a working that does not have it."""


def describe_inputs(case: SettlementInputs) -> Iterator[InputDescription]:
    for day in OperationalDay.touching(case.day.span):
        if (version := case.file_versions.get(day)) or case.tenures.owes_file(day):
            value = f"version {version}" if version else "awaited"
            yield InputDescription(f"the metering file for {day}", value, covered_span(day))
        elif case.tenures.file_owner(day) != case.tenures.versions[-1].provider and case.tenures.had_term_on(day):
            value = "not owed, since the contract has been transferred to another provider"
            yield InputDescription(f"the metering file for {day}", value, covered_span(day))
        if season := case.calendar.season(day):
            times = format_pattern(season.pattern(day)) or "no firm window"
            yield InputDescription(
                f"{_SEASON} {day}", f"{season.name} ({times})", day.span, otherwise="the built-in calendar"
            )
    for award in case.awards:
        yield InputDescription(f"the award for {award.day}", f"version {award.version} ({award})", award.day.span)
    for window in case.windows:
        award_name = f"the award for {window.award.day}"
        yield from _describe_window(case, window, award_name)
        for it in window.failures:
            name = f"the effect of dispatch {it.dui} on {format_span(window.span)}"
            yield InputDescription(name, f"the loss of the window ({it.why})", window.span, beside=award_name)
    for each in case.dispatches:
        if each.instructed.minutes.overlaps(case.day.span):
            yield from _describe_dispatch(each)


def _describe_differences(
    before: Sequence[InputDescription], after: Sequence[InputDescription], period: Span
) -> list[str]:
    old, new = ({it.name: it for it in each if it.span.overlaps(period)} for each in (before, after))
    found = []
    for name, it in (new | old).items():
        was, now = (side[name].value if name in side else it.otherwise for side in (old, new))
        if was != now and (it.beside is None or it.beside in old.keys() & new.keys()):
            found.append(f"{name} went from {was} to {now}")
    return found


def _describe_window(case: SettlementInputs, window: AwardedWindow, award_name: str) -> Iterator[InputDescription]:
    mw = "no MW" if window.offer.mw is None else f"{format_decimal(window.offer.mw)} MW"
    price = "no price" if window.offer.price is None else f"£{format_decimal(window.offer.price)}/MWh"
    withdrawn = "" if window.withdrawn_from == NEVER else f", withdrawn from {iso(window.withdrawn_from)}"
    name, offer = f"the declaration for {format_span(window.span)}", f"{mw} at {price}{withdrawn}"
    yield InputDescription(name, offer, window.span, beside=award_name, otherwise="no MW at no price")
    silence = "deducted" if case.policy.deduct_lost_heartbeat else "paid"
    for what, value, spans in (
        ("the error lock", "deducted", case.locks),
        ("the lost heartbeat", silence, case.outages),
    ):
        for part in (each.within(window.span) for each in spans if each.overlaps(window.span)):
            yield InputDescription(f"{what} of {format_span(part)}", value, part, beside=name)


def _describe_dispatch(measured: MeasuredDispatch) -> Iterator[InputDescription]:
    name, minutes = f"dispatch {measured.instructed.dispatch.dui}", measured.instructed.minutes
    yield InputDescription(name, _describe_instruction(measured.instructed), minutes)
    yield InputDescription(
        f"the baseline of {name}", f"{format_decimal(measured.delivered.baseline_mw)} MW", minutes, beside=name
    )
    for day in measured.delivered.disputed_days:
        value = "disputed, and paid on real-time readings"
        yield InputDescription(f"the file for {day} in {name}", value, minutes, beside=name, otherwise="paid as filed")


def _describe_instruction(instructed: InstructedDispatch) -> str:
    it, dynamics = instructed.dispatch, instructed.dispatch.dynamics
    ceased = f"to {iso(it.ceased)}" if it.ceased else "and not ceased"
    ramps = f"{format_decimal(dynamics.ramp_up_mw_per_min)} MW/min up and {format_decimal(dynamics.ramp_down_mw_per_min)} down"
    return (
        f"{format_decimal(it.mw)} MW at £{format_decimal(it.price)}/MWh from {iso(it.started)} {ceased} "
        f"(response time {format_decimal(dynamics.response_time_min)} min, {ramps})"
    )


MODEL_VERSION = 2
"""The version of the payment rules. A run keeps its own, so that the next can say what newer rules have changed."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ContractDay:
    contract_id: str
    settlement_date: date
    periods: list[SettledPeriod]
    performances: list[Performance]
    """Of the dispatches that started on this day."""
    inputs: list[InputDescription]
    file_versions: dict[date, int]
    model: int = 1
    firm_windows: list[Span] | None = None
    """Those of both operational days that it touches. None in a run that did not record them."""
    real_time: dict[int, MinuteMeans] = field(default_factory=dict)
    """By period, each minute's mean from real-time readings, where no file covers the period."""

    def span_of(self, period: SettledPeriod) -> Span:
        return SettlementDay(self.settlement_date).periods[period.number - 1]

    def of(self, provider: str) -> Self:
        """Without whatever belongs to another holder of the contract."""
        performances = [each for each in self.performances if each.provider == provider]
        periods = [each for each in self.periods if each.provider == provider]
        if len(periods) == len(self.periods):
            return replace(self, performances=performances)
        inputs = [it for it in self.inputs if any(it.span.overlaps(self.span_of(each)) for each in periods)]
        return replace(self, periods=periods, performances=performances, inputs=inputs)


class PeriodChange(NamedTuple):
    """In one period. `before` is None where the earlier working had no such row."""

    before: SettledPeriod | None
    after: SettledPeriod
    causes: list[str]

    @property
    def why(self) -> str:
        return "; ".join(self.causes)

    @property
    def gbp(self) -> Decimal:
        return self.after.gbp - (self.before.gbp if self.before else NO_POUNDS)


def period_changes(before: ContractDay | None, after: ContractDay) -> Iterator[PeriodChange]:
    earlier = {each.number: each for each in before.periods} if before else {}
    for period in after.periods:
        if (old := earlier.get(period.number)) != period:
            yield PeriodChange(old, period, _causes(before, after, old, period))
    for number in sorted(earlier.keys() - {each.number for each in after.periods}):
        old = earlier[number]  # It was out of term, and a dispatch that has since been cut short ran into it.
        empty = replace(old, instructed_mwh=ZERO, delivered_mwh=ZERO, utilisation_gbp=NO_POUNDS, shares=())
        yield PeriodChange(old, empty, _causes(before, after, old, empty))


def _causes(
    before: ContractDay | None, after: ContractDay, old: SettledPeriod | None, period: SettledPeriod
) -> list[str]:
    if before is None:
        return ["the contract has been registered since"]
    inputs = [each for each in after.inputs if before.model > 1 or not each.name.startswith(_SEASON)]
    causes = _describe_differences(before.inputs, inputs, after.span_of(period))  # Model 1 did not record the season.
    if old and before.model < after.model:
        causes += _newer_rules(old, period)
    if causes:
        return causes
    if period.provisional:
        return ["more real-time readings have arrived"]
    return ["its inputs are the same, so the platform's arithmetic has been corrected"]


def _newer_rules(old: SettledPeriod, new: SettledPeriod) -> list[str]:
    """Return the rules, of those that version 1 of the model lacked, which bear on a period that has changed."""
    was, now = (set(each.availability.unpaid_because if each.availability else ()) for each in (old, new))
    rules = {
        "time with no heartbeat is not paid (ruling 46)": UnpaidReason.NO_HEARTBEAT in now - was,
        "a dispatch that fails loses its window (ruling 48)": not now.isdisjoint(LOSES_THE_WINDOW),
        "a window is provisional until its dispatches are final (ruling 48)": new.provisional and not old.provisional,
        "the baseline is the median of five minutes (ruling 44)": any(
            one.baseline_mw != other.baseline_mw for one, other in zip(old.shares, new.shares, strict=False)
        ),
        "no minute counts for more than the dispatched MW (ruling 44)": any(it.beyond_limit_mwh for it in new.shares),
        "a file is checked against the real-time readings (ruling 49)": new.disputed,
    }
    return [f"a rule is new since that run: {rule}" for rule, applies in rules.items() if applies]
