"""A non-BM unit's paperwork: its declarations, baselines, parameters and instructions."""

from collections.abc import Container, Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from math import floor

from asdp.slow_reserve.rules.awards import Block
from asdp.slow_reserve.rules.curves import Baseline, EveryDay, days_of
from asdp.slow_reserve.rules.days import WINDOW, service_day, window_start
from asdp.slow_reserve.rules.exact import MAYBE, NO, Exact, exact, exact_or_none
from asdp.slow_reserve.rules.inputs import Declaration, NonBmData, Parameters, Product
from asdp.slow_reserve.rules.paperwork import LongNotice, gap_finding
from asdp.slow_reserve.rules.profile import Profile, instructed_profile
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.timing import Leg, Notice, duration_findings, timing_findings
from asdp.slow_reserve.rules.wording import clock, figure, missing

_UNREGISTERED = Parameters()


class NonBmPaperwork:
    """The `Paperwork` of a non-BM unit, which also prices its energy."""

    baseline_name = "baseline"

    def __init__(self, data: NonBmData, *, complete: bool) -> None:
        self._data = data
        self.profile_input = "complete instructions"
        if data.instructions is None:
            self.profile_input = "a file of instructions (only its header if there were none)"
        self.baseline = Baseline(data.baselines, complete=complete)
        self._declarations = {
            product: {row.start: row for row in data.declarations if row.product == product} for product in Product
        }
        self._declared_days: Container[date] = (
            EveryDay() if complete else days_of(row.start for row in data.declarations)
        )
        self._profiles = {
            product: None if data.instructions is None else instructed_profile(data.instructions, product)
            for product in Product
        }
        self._instructions = data.instructions or ()
        self._rejections = [
            (row.rejected_at, row.product, row.id) for row in self._instructions if row.rejected_at is not None
        ]

    def profile(self, product: Product) -> Profile | None:
        return self._profiles[product]

    def uncontracted(self, product: Product) -> Iterator[int]:
        yield from (start for start, row in self._declarations[product].items() if row.mw)
        profile = self._profiles[product]
        for run in profile.runs if profile else ():
            yield from range(window_start(floor(run.start)), floor(run.end), WINDOW)

    def _parameters(self, product: Product) -> Parameters:
        return self._data.parameters.get(product, _UNREGISTERED)

    def activation_s(self, product: Product, time: Exact) -> Exact | None:
        return _in_seconds(self._parameters(product).min_activation_min)

    def long_notice(self, product: Product, start: int, end: int) -> Iterator[LongNotice]:
        notice = _notice(self._parameters(product))
        if notice.is_long:
            yield LongNotice(start, end, notice.is_long, notice.wanted)

    def findings(
        self, product: Product, blocks: list[Block], sold_elsewhere: Container[int]
    ) -> Iterator[tuple[int, Finding]]:
        for mw, windows in blocks:
            yield from self._block_findings(product, mw, windows, sold_elsewhere)

    def _block_findings(
        self, product: Product, mw: Decimal, windows: range, sold_elsewhere: Container[int]
    ) -> Iterator[tuple[int, Finding]]:
        declared = self._declarations[product]
        registered = _parameter_findings(self._parameters(product), mw)
        for start, gap in self.baseline.gaps_by_window(range(windows.start + WINDOW, windows.stop + WINDOW)).items():
            yield start - WINDOW, gap_finding(Code.COVR, gap, "the next window's baseline")
        for start in windows:
            own, following = declared.get(start), declared.get(start + WINDOW)
            found = registered
            if own is None or own.mw != mw or own.price is None:
                found += tuple(self._declaration_findings(own, start, mw))
            if (following is None or not following.mw) and start + WINDOW not in sold_elsewhere:
                found += tuple(self._cover_findings(following, start + WINDOW))
            for finding in found:
                yield start, finding

    def _declaration_findings(self, row: Declaration | None, start: int, mw: Decimal) -> Iterator[Finding]:
        awarded = f"the award is {figure(exact(mw))} MW"
        if row is None:
            is_known = service_day(start) in self._declared_days
            reason = f"nothing is declared for {clock(start)}, and {awarded}" if is_known else "the day's declarations"
            yield from (Finding(code, is_known, reason, start if is_known else None) for code in (Code.ADEC, Code.VOL))
            return
        if row.price is None:
            yield Finding(Code.VOL, True, f"the declaration for {clock(start)} has no price, and {awarded}", start)
        if row.mw is None:
            yield from (Finding(code, False, "the declared MW") for code in (Code.ADEC, Code.VOL))
        elif row.mw != mw:
            reason = f"{figure(exact(row.mw))} MW is declared for {clock(start)}, and {awarded}"
            yield Finding(Code.ADEC, True, reason, start)
            if row.mw < mw:
                yield Finding(Code.VOL, True, reason, start)

    def _cover_findings(self, row: Declaration | None, start: int) -> Iterator[Finding]:
        if row is not None and row.mw is not None:
            yield Finding(Code.COVR, True, f"0 MW is declared for the next window, at {clock(start)}", start)
        elif row is not None or service_day(start) not in self._declared_days:
            yield Finding(Code.COVR, False, "the next window's declaration")

    def rejections(self, product: Product, windows: range) -> Iterator[tuple[int, Finding]]:
        profile, recovery = self._profiles[product], _in_seconds(self._parameters(product).recovery_min)
        for time, rejected_product, name in self._rejections:
            if profile and rejected_product == product and windows.start <= time < windows.stop:
                is_recovering = profile.is_recovering(time, recovery)
                if is_recovering == NO:
                    reason = f"instruction {name}, to start at {clock(time)}, was rejected outside any recovery time"
                    yield window_start(time), Finding(Code.CDEL, True, reason, time)
                elif is_recovering == MAYBE:
                    wanted = "recovery_min" if recovery is None else self.profile_input
                    yield window_start(time), Finding(Code.CDEL, False, wanted)

    def price(self, product: Product, start: int, owner: int) -> Decimal | None:
        """Return the price of an instruction's energy in a window, or None if it is unknown (SR11)."""
        first = window_start(self._instructions[owner].points[0].time)
        for window in range(start, first - 1, -WINDOW):
            row = self._declarations[product].get(window)
            if row is None and service_day(window) not in self._declared_days:
                return None
            if row is not None and row.price is not None and row.mw != 0:
                return None if row.mw is None else row.price
        return None


