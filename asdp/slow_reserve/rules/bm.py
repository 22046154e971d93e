"""A BM unit's paperwork: its PN, limits, bid-offer data, dynamic values and acceptances."""

from collections.abc import Container, Iterator
from datetime import date
from decimal import Decimal
from functools import lru_cache, partial
from itertools import pairwise
from math import ceil

from asdp.slow_reserve.rules.curves import Curve, EveryDay, Submitted, days_of, held, to_pieces
from asdp.slow_reserve.rules.days import WINDOW, next_tick, service_day, window_start
from asdp.slow_reserve.rules.figures import MAYBE, YES, Exact, Truth, at_least, clock, exact, figure, missing
from asdp.slow_reserve.rules.inputs import BmData, Product, Rates
from asdp.slow_reserve.rules.profile import Profile, accepted_profile
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.stretches import Outcome, Stretch, scan
from asdp.slow_reserve.rules.timing import Leg, bm_legs, bm_notice, duration_findings, timing_findings

_PAIRS = range(1, 6)
_RATES = ("RURE", "RURI", "RDRE", "RDRI")
_NOTICE = {Product.PSR: "NTO", Product.NSR: "NTB"}

Value = Exact | None


class BmPaperwork:
    baseline_name = "PN"
    profile_input = "acceptances (BOALF) with their PN"

    def __init__(self, data: BmData, *, complete: bool) -> None:
        self._data = data
        self.baseline = Submitted(data.pn, complete=complete)
        self._dynamic = {
            name: held(data.dynamic.get(name, ()))
            for name in ("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT", "MNZT", *_RATES)
        }
        limits = Curve(to_pieces(data.mel)), Curve(to_pieces(data.mil))
        self._levels = self.baseline, *limits, self._dynamic["SEL"], self._dynamic["SIL"]
        self._priced_days: Container[date] = (
            EveryDay() if complete else days_of([row[0] for rows in data.bod.values() for row in rows])
        )
        self._acceptances = None if data.acceptances is None else Curve(to_pieces(data.acceptances))
        self._pairs: dict[Product, list[Curve]] = {}
        self._profiles: dict[Product, Profile] = {}

    def profile(self, product: Product) -> Profile | None:
        if self._acceptances is not None and product not in self._profiles:
            self._profiles[product] = accepted_profile(self._acceptances, self.baseline, product)
        return self._profiles.get(product)

    def activation_s(self, product: Product, time: Exact) -> Exact | None:
        minutes: Value = self._dynamic["MNZT"].at(time)
        return None if minutes is None else 60 * minutes

    def _notice_curves(self, product: Product) -> list[Curve]:
        return [self.baseline, self._dynamic["NDZ"], self._dynamic[_NOTICE[product]]]

    def long_notice(self, product: Product, start: int, end: int) -> Iterator[tuple[int, int, Truth, str]]:
        for first, stop, (finding,) in scan(self._notice_curves(product), start, end, partial(_long_notice, product)):
            yield first, stop, YES if finding.is_default else MAYBE, finding.reason

    def findings(
        self, product: Product, mw: Decimal, windows: range, sold_elsewhere: set[int]
    ) -> Iterator[tuple[int, Finding]]:
        quantity, start, end = exact(mw), windows.start, windows.stop
        capability = _by_window(
            *scan(self._levels, start, end + WINDOW, partial(_room, product, quantity)),
            *self._volume(product, quantity, start, end + WINDOW),
        )
        timing = _by_window(
            *self._ramps(product, quantity, start, end),
            *scan([self._dynamic["MNZT"], self._dynamic["MZT"]], start, end, _durations),
        )
        for window, found in (*capability.items(), *timing.items()):
            if window < end:
                yield from ((window, _with_time(tick, finding)) for tick, finding in found)
        for window in {*capability, *self.baseline.gaps_by_window(range(start, end + WINDOW))} - {start}:
            found = [] if window in sold_elsewhere else capability.get(window, [])
            yield from ((window - WINDOW, finding) for finding in self._cover(product, window, found))

    def _ramps(self, product: Product, mw: Exact, start: int, end: int) -> Iterator[Stretch]:
        """Judge RESP, CEAS and SRMP. The PN is followed only where its worst level might fail them."""
        pn, *dynamic = *self._notice_curves(product), *(self._dynamic[name] for name in _RATES)
        doubtful = [Stretch(start, end, ())]
        if pn.is_known(start, end):
            doubtful = list(scan(dynamic, start, end, partial(_worst_timing, product, mw, *pn.extremes(start, end))))
        for first, stop, _ in doubtful:
            yield from scan([pn, *dynamic], first, stop, partial(_timing, product, mw))

    def _volume(self, product: Product, mw: Exact, start: int, end: int) -> Iterator[Stretch]:
        if product not in self._pairs:
            rows = (self._data.bod.get(product.sign * pair) for pair in _PAIRS)
            self._pairs[product] = [Curve(to_pieces(pair, repeats_replace=True)) for pair in rows if pair]
        last = end - WINDOW
        for first, stop in pairwise([start, end] if service_day(start) == service_day(last) else [start, last, end]):
            test = partial(_volume, product, mw, service_day(first) in self._priced_days)
            yield from scan(self._pairs[product], first, stop, test, absent=0)

    def _cover(self, product: Product, start: int, capability: list[tuple[int, Finding]]) -> Iterator[Finding]:
        """Judge COVR for the window before `start`, from the AVAL and VOL found after it."""
        activation = self.activation_s(product, start)
        end = start + (WINDOW if activation is None else min(WINDOW, ceil(activation)))
        gaps = [
            (
                next_tick(gap.start),
                Finding(Code.COVR, gap.truth == YES, "there is no PN" if gap.truth == YES else "the PN"),
            )
            for gap in self.baseline.gaps(start, end)
            if next_tick(gap.start) < gap.end
        ]
        for tick, finding in gaps + capability:
            if tick >= end:
                continue
            if not finding.is_default:
                yield Finding(Code.COVR, False, f"the next window's {finding.reason.removeprefix('the ')}")
            elif activation is None:
                yield Finding(Code.COVR, False, "MNZT")
            else:
                reason = f"a delivery may have to last until {clock(end)}, but at {clock(tick)} {finding.reason}"
                yield Finding(Code.COVR, True, reason, tick)


