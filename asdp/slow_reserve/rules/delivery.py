"""What a unit delivered in a window, against its profile: CRSP, CDEL, DRMP and energy (SR7, SR8 and SR10)."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from math import ceil, lcm
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.slow_reserve.rules.days import TICK, TICKS_IN_WINDOW, WINDOW, next_tick
from asdp.slow_reserve.rules.exact import MAYBE, NO, YES, Exact, Truth
from asdp.slow_reserve.rules.inputs import Metering, Product
from asdp.slow_reserve.rules.paperwork import Paperwork
from asdp.slow_reserve.rules.profile import Profile
from asdp.slow_reserve.rules.results import Code, Finding, TickEvidence
from asdp.slow_reserve.rules.samples import Flags, Sampled, readings_at
from asdp.slow_reserve.rules.wording import clock, figure

LOWEST_PERCENT = 95
HIGHEST_PERCENT = 120
LEAD_PERCENT = 5
"""DRMP: how far the response may be above a rising profile, as a share of the award."""
JUMP_PERCENT = 50
"""DRMP: how far the response may rise in 30 s, as a share of the award."""

_BEFORE = 2
"""The ticks before the window that its tests look back to."""

_HALF_SECONDS = 2 * TICK
_MIDDLES = np.arange(1, _HALF_SECONDS, 2)
_INT64_LIMIT = 2**63 // (4 * _HALF_SECONDS * WINDOW)
"""Scaled levels below this cannot overflow 64 bits in any sum here. Larger ones use Python's integers."""

Truths = NDArray[np.int8]


class Energy(NamedTuple):
    """A window's energy in MWh. None is unknown."""

    is_instructed: Truth
    instructed: Fraction | None = None
    response: Fraction | None = None
    capped: dict[int, Fraction] | None = None
    """The response, capped at the profile, for each instruction."""


def _truths(holds: Flags, known: Flags) -> Truths:
    """Return `YES` where a comparison holds, `NO` where it does not, and `MAYBE` where its inputs are unknown."""
    truths: Truths = (holds & known).view(np.int8) + (holds | ~known).view(np.int8)
    return truths


def _is_outside(response: Any, profile: Any) -> Any:
    percent = 100 * response
    return (percent < LOWEST_PERCENT * profile) | (percent > HIGHEST_PERCENT * profile)


