"""A BM unit's paperwork: its PN, limits, bid-offer data, dynamic values and acceptances."""

from collections.abc import Container, Iterable, Iterator
from datetime import date
from functools import partial
from itertools import pairwise

from asdp.slow_reserve.rules import bm_conditions
from asdp.slow_reserve.rules.awards import Block
from asdp.slow_reserve.rules.bm_conditions import NOTICE, RATES, Value
from asdp.slow_reserve.rules.curves import Baseline, Curve, EveryDay, days_of, held, to_pieces
from asdp.slow_reserve.rules.days import WINDOW, next_tick, service_day, window_start
from asdp.slow_reserve.rules.exact import MAYBE, YES, Exact, exact
from asdp.slow_reserve.rules.inputs import BmData, Product
from asdp.slow_reserve.rules.paperwork import LongNotice
from asdp.slow_reserve.rules.profile import Profile, accepted_profile
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.stretches import Stretch, scan
from asdp.slow_reserve.rules.timing import crossover_s
from asdp.slow_reserve.rules.wording import clock

_PAIRS = range(1, 6)


class BmPaperwork:
    """The `Paperwork` of a BM unit."""

    baseline_name = "PN"

    def __init__(self, data: BmData, *, complete: bool) -> None:
        self._data = data
        self.profile_input = "acceptances (BOALF) with their PN"
        if data.acceptances is None:
            self.profile_input = "a file of acceptances (BOALF; only its header if there were none)"
        self.baseline = Baseline(data.pn, complete=complete)
        self._dynamic = {
            name: held(data.dynamic.get(name, ()))
            for name in ("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT", "MNZT", *RATES)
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

    def uncontracted(self, product: Product) -> Iterable[int]:
        """A BM unit has rows only for its awards."""
        return ()

    def rejections(self, product: Product, windows: range) -> Iterable[tuple[int, Finding]]:
        """Rejected acceptances are not in the files (SR3)."""
        return ()

    def _notice_curves(self, product: Product) -> list[Curve]:
        return [self.baseline, self._dynamic["NDZ"], self._dynamic[NOTICE[product]]]

    def long_notice(self, product: Product, start: int, end: int) -> Iterator[LongNotice]:
        test = partial(bm_conditions.long_notice, product)
        for first, stop, (finding,) in scan(self._notice_curves(product), start, end, test):
            yield LongNotice(first, stop, YES if finding.is_default else MAYBE, finding.reason)

    def findings(
        self, product: Product, blocks: list[Block], sold_elsewhere: Container[int]
    ) -> Iterator[tuple[int, Finding]]:
        if len(blocks) < 2 or not self._passes_with_any_award(product, blocks):
            for mw, windows in blocks:
                yield from self._block_findings(product, exact(mw), windows.start, windows.stop, sold_elsewhere)

    def _passes_with_any_award(self, product: Product, blocks: list[Block]) -> bool:
        """Say whether the data would pass with any of the awards in any window, which saves judging each block.

        With no stable limits, room for the largest award is room for every smaller one.
        """
        start, end = blocks[0].windows.start, blocks[-1].windows.stop
        least, most = (exact(extreme(mw for mw, _ in blocks)) for extreme in (min, max))
        stable = self._dynamic["SEL"], self._dynamic["SIL"]
        if not all(curve.is_known(start, end + WINDOW) for curve in (self.baseline, *stable)):
            return False
        return all(curve.extremes(start, end + WINDOW) == (0, 0) for curve in stable) and not (
            self._doubtful_ramps(product, least, most, start, end)
            or any(self._durations(start, end))
            or any(self._room_and_volume(product, most, start, end + WINDOW))
        )

    def _block_findings(
        self, product: Product, mw: Exact, start: int, end: int, sold_elsewhere: Container[int]
    ) -> Iterator[tuple[int, Finding]]:
        shortfalls = _by_window(self._room_and_volume(product, mw, start, end + WINDOW))
        timing = _by_window([*self._ramps(product, mw, start, end), *self._durations(start, end)])
        for window, found in (*shortfalls.items(), *timing.items()):
            if window < end:
                yield from ((window, _with_time(tick, finding)) for tick, finding in found)
        for window in {*shortfalls, *self.baseline.gaps_by_window(range(start, end + WINDOW))} - {start}:
            found = [] if window in sold_elsewhere else shortfalls.get(window, [])
            yield from ((window - WINDOW, finding) for finding in self._cover(product, window, found))

    def _room_and_volume(self, product: Product, mw: Exact, start: int, end: int) -> Iterator[Stretch]:
        """Judge AVAL and VOL, which COVR applies to the next window too."""
        yield from scan(self._levels, start, end, partial(bm_conditions.room, product, mw))
        yield from self._volume(product, mw, start, end)

    def _durations(self, start: int, end: int) -> Iterator[Stretch]:
        return scan([self._dynamic["MNZT"], self._dynamic["MZT"]], start, end, bm_conditions.durations)

    def _ramp_curves(self, product: Product) -> list[Curve]:
        return [*self._notice_curves(product), *(self._dynamic[name] for name in RATES)]

    def _ramps(self, product: Product, mw: Exact, start: int, end: int) -> Iterator[Stretch]:
        for first, stop, _ in self._doubtful_ramps(product, mw, mw, start, end):
            yield from scan(self._ramp_curves(product), first, stop, partial(bm_conditions.timing, product, mw))

    def _doubtful_ramps(self, product: Product, least: Exact, most: Exact, start: int, end: int) -> list[Stretch]:
        """Return where RESP, CEAS or SRMP might fail for an award in a range. Only there need the PN be followed."""
        pn, *dynamic = self._ramp_curves(product)
        if not pn.is_known(start, end):
            return [Stretch(start, end, ())]
        test = partial(bm_conditions.worst_timing, product, (least, most), pn.extremes(start, end))
        return list(scan(dynamic, start, end, test))

    def _volume(self, product: Product, mw: Exact, start: int, end: int) -> Iterator[Stretch]:
        if product not in self._pairs:
            rows = (self._data.bod.get(product.sign * pair) for pair in _PAIRS)
            self._pairs[product] = [Curve(to_pieces(pair, repeats_replace=True)) for pair in rows if pair]
        last = end - WINDOW
        for first, stop in pairwise([start, end] if service_day(start) == service_day(last) else [start, last, end]):
            test = partial(bm_conditions.volume, product, mw, service_day(first) in self._priced_days)
            yield from scan(self._pairs[product], first, stop, test, absent=0)

    def _cover(self, product: Product, start: int, shortfalls: list[tuple[int, Finding]]) -> Iterator[Finding]:
        """Judge COVR for the window before `start`, from the AVAL and VOL found after it."""
        activation = self.activation_s(product, start)
        end = start + crossover_s(activation)
        gaps = [
            (
                next_tick(gap.start),
                Finding(Code.COVR, gap.truth == YES, "there is no PN" if gap.truth == YES else "the PN"),
            )
            for gap in self.baseline.gaps(start, end)
            if next_tick(gap.start) < gap.end
        ]
        for tick, finding in gaps + shortfalls:
            if tick >= end:
                continue
            if not finding.is_default:
                yield Finding(Code.COVR, False, f"the next window's {finding.reason.removeprefix('the ')}")
            elif activation is None:
                yield Finding(Code.COVR, False, "MNZT")
            else:
                reason = f"a delivery may have to last until {clock(end)}, but at {clock(tick)} {finding.reason}"
                yield Finding(Code.COVR, True, reason, tick)


def _by_window(stretches: Iterable[Stretch]) -> dict[int, list[tuple[int, Finding]]]:
    """Return each window's findings, with the first tick of each in that window."""
    found: dict[int, list[tuple[int, Finding]]] = {}
    for start, end, findings in stretches:
        for window in range(window_start(start), end, WINDOW):
            found.setdefault(window, []).extend((max(start, window), finding) for finding in findings)
    return found


def _with_time(tick: int, finding: Finding) -> Finding:
    return Finding(finding.code, True, f"at {clock(tick)} {finding.reason}", tick) if finding.is_default else finding
