"""A case's inputs in words, so that two workings of one day can say why they differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.settlement.rules.case import Case
from asdp.stor.rules.fields import plain
from asdp.time.span import MINUTE, NEVER, Span
from asdp.time.text import brief_span, iso


@dataclass(frozen=True, slots=True)
class Input:
    name: str
    value: str
    span: Span
    """The time that it bears on."""


def inputs(case: Case) -> Iterator[Input]:
    whole = case.day.span
    for day, version in sorted(case.file_versions.items()):
        yield Input(f"the metering file for {day}", f"version {version}", Span(day.start - MINUTE, day.end))
    for award in dict.fromkeys(window.award for window in case.windows):
        yield Input(f"the award for {award.day}", f"version {award.version} ({award})", award.day.span)
    for window in case.windows:
        mw = "no MW" if window.offer.mw is None else f"{plain(window.offer.mw)} MW"
        price = "no price" if window.offer.price is None else f"£{plain(window.offer.price)}/MWh"
        withdrawn = "" if window.withdrawn_from == NEVER else f", withdrawn from {iso(window.withdrawn_from)}"
        yield Input(f"the declaration for {brief_span(window.span)}", f"{mw} at {price}{withdrawn}", window.span)
    for each, baseline in case.dispatches:
        if each.minutes.overlaps(whole):
            dispatch = each.dispatch
            ceased = f"to {iso(dispatch.ceased)}" if dispatch.ceased else "and not ceased"
            value = f"{plain(dispatch.mw)} MW at £{plain(dispatch.price)}/MWh from {iso(dispatch.started)} {ceased}"
            yield Input(f"dispatch {dispatch.dui}", value, each.minutes)
            yield Input(f"the baseline of dispatch {dispatch.dui}", f"{plain(baseline)} MW", each.minutes)
    awarded = [window.span for window in case.windows]
    yield from _stoppages("the error lock", case.locks, awarded, whole)
    yield from _stoppages("the loss of heartbeat", case.outages, awarded, whole)
    for outage in case.outages if case.policy.deduct_lost_heartbeat else ():
        yield Input("the deduction for lost heartbeats", "on", outage.within(whole))


def _stoppages(what: str, spans: Sequence[Span], awarded: Sequence[Span], whole: Span) -> Iterator[Input]:
    for span in spans:
        if any(map(span.overlaps, awarded)):
            yield Input(f"{what} from {iso(span.start)}", _until(span.end, whole), span.within(whole))


def _until(end: datetime, whole: Span) -> str:
    return f"until {iso(end)}" if end < whole.end else "until after this day"


def differences(before: Sequence[Input], after: Sequence[Input], period: Span) -> list[str]:
    old, new = ({it.name: it.value for it in each if it.span.overlaps(period)} for each in (before, after))
    return [
        f"{name} went from {old.get(name, 'none')} to {new.get(name, 'none')}"
        for name in new | old
        if old.get(name) != new.get(name)
    ]