class Delivery:
    """One window's ticks and seconds. Levels are integers: MW × `_scale`."""

    def __init__(
        self,
        paperwork: Paperwork,
        profile: Profile,
        metering: Metering,
        product: Product,
        start: int,
        mw: Exact,
        *,
        crosses_over: bool,
        reach: int = WINDOW,
    ) -> None:
        """`crosses_over` says that the next window has no award, so its ticks may count for this one.

        Ticks are sampled for as long as they may count, and for at least `reach` seconds from `start`.
        """
        self._paperwork, self._curve, self._product, self._start, self._mw = paperwork, profile, product, start, mw
        self._origin = start - _BEFORE * TICK
        self._counts_until, self._may_count_until = self._crossover() if crosses_over else (start + WINDOW,) * 2
        self._count = count = self._index(max(self._may_count_until, start + reach)) + 1

        baseline = Sampled(paperwork.baseline, self._origin, TICK, count)
        at_ticks = Sampled(profile, self._origin, TICK, count)
        self._at_seconds = Sampled(profile, start, 1, WINDOW, middles=True)
        readings, self._has_reading = readings_at(metering, self._origin, count)
        unit = 10**metering.places
        sampled = baseline, at_ticks, self._at_seconds
        self._scale = scale = lcm(unit, mw.denominator, *(each.denominator for each in sampled))
        largest = max(int(readings.max()), -int(readings.min())) // unit + 1
        bound = max(largest, ceil(mw), *(each.bound for each in sampled))
        self._dtype: type = np.int64 if bound * scale < _INT64_LIMIT else object

        self._readings = readings.astype(self._dtype) * (scale // unit)
        self._baseline, self._has_baseline = baseline.scaled(scale, self._dtype, absent_is_zero=False)
        self._profile, self._has_profile = at_ticks.scaled(scale, self._dtype, absent_is_zero=True)
        self._response = (self._readings - self._baseline) * product.sign
        self._has_response = self._has_reading & self._has_baseline
        self._notice_wanted = ""
        self.energy = self._energy()

    def _index(self, time: int) -> int:
        return (time - self._origin) // TICK

    def _crossover(self) -> tuple[int, int]:
        """Return the ticks before which the next window's count for this one: surely, and possibly (SR10)."""
        boundary = self._start + WINDOW
        known, longest = self._curve.runs_across(boundary)
        if longest is None:
            return boundary, boundary
        latest_start = known.start if known else boundary
        activation = self._paperwork.activation_s(self._product, latest_start)
        surely = min(known.end, longest.start + activation) if known and activation is not None else boundary
        possibly = longest.end if activation is None else min(longest.end, latest_start + activation)
        first, last = (min(max(next_tick(ceil(end)), boundary), boundary + WINDOW) for end in (surely, possibly))
        return first, last

    def _energy(self) -> Energy:
        profile, has_profile = self._at_seconds.scaled(_HALF_SECONDS * self._scale, self._dtype, absent_is_zero=True)
        is_instructed = profile > 0
        if not has_profile.all():
            return Energy(YES if is_instructed.any() else MAYBE)
        if not is_instructed.any():
            return Energy(NO, Fraction(0), Fraction(0), {})
        in_one_mwh = 3600 * _HALF_SECONDS * self._scale
        instructed = Fraction(int(profile.sum()), in_one_mwh)
        own, following = slice(_BEFORE, _BEFORE + TICKS_IN_WINDOW), slice(_BEFORE + 1, _BEFORE + TICKS_IN_WINDOW + 1)
        known = self._has_response[own]
        if not known.all() and is_instructed.reshape(-1, TICK)[~known].any():
            return Energy(YES, instructed)
        level = self._response[own]
        change = (self._response[following] - level) * self._has_response[following]
        response = ((level * _HALF_SECONDS)[:, None] + change[:, None] * _MIDDLES).ravel() * is_instructed
        capped, by_instruction = np.minimum(response, profile), dict[int, int]()
        for part in self._at_seconds.slices:
            by_instruction[part.owner] = by_instruction.get(part.owner, 0) + int(capped[part.first : part.stop].sum())
        energies = {owner: Fraction(total, in_one_mwh) for owner, total in by_instruction.items()}
        return Energy(YES, instructed, Fraction(int(response.sum()), in_one_mwh), energies)

    def _failures(self) -> dict[Code, Truths]:
        """Return whether each tick fails each test for this window."""
        profile, has_profile = self._profile, self._has_profile
        counts, rising, check, steady = np.zeros((4, self._count), np.int8)
        counts[_BEFORE : self._index(self._may_count_until)] = MAYBE
        counts[_BEFORE : self._index(self._counts_until)] = YES
        rising[~has_profile] = check[~has_profile] = MAYBE
        for rise in self._curve.rises(self._start, self._may_count_until):
            last = self._index(rise.last)
            if last >= 0:
                rising[max(0, self._index(rise.first)) : last + 1] = rise.is_rising
                check[last : last + 1] = rise.is_check
        same = _truths(profile[1:] == profile[:-1], has_profile[1:] & has_profile[:-1])
        steady[1:-1] = np.minimum(np.minimum(same[1:], same[:-1]), _truths(profile > 0, has_profile)[1:-1])
        outside = np.minimum(counts, _truths(_is_outside(self._response, profile), self._has_response & has_profile))
        return {
            Code.CDEL: np.minimum(steady, outside),
            Code.CRSP: np.minimum(check, outside),
            Code.DRMP: self._too_fast(np.minimum(rising, counts)),
        }

    def _too_fast(self, rising: Truths) -> Truths:
        long_notice = np.zeros(self._count, np.int8)
        if rising.any():
            for start, end, truth, wanted in self._paperwork.long_notice(
                self._product, self._start, self._may_count_until
            ):
                long_notice[self._index(start) : self._index(end)] = truth
                self._notice_wanted = self._notice_wanted or wanted
        if not long_notice.any():
            return long_notice
        response, known, mw = self._response, self._has_response, int(self._mw * self._scale)
        lead, jump = response - self._profile, response[_BEFORE:] - response[:-_BEFORE]
        too_fast = _truths(100 * lead > LEAD_PERCENT * mw, known & self._has_profile)
        jumps = _truths(100 * jump > JUMP_PERCENT * mw, known[_BEFORE:] & known[:-_BEFORE])
        too_fast[_BEFORE:] = np.maximum(too_fast[_BEFORE:], jumps)
        failures: Truths = np.minimum(np.minimum(long_notice, rising), too_fast)
        return failures

    def findings(self) -> Iterator[Finding]:
        for code, failures in self._failures().items():
            index = int(failures.argmax())
            if failures[index] == YES:
                reason = self._reason(code, index, np.count_nonzero(failures == YES))
                yield Finding(code, True, reason, self._origin + index * TICK)
            elif failures[index]:
                yield Finding(code, False, self._wanted(code, index))
        is_instructed, instructed, response, _ = self.energy
        if instructed is None or response is None:
            yield Finding(Code.CDEL, False, self._wanted(Code.CDEL, None))
        elif is_instructed and _is_outside(response, instructed):
            reason = f"from {clock(self._start)} the window's energy was {_against(response, instructed, 'MWh')}"
            yield Finding(Code.CDEL, True, reason)

    def _mw_at(self, levels: NDArray[Any], index: int) -> Fraction:
        return Fraction(int(levels[index]), self._scale)

    def _reason(self, code: Code, index: int, count: Any) -> str:
        time = self._origin + index * TICK
        response, profile = self._mw_at(self._response, index), self._mw_at(self._profile, index)
        when = f"at {clock(time)}" + ", in the crossover," * (time >= self._start + WINDOW)
        others = f"; {count} ticks fail" * bool(count > 1)
        if code is not Code.DRMP:
            return f"{when} the response was {_against(response, profile, 'MW')}{others}"
        most_lead, most_jump = (Fraction(self._mw * percent, 100) for percent in (LEAD_PERCENT, JUMP_PERCENT))
        if self._has_profile[index] and response - profile > most_lead:
            excess = f"{figure(response - profile)} MW above the profile of {figure(profile)} MW"
            return f"{when} the response was {excess}, and the limit is {figure(most_lead)} MW{others}"
        jump = figure(response - self._mw_at(self._response, index - _BEFORE))
        return f"{when} the response had risen {jump} MW in 30 s, and the limit is {figure(most_jump)} MW{others}"

    def _wanted(self, code: Code, index: int | None) -> str:
        """Name what is missing at a tick that cannot be judged, or anywhere in the window."""
        near = slice(_BEFORE, _BEFORE + TICKS_IN_WINDOW)
        if index is not None:
            near = slice(index - _BEFORE * (code is Code.DRMP), index + 1)
        inputs = {
            self._paperwork.profile_input: self._has_profile[near].all() and self.energy.instructed is not None,
            "metering": self._has_reading[near].all(),
            f"the {self._paperwork.baseline_name}": self._has_baseline[near].all(),
            self._notice_wanted: code is not Code.DRMP or not self._notice_wanted,
            "the minimum activation": index is None or index < self._index(self._counts_until),
        }
        return ", ".join(name for name, known in inputs.items() if not known) or self._paperwork.profile_input

    def evidence(self, *, is_judged: bool) -> list[TickEvidence]:
        """Return each tick that was sampled, from the window's start."""
        failures = self._failures() if is_judged else {}
        series = (
            (self._readings, self._has_reading),
            (self._baseline, self._has_baseline),
            (self._response, self._has_response),
            (self._profile, self._has_profile),
        )
        shown = slice(_BEFORE, self._count - 1)
        columns = [np.where(known, levels / self._scale, np.array(None))[shown] for levels, known in series]
        failed: list[tuple[Code, ...]] = [()] * self._count
        for code, truths in failures.items():
            for index in np.flatnonzero(truths == YES):
                failed[index] += (code,)
        return list(map(TickEvidence, itertools.count(self._start, TICK), *columns, failed[shown]))


def _against(response: Fraction, profile: Fraction, unit: str) -> str:
    lowest, highest = (figure(profile * percent / 100) for percent in (LOWEST_PERCENT, HIGHEST_PERCENT))
    band = f"{LOWEST_PERCENT}-{HIGHEST_PERCENT}% of the {figure(profile)} {unit} instructed"
    return f"{figure(response)} {unit}, outside {lowest} to {highest}, which is {band}"
