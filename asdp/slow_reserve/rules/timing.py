"""Notice, ramps, minimum activation and recovery: RESP, CEAS, SRMP, MNZT and MZT (SR6)."""

from collections.abc import Iterator
from fractions import Fraction
from math import ceil
from typing import NamedTuple

from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.exact import MAYBE, NO, YES, Exact, Truth, above, exact, exact_or_none
from asdp.slow_reserve.rules.inputs import Rates
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.wording import figure

RESPONSE_MINUTES = 15
CEASE_MINUTES = 15
SHORT_NOTICE_MINUTES = 10
ACTIVATION_MINUTES = 30
RECOVERY_MINUTES = 60


class Notice(NamedTuple):
    """The least and most minutes that the notice can be. They are equal if it is known, and `most` is None if it has
    no limit. `wanted` names the inputs that are missing.
    """

    least: Exact
    most: Exact | None
    wanted: str = ""

    @property
    def is_long(self) -> Truth:
        if self.least > SHORT_NOTICE_MINUTES:
            return YES
        return MAYBE if self.most is None or self.most > SHORT_NOTICE_MINUTES else NO


class Leg(NamedTuple):
    """Part of a ramp: `mw` to move, at `rate_mw` in each `rate_minutes`. `name` says where the rate comes from."""

    name: str
    mw: Exact
    rate_mw: Exact | None
    rate_minutes: Exact = 1

    def is_faster_than(self, mw_a_minute: Exact) -> Truth:
        return above(self.rate_mw, mw_a_minute * self.rate_minutes)

    def __str__(self) -> str:
        if self.rate_mw is None:
            return f"{self.name} unknown"
        if not self.rate_minutes:
            return f"{self.name} is instant"
        return f"{self.name} is {figure(Fraction(self.rate_mw, self.rate_minutes))} MW a minute"


def timing_findings(mw: Exact, notice: Notice, out: list[Leg], back: list[Leg]) -> Iterator[Finding]:
    """Judge RESP, CEAS and SRMP."""
    yield from _too_slow(Code.RESP, f"moving {figure(mw)} MW", notice, out, RESPONSE_MINUTES)
    yield from _too_slow(Code.CEAS, f"returning from {figure(mw)} MW", Notice(0, 0), back, CEASE_MINUTES)
    if notice.is_long:
        fastest = max(out + back, key=lambda leg: leg.is_faster_than(mw))
        truth = min(notice.is_long, fastest.is_faster_than(mw))
        if truth == YES:
            reason = f"{fastest}, but with {figure(notice.least)} min of notice the limit is {figure(mw)} MW a minute"
            yield Finding(Code.SRMP, True, reason)
        elif truth:
            yield Finding(Code.SRMP, False, _wanted(notice, out + back))


def _too_slow(code: Code, move: str, notice: Notice, legs: list[Leg], limit: int) -> Iterator[Finding]:
    known = [(leg, leg.rate_mw) for leg in legs if leg.rate_mw is not None]
    if stopped := [leg for leg, rate in known if rate <= 0]:
        yield Finding(code, True, f"{move} never ends, because {stopped[0]}")
        return
    ramp = sum(Fraction(leg.mw * leg.rate_minutes, rate) for leg, rate in known)
    if notice.least + ramp > limit:
        at_least = "at least " * bool(_wanted(notice, legs))
        of_notice = f"{figure(notice.least)} min of notice; " * bool(notice.least)
        parts = of_notice + "; ".join(map(str, legs))
        minutes = figure(notice.least + ramp)
        yield Finding(code, True, f"{move} takes {at_least}{minutes} min ({parts}), and the limit is {limit} min")
    elif len(known) < len(legs) or notice.most is None or notice.most + ramp > limit:
        yield Finding(code, False, _wanted(notice, legs))


def _wanted(notice: Notice, legs: list[Leg]) -> str:
    names = [*notice.wanted.split(", "), *(leg.name for leg in legs if leg.rate_mw is None)]
    return ", ".join(dict.fromkeys(filter(None, names)))


def duration_findings(activation: tuple[str, Exact | None], recovery: tuple[str, Exact | None]) -> Iterator[Finding]:
    """Judge MNZT and MZT, each from the name of its input and its minutes."""
    limits = (Code.MNZT, ACTIVATION_MINUTES, activation), (Code.MZT, RECOVERY_MINUTES, recovery)
    for code, limit, (name, minutes) in limits:
        if minutes is None:
            yield Finding(code, False, name)
        elif minutes > limit:
            yield Finding(code, True, f"{name} is {figure(minutes)} min, and the limit is {limit} min")


def crossover_s(activation_s: Exact | None) -> int:
    """Return how far into the next window a delivery may have to last, given its minimum activation if known."""
    return WINDOW if activation_s is None else min(WINDOW, ceil(activation_s))


def bm_notice(pn: Exact | None, ndz: Exact | None, to_deliver: Exact | None, name: str) -> Notice:
    """Return a BM unit's notice: NTO or NTB, which `name` names, or NDZ if that is longer and the PN is 0."""
    least = max(to_deliver or 0, (ndz or 0) if pn == 0 else 0)
    if pn:
        return Notice(least, to_deliver, name * (to_deliver is None))
    most = None if ndz is None or to_deliver is None else max(ndz, to_deliver)
    unknown = (("the PN", pn), (name, to_deliver), ("NDZ", ndz)) if least != most else ()
    return Notice(least, most, ", ".join(label for label, value in unknown if value is None))


def bm_legs(start: Exact, end: Exact, rates: dict[str, Rates | None]) -> list[Leg]:
    """Return the rates on a BM unit's path from one level to another."""
    sign, names = (1, ("RURI", "RURE")) if end > start else (-1, ("RDRE", "RDRI"))
    start, end = sign * start, sign * end
    legs: list[Leg] = []
    for name, first, last in (names[0], start, min(end, 0)), (names[1], max(start, 0), end):
        if first < last:
            legs += _legs_between_elbows(name, rates[name] or Rates(None), sign, first, last)
    return legs


def _legs_between_elbows(name: str, rates: Rates, sign: int, first: Exact, last: Exact) -> Iterator[Leg]:
    """Yield the legs from `first` up to `last`. Those levels are multiplied by `sign`, so that the path rises."""
    for number, rate, elbow in (1, rates.rate1, rates.elbow2), (2, rates.rate2, rates.elbow3), (3, rates.rate3, None):
        until = last if elbow is None else min(last, sign * exact(elbow))
        if first < until:
            yield Leg(f"{name} rate{number}", until - first, exact_or_none(rate))
            first = until
