"""Judge a unit's windows: the verdict, its reasons and the money."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from math import ceil, floor

from asdp.slow_reserve.rules.awards import ByWindow, blocks_of, by_window, split_finding
from asdp.slow_reserve.rules.bm import BmPaperwork
from asdp.slow_reserve.rules.curves import NO_GAP, Gap, Piece, days_of
from asdp.slow_reserve.rules.days import FOR_EVER, WINDOW, next_tick, window_start, windows
from asdp.slow_reserve.rules.delivery import Delivery, Energy
from asdp.slow_reserve.rules.exact import MAYBE, YES, exact
from asdp.slow_reserve.rules.inputs import BmData, Metering, NonBmData, Product, Unit
from asdp.slow_reserve.rules.money import (
    UNKNOWN_FIGURES,
    Figures,
    instructed_figures,
    uninstructed_figures,
    verdict_and_pay,
)
from asdp.slow_reserve.rules.non_bm import NonBmPaperwork
from asdp.slow_reserve.rules.paperwork import Paperwork, gap_finding
from asdp.slow_reserve.rules.profile import Profile
from asdp.slow_reserve.rules.results import Code, Finding, JudgedWindow, TickEvidence
from asdp.slow_reserve.rules.samples import metering_gaps
from asdp.slow_reserve.rules.timing import crossover_s

_NO_METERING = Metering()
_UNKNOWN_PROFILE = Profile([Piece(-FOR_EVER, FOR_EVER, None)])
_UNKNOWN_KIND = tuple(
    Finding(code, False, "the unit's Elexon rows, or its OBP rows and parameters") for code in Code if code != Code.SPLT
)

Found = defaultdict[int, list[Finding]]
"""Findings by window. A code can have several."""


def judge(
    unit: Unit, day: date, metering: Metering | None = None, *, paperwork_only: bool = False
) -> list[JudgedWindow]:
    """Return a unit's rows for one service day. To judge several days, make one `Judge`."""
    return Judge(unit).day(day, metering, paperwork_only=paperwork_only)


class Judge:
    """One unit's inputs, arranged so that any of its days can be judged.

    With `complete`, a declaration, baseline, PN or bid-offer pair that is absent was not submitted, even on a day that
    has none of them.
    """

    def __init__(self, unit: Unit, *, complete: bool = False) -> None:
        self._name = unit.name
        self._paperwork: Paperwork | None = None
        if isinstance(unit.data, BmData):
            self._paperwork = BmPaperwork(unit.data, complete=complete)
        elif isinstance(unit.data, NonBmData):
            self._paperwork = NonBmPaperwork(unit.data, complete=complete)
        self._awards, self._other_awards = by_window(unit.awards)
        self._rows = {product: set(awards) for product, awards in self._awards.items()}
        if self._paperwork:
            for product, starts in self._rows.items():
                starts.update(self._paperwork.uncontracted(product))

    def days(self) -> list[date]:
        """Return the service days that have rows, in order."""
        return sorted(days_of(start for starts in self._rows.values() for start in starts))

    def day(self, day: date, metering: Metering | None = None, *, paperwork_only: bool = False) -> list[JudgedWindow]:
        """Return a service day's rows, by product and time.

        `paperwork_only` is for windows still to come. It leaves out metering, CRSP, CDEL, DRMP and energy.
        """
        rows: list[JudgedWindow] = []
        every = windows(day)
        for product in Product:
            starts = sorted(self._rows[product].intersection(every))
            if not starts:
                continue
            found, figures = self._judge_paperwork(product, starts), {}
            if self._paperwork and not paperwork_only:
                figures = self._judge_delivery(self._paperwork, product, starts, metering or _NO_METERING, found)
            awards = self._awards[product]
            for start in starts:
                findings = _one_for_each_code(found[start]) if start in found else ()
                verdict, mw, price, paid, lost = verdict_and_pay(awards.get(start), findings)
                number = (start - every.start) // WINDOW + 1
                row = self._name, product, day, number, start, verdict, mw, price, findings, paid, lost
                rows.append(JudgedWindow._make(row + figures.get(start, UNKNOWN_FIGURES)))
        return rows

    def evidence(self, product: Product, start: int, metering: Metering | None = None) -> list[TickEvidence]:
        """Return the ticks of a window and the next, for a plot. There are none for a unit of neither kind."""
        if self._paperwork is None:
            return []
        profile = self._paperwork.profile(product) or _UNKNOWN_PROFILE
        delivery = self._delivery(self._paperwork, profile, metering or _NO_METERING, product, start, 2 * WINDOW)
        return delivery.evidence(is_judged=start in self._awards[product])

    def _judge_paperwork(self, product: Product, starts: list[int]) -> Found:
        found: Found = defaultdict(list)
        awards, paperwork = self._awards[product], self._paperwork
        for start in filter(self._other_awards.__contains__, starts):
            if start in awards:
                found[start].append(split_finding(start, self._other_awards[start]))
        if paperwork is None:
            for start in starts:
                found[start] += _UNKNOWN_KIND
            return found
        for start, finding in paperwork.findings(product, list(blocks_of(starts, awards)), self._other_awards):
            found[start].append(finding)
        for start, gap in paperwork.baseline.gaps_by_window(_span(starts)).items():
            found[start].append(gap_finding(Code.DATA, gap, f"the {paperwork.baseline_name}"))
        return found

    def _judge_delivery(
        self,
        paperwork: Paperwork,
        product: Product,
        starts: list[int],
        metering: Metering,
        found: Found,
    ) -> dict[int, Figures]:
        """Add what the metering shows to `found`, and return each window's figures."""
        awards, profile, span = self._awards[product], paperwork.profile(product), _span(starts)
        gaps = metering_gaps(metering, range(span.start, span.stop + WINDOW, WINDOW))
        for start, finding in _contracted_findings(paperwork, product, span, awards, gaps):
            if start in awards:
                found[start].append(finding)
        figures = dict.fromkeys(starts, uninstructed_figures(paperwork))
        for start in _maybe_instructed(profile or _UNKNOWN_PROFILE, span).intersection(starts):
            energy, gap = Energy(MAYBE), gaps.get(start, NO_GAP)
            if profile:
                delivery = self._delivery(paperwork, profile, metering, product, start)
                energy = delivery.energy
                found[start] += delivery.findings() if start in awards else ()
            if start not in awards and min(energy.is_instructed, gap.truth):
                found[start].append(_uncontracted_gap(gap, energy, paperwork.profile_input))
            if energy.is_instructed:
                figures[start] = instructed_figures(paperwork, product, start, energy, gap)
        return figures

    def _delivery(
        self,
        paperwork: Paperwork,
        profile: Profile,
        metering: Metering,
        product: Product,
        start: int,
        reach: int = WINDOW,
    ) -> Delivery:
        awards = self._awards[product]
        mw = exact(awards[start].mw) if start in awards else 0
        crosses_over = start in awards and start + WINDOW not in awards
        return Delivery(paperwork, profile, metering, product, start, mw, crosses_over=crosses_over, reach=reach)


