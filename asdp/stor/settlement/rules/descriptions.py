"""A day's inputs in words, which a run stores so that a later one can say what has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import format_pattern
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.stor.settlement.rules.periods import SettlementInputs
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span
from asdp.time.text import format_span, iso

SEASON = "the season for"

_format_window = lru_cache(maxsize=256)(format_span)  # Every contract has the same windows.


@dataclass(slots=True)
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
        if measured.instructed.minutes.overlaps(inputs.span):
            yield from _describe_dispatch(measured)


def _describe_days(inputs: SettlementInputs) -> Iterator[InputDescription]:
    """Describe the metering file and the season of each operational day that the settlement day touches."""
    for day, covered in _file_days(inputs.span):
        if (version := inputs.file_versions.get(day.date)) or inputs.history.owes_file(day):
            value = f"version {version}" if version else "awaited"
            yield InputDescription(f"the metering file for {day}", value, covered)
        elif inputs.history.file_owner(day) != inputs.history.versions[-1].provider and inputs.history.had_term_on(day):
            value = "not owed, since the contract has been transferred to another provider"
            yield InputDescription(f"the metering file for {day}", value, covered)
        if season := inputs.calendar.season(day):
            times = format_pattern(season.pattern(day)) or "no firm window"
            value = f"{season.name} ({times})"
            yield InputDescription(f"{SEASON} {day}", value, day.span, otherwise="the built-in calendar")


@lru_cache(maxsize=256)
def _file_days(span: Span) -> list[tuple[OperationalDay, Span]]:
    """Return each operational day that a span touches, with the time that its file covers."""
    return [(day, covered_span(day)) for day in OperationalDay.touching(span)]


def describe_differences(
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
    name = f"the declaration for {_format_window(window.span)}"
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