def _by_window(*stretches: Stretch) -> dict[int, list[tuple[int, Finding]]]:
    """Return each window's findings, with the first tick of each in that window."""
    found: dict[int, list[tuple[int, Finding]]] = {}
    for start, end, findings in stretches:
        for window in range(window_start(start), end, WINDOW):
            found.setdefault(window, []).extend((max(start, window), finding) for finding in findings)
    return found


def _with_time(tick: int, finding: Finding) -> Finding:
    return Finding(finding.code, True, f"at {clock(tick)} {finding.reason}", tick) if finding.is_default else finding


def _room(product: Product, mw: Exact, pn: Value, mel: Value, mil: Value, sel: Value, sil: Value) -> Outcome:
    """Judge AVAL (SR5)."""
    if pn is None:
        return None, (Finding(Code.AVAL, False, "the PN"),)
    rises = product is Product.PSR
    target = pn + mw if rises else pn - mw
    fits = at_least(mel, target) if rises else at_least(target, mil)
    if fits == YES and sel == sil == 0:
        return "within the limit, with every level stable", ()
    both_zero = min(MAYBE if level is None else YES * (level == 0) for level in (sel, sil))
    exports, imports = at_least(target, sel), at_least(sil, target)
    if rises and pn >= 0:
        room = min(fits, max(at_least(pn, sel), at_least(mw, sel)))
    elif rises:
        room = max(imports, min(fits, max(both_zero, exports)))
    else:
        room = max(exports, min(fits, max(both_zero, imports))) if pn >= 0 else fits
    comparisons = pn >= 0, fits, exports, imports, at_least(pn, sel)
    if room == YES:
        return comparisons, ()
    levels: dict[str, Value] = {"MEL" if rises else "MIL": mel if rises else mil, "SEL": sel, "SIL": sil}
    if room == MAYBE:
        return comparisons, (Finding(Code.AVAL, False, missing(levels)),)
    given = ", ".join(f"{name} {figure(level)}" for name, level in levels.items() if level is not None)
    reason = f"there is no room to move {figure(mw)} MW, from a PN of {figure(pn)} to {figure(target)} MW ({given})"
    return comparisons, (Finding(Code.AVAL, True, reason),)


def _volume(product: Product, mw: Exact, is_day_known: bool, *levels: Value) -> Outcome:
    total = sum(-level if level < 0 else level for level in levels if level is not None)
    comparisons = total >= mw, [level is not None and level > 0 for level in levels]
    if total >= mw:
        return comparisons, ()
    if not is_day_known or None in levels:
        return comparisons, (Finding(Code.VOL, False, "bid-offer data (BOD)"),)
    pairs = "1 to 5" if product is Product.PSR else "−1 to −5"
    reason = f"pairs {pairs} come to {figure(total)} MW, and the award is {figure(mw)} MW"
    return comparisons, (Finding(Code.VOL, True, reason),)


@lru_cache(maxsize=16384)
def _timing(product: Product, mw: Exact, pn: Value, ndz: Value, to_deliver: Value, *rates: Rates | None) -> Outcome:
    if pn is None:
        out = back = [Leg("the PN", mw, None)]
    else:
        by_name, target = dict(zip(_RATES, rates, strict=True)), pn + product.sign * mw
        out, back = bm_legs(pn, target, by_name), bm_legs(target, pn, by_name)
    findings = tuple(timing_findings(mw, bm_notice(pn, ndz, to_deliver, _NOTICE[product]), out, back))
    return (_side(pn), [leg.name for leg in out + back], [finding[:2] for finding in findings]), findings


@lru_cache(maxsize=4096)
def _worst_timing(
    product: Product, mw: Exact, lowest: Exact, highest: Exact, ndz: Value, to_deliver: Value, *rates: Rates | None
) -> Outcome:
    """Judge a move at the slowest and fastest rates that a PN in a range can meet. If it passes, every PN does."""
    by_name = dict(zip(_RATES, rates, strict=True))
    near, far = (lowest, highest + mw) if product is Product.PSR else (highest, lowest - mw)
    paths = []
    for legs in bm_legs(near, far, by_name), bm_legs(far, near, by_name):
        slowest, *others = sorted(legs, key=lambda leg: leg.rate_mw or 0)
        paths.append([slowest._replace(mw=mw), *(leg._replace(mw=0) for leg in others)])
    notice = bm_notice(None if lowest <= 0 <= highest else lowest, ndz, to_deliver, _NOTICE[product])
    return None, tuple(timing_findings(mw, notice, *paths))


def _long_notice(product: Product, pn: Value, ndz: Value, to_deliver: Value) -> Outcome:
    notice = bm_notice(pn, ndz, to_deliver, _NOTICE[product])
    return _side(pn), (Finding(Code.DRMP, notice.is_long == YES, notice.wanted),) if notice.is_long else ()


def _side(pn: Value) -> int | None:
    return None if pn is None else (pn > 0) - (pn < 0)


def _durations(mnzt: Value, mzt: Value) -> Outcome:
    return None, tuple(duration_findings(("MNZT", mnzt), ("MZT", mzt)))