def _in_seconds(minutes: Decimal | None) -> Exact | None:
    return None if minutes is None else 60 * exact(minutes)


@lru_cache(maxsize=1024)
def _notice(parameters: Parameters) -> Notice:
    response, full_delivery = parameters.response_s, parameters.full_delivery_s
    if response is None or full_delivery is None:
        return Notice(0, None, missing({"response_s": response, "full_delivery_s": full_delivery}))
    minutes = Fraction(exact(response) - exact(full_delivery), 60)
    return Notice(minutes, minutes)


@lru_cache(maxsize=4096)
def _parameter_findings(parameters: Parameters, mw: Decimal) -> tuple[Finding, ...]:
    def legs(name: str, seconds: Decimal | None) -> list[Leg]:
        if parameters.capacity_mw is None or seconds is None:
            return [Leg(missing({"capacity_mw": parameters.capacity_mw, name: seconds}), exact(mw), None)]
        return [Leg(f"capacity_mw per {name}", exact(mw), exact(parameters.capacity_mw), Fraction(exact(seconds), 60))]

    out, back = legs("full_delivery_s", parameters.full_delivery_s), legs("cease_s", parameters.cease_s)
    findings = (
        *timing_findings(exact(mw), _notice(parameters), out, back),
        *duration_findings(
            ("min_activation_min", exact_or_none(parameters.min_activation_min)),
            ("recovery_min", exact_or_none(parameters.recovery_min)),
        ),
    )
    if parameters == _UNREGISTERED:
        return tuple(finding._replace(reason="the unit's parameters") for finding in findings)
    return findings
