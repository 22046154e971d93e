"""The rules that judge one declared window by itself (section 3.5)."""

from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.fields import plain
from asdp.stor.rules.findings import SUMMER_TIME_HINT, Rulebook
from asdp.stor.rules.messages import Bid, DeclaredWindow
from asdp.stor.rules.terms import TERMS
from asdp.time.span import HOUR, Span
from asdp.time.text import brief, brief_span


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowCase:
    declared: DeclaredWindow
    window: Window | None
    """The calendar's window with the same start and end."""
    times_given: int
    contract: Contract
    calendar: Calendar
    now: datetime

    @property
    def bid(self) -> Bid:
        return self.declared.bids[0] if self.declared.bids else Bid()

    @property
    def optional(self) -> bool:
        return self.window is not None and self.window.optional

    @property
    def emergency(self) -> bool:
        return self.window is not None and self.now >= self.window.mw_gate and self.bid.mw == 0

    def at(self, moment: datetime) -> str:
        return brief(moment, seen_from=self.now)


window_rule = Rulebook[WindowCase]()


@window_rule("AS_Error3")
def not_in_the_calendar(case: WindowCase) -> str | None:
    if case.window:
        return None
    start, end = case.declared.start, case.declared.end
    if meant := case.calendar.matching(Span(start - HOUR, end - HOUR)):
        return f"it is exactly an hour later than the window {brief_span(meant.span)}: {SUMMER_TIME_HINT}"
    return f"no window has this start and end; its start falls within {brief_span(case.calendar.window_at(start).span)}"


@window_rule("AS_Error4")
def has_ended(case: WindowCase) -> str | None:
    if case.declared.end <= case.now:
        return f"it ended at {case.at(case.declared.end)}, and the message arrived at {case.at(case.now)}"
    return None


@window_rule("AS_Error7")
def has_an_availability_price(case: WindowCase) -> str | None:
    return None if case.bid.availability_price is None else "AvailabilityPrice must be left out"


@window_rule("AS_Error11")
def mw_after_gate(case: WindowCase) -> str | None:
    if case.window and case.bid.mw and case.now >= case.window.mw_gate:
        return (
            f"{plain(case.bid.mw)} MW arrived at {case.at(case.now)}; this window's MW gate closed at "
            f"{case.at(case.window.mw_gate)}, and only 0 is taken after that"
        )
    return None


@window_rule("AS_Error24")
def outside_the_term(case: WindowCase) -> str | None:
    term = case.contract.term
    return None if term.covers(case.declared.span) else f"it is outside the contract's term, {brief_span(term)}"


@window_rule("AS_Error25")
def bid_is_not_number_one(case: WindowCase) -> str | None:
    if case.bid.number == 1:
        return None
    return f"OfferBid_Number must be 1, and is {'missing' if case.bid.number is None else case.bid.number}"


@window_rule("AS_Error26")
def several_bids(case: WindowCase) -> str | None:
    count = len(case.declared.bids)
    return f"it has {count} OfferBids, and may have only one" if count > 1 else None


@window_rule("AS_Error27")
def given_more_than_once(case: WindowCase) -> str | None:
    return f"the message gives this window {case.times_given} times" if case.times_given > 1 else None


@window_rule("AS_Error30")
def price_after_gate(case: WindowCase) -> str | None:
    if not case.window or case.bid.price is None:
        return None
    if case.now >= case.window.price_gate:
        return (
            f"the price arrived at {case.at(case.now)}; this window's gate closed at {case.at(case.window.price_gate)}"
        )
    return "an emergency redeclaration may not carry a price" if case.emergency else None


@window_rule("AS_Error31")
def mw_out_of_range(case: WindowCase) -> str | None:
    mw, most = case.bid.mw, case.contract.prequalified_mw
    if not mw or (TERMS.min_mw <= mw <= most and mw == int(mw)):
        return None
    return f"BreakPoint is {plain(mw)}, and must be 0 or a whole number from {TERMS.min_mw} to {plain(most)}"


@window_rule("AS_Error32")
def neither_mw_nor_price(case: WindowCase) -> str | None:
    if case.bid.mw is None and case.bid.price is None:
        return "it needs an OfferBid with a BreakPoint, a UtilisationPrice or both"
    return None


@window_rule("AS_Error99")
def price_out_of_range(case: WindowCase) -> str | None:
    if case.bid.price is not None and abs(case.bid.price) > TERMS.max_price:
        return f"the price is beyond the platform's limit of ±£{TERMS.max_price:,}/MWh"
    return None