def _span(starts: list[int]) -> range:
    return range(starts[0], starts[-1] + WINDOW, WINDOW)


def _maybe_instructed(profile: Profile, span: range) -> set[int]:
    """Return the windows of a span in which the profile is not known to be 0 throughout."""
    return {
        start
        for piece in profile.within(span.start, span.stop)
        for start in range(max(span.start, window_start(floor(piece.start))), min(span.stop, ceil(piece.end)), WINDOW)
    }


def _contracted_findings(
    paperwork: Paperwork, product: Product, span: range, awards: ByWindow, gaps: dict[int, Gap]
) -> Iterator[tuple[int, Finding]]:
    """Yield what counts against a window with an award, apart from its paperwork and its own delivery."""
    for start, gap in gaps.items():
        yield start, gap_finding(Code.DATA, gap, "metering")
        name = "the next window's metering" if gap.truth == YES or start - WINDOW not in gaps else "metering"
        yield start - WINDOW, gap_finding(Code.DATA, gap, name)
    yield from paperwork.rejections(product, span)
    if paperwork.profile(product) is None:
        yield from _without_profile(paperwork, product, span, awards)


def _without_profile(
    paperwork: Paperwork, product: Product, span: range, awards: ByWindow
) -> Iterator[tuple[int, Finding]]:
    """Yield the codes that wait for a file of instructions. DRMP waits only if the notice may be long."""
    crsp, cdel, drmp = (Finding(code, False, paperwork.profile_input) for code in (Code.CRSP, Code.CDEL, Code.DRMP))
    for notice in paperwork.long_notice(product, span.start, span.stop):
        yield from ((start, drmp) for start in range(window_start(notice.start), notice.end, WINDOW))
    for start in span:
        yield from ((start, crsp), (start, cdel))
        boundary = start + WINDOW
        if start in awards and boundary not in awards:  # A crossover's ticks count too (SR10).
            seconds = crossover_s(paperwork.activation_s(product, boundary))
            if seconds and any(paperwork.long_notice(product, boundary, next_tick(boundary + seconds))):
                yield start, drmp


def _uncontracted_gap(gap: Gap, energy: Energy, profile_input: str) -> Finding:
    """Return the DATA of a window with no award, which needs metering only if it has instructed seconds (SR13)."""
    if gap.truth == YES and energy.is_instructed == MAYBE:
        return Finding(Code.DATA, False, profile_input)
    return gap_finding(Code.DATA, gap, "metering")


def _one_for_each_code(findings: list[Finding]) -> tuple[Finding, ...]:
    """Return one finding for each code: its earliest default, or else all that it waits for."""
    if len(findings) < 2:
        return tuple(findings)
    return _merged(tuple(findings))


@lru_cache(maxsize=1024)
def _merged(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
    merged = []
    for code in sorted({finding.code for finding in findings}):
        own = [finding for finding in findings if finding.code is code]
        if defaults := [finding for finding in own if finding.is_default]:
            merged.append(min(defaults, key=lambda finding: (finding.time is None, finding.time)))
        else:
            wanted = dict.fromkeys(name for finding in own for name in finding.reason.split(", "))
            merged.append(Finding(code, False, ", ".join(wanted)))
    return tuple(merged)
