"""A case's inputs in words, so that two workings of one day can say why they differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from asdp.stor.rules.calendar import format_pattern
from asdp.stor.rules.messages import format_decimal
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.case import Case
from asdp.stor.settlement.rules.energy import Instructed
from asdp.stor.settlement.rules.performance import Measured
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span
from asdp.time.text import format_span, iso

SEASON = "the season for"


@dataclass(frozen=True, slots=True)
class Input:
    name: str
    value: str
    span: Span
    """The time that it bears on."""
    beside: str | None = None
    """The input without which it has no bearing, and is not listed."""
    otherwise: str = "none"
    """What is said of a working that does not have it."""


def inputs(case: Case) -> Iterator[Input]:
    for day in OperationalDay.touching(case.day.span):
        if (version := case.file_versions.get(day)) or case.tenures.owes_file(day):
            value = f"version {version}" if version else "awaited"
            yield Input(f"the metering file for {day}", value, covered_span(day))
        elif case.tenures.file_owner(day) != case.tenures.versions[-1].provider and case.tenures.had_term_on(day):
            value = "not owed, since the contract has been transferred to another provider"
            yield Input(f"the metering file for {day}", value, covered_span(day))
        if season := case.calendar.season(day):
            times = format_pattern(season.pattern(day)) or "no firm window"
            yield Input(f"{SEASON} {day}", f"{season.name} ({times})", day.span, otherwise="the built-in calendar")
    for award in case.awards:
        yield Input(f"the award for {award.day}", f"version {award.version} ({award})", award.day.span)
    for window in case.windows:
        award_name = f"the award for {window.award.day}"
        yield from _of_window(case, window, award_name)
        for it in window.failures:
            name = f"the effect of dispatch {it.dui} on {format_span(window.span)}"
            yield Input(name, f"the loss of the window ({it.why})", window.span, beside=award_name)
    for each in case.dispatches:
        if each.instructed.minutes.overlaps(case.day.span):
            yield from _of_dispatch(each)


def differences(before: Sequence[Input], after: Sequence[Input], period: Span) -> list[str]:
    old, new = ({it.name: it for it in each if it.span.overlaps(period)} for each in (before, after))
    found = []
    for name, it in (new | old).items():
        was, now = (side[name].value if name in side else it.otherwise for side in (old, new))
        if was != now and (it.beside is None or it.beside in old.keys() & new.keys()):
            found.append(f"{name} went from {was} to {now}")
    return found


def _of_window(case: Case, window: AwardedWindow, award_name: str) -> Iterator[Input]:
    mw = "no MW" if window.offer.mw is None else f"{format_decimal(window.offer.mw)} MW"
    price = "no price" if window.offer.price is None else f"£{format_decimal(window.offer.price)}/MWh"
    withdrawn = "" if window.withdrawn_from == NEVER else f", withdrawn from {iso(window.withdrawn_from)}"
    name, offer = f"the declaration for {format_span(window.span)}", f"{mw} at {price}{withdrawn}"
    yield Input(name, offer, window.span, beside=award_name, otherwise="no MW at no price")
    silence = "deducted" if case.policy.deduct_lost_heartbeat else "paid"
    for what, value, spans in (
        ("the error lock", "deducted", case.locks),
        ("the lost heartbeat", silence, case.outages),
    ):
        for part in (each.within(window.span) for each in spans if each.overlaps(window.span)):
            yield Input(f"{what} of {format_span(part)}", value, part, beside=name)


def _of_dispatch(measured: Measured) -> Iterator[Input]:
    name, minutes = f"dispatch {measured.instructed.dispatch.dui}", measured.instructed.minutes
    yield Input(name, _in_words(measured.instructed), minutes)
    yield Input(f"the baseline of {name}", f"{format_decimal(measured.delivered.baseline_mw)} MW", minutes, beside=name)
    for day in measured.delivered.disputed_days:
        value = "disputed, and paid on real-time readings"
        yield Input(f"the file for {day} in {name}", value, minutes, beside=name, otherwise="paid as filed")


def _in_words(instructed: Instructed) -> str:
    it, dynamics = instructed.dispatch, instructed.dispatch.dynamics
    ceased = f"to {iso(it.ceased)}" if it.ceased else "and not ceased"
    ramps = f"{format_decimal(dynamics.ramp_up_mw_per_min)} MW/min up and {format_decimal(dynamics.ramp_down_mw_per_min)} down"
    return (
        f"{format_decimal(it.mw)} MW at £{format_decimal(it.price)}/MWh from {iso(it.started)} {ceased} "
        f"(response time {format_decimal(dynamics.response_time_min)} min, {ramps})"
    )
