"""Levels and readings at evenly spaced times, as arrays of integers over one denominator."""

from math import lcm
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.slow_reserve.rules.curves import Curve, Gap
from asdp.slow_reserve.rules.days import TICK, TICKS_IN_WINDOW, WINDOW, service_day
from asdp.slow_reserve.rules.exact import MAYBE, YES
from asdp.slow_reserve.rules.inputs import Metering

Integers = NDArray[Any]
Flags = NDArray[np.bool_]


class Slice(NamedTuple):
    """The samples from `first` up to `stop`. They start at `level` and go up by `step`, both over `denominator`."""

    first: int
    stop: int
    level: int | None
    step: int
    denominator: int
    owner: int


class Sampled:
    """A curve at `count` times, `every` seconds apart from `start`, or half a second later with `middles`."""

    def __init__(self, curve: Curve, start: int, every: int, count: int, *, middles: bool = False) -> None:
        self.count = count
        self.slices: list[Slice] = []
        origin = 2 * start + middles
        for begins, ends, base, slope, owner in curve.within(start, start + every * count):
            first = max(0, -((origin - 2 * begins) // (2 * every)))
            stop = min(count, -((origin - 2 * ends) // (2 * every)))
            if first >= stop:
                continue
            if not slope:
                level, denominator = (None, 1) if base is None else base.as_integer_ratio()
                self.slices.append(Slice(first, stop, level, 0, denominator, owner))
                continue
            denominator = lcm(base.denominator, 2 * slope.denominator)
            half_step = slope.numerator * (denominator // (2 * slope.denominator))
            level = base.numerator * (denominator // base.denominator) + half_step * (origin + 2 * every * first)
            self.slices.append(Slice(first, stop, level, 2 * every * half_step, denominator, owner))

    @property
    def denominator(self) -> int:
        return lcm(*(part.denominator for part in self.slices))

    @property
    def bound(self) -> int:
        """A whole number that no level, and no step between two, exceeds in size."""
        sizes = (
            (abs(part.level or 0) + abs(part.step) * (part.stop - part.first)) // part.denominator
            for part in self.slices
        )
        return max(sizes, default=0) + 1

    def scaled(self, scale: int, dtype: type, *, absent_is_zero: bool) -> tuple[Integers, Flags]:
        """Return the levels × `scale`, with 0 where they are unknown, and which are known."""
        values: Integers = np.zeros(self.count, dtype)
        known = np.full(self.count, absent_is_zero)
        for first, stop, level, step, denominator, _ in self.slices:
            known[first:stop] = level is not None
            if level is not None:
                factor = scale // denominator
                rise: Integers | int = np.arange(stop - first, dtype=dtype) * (step * factor) if step else 0
                values[first:stop] = level * factor + rise
        return values, known


def readings_at(metering: Metering, start: int, count: int) -> tuple[Integers, Flags]:
    """Return the scaled readings at `count` ticks from `start`, with 0 where there is none, and which there are."""
    first, stop = metering.times.searchsorted((start, start + TICK * count))
    if stop - first == count:
        return metering.values[first:stop], np.ones(count, bool)
    places = (metering.times[first:stop] - start) // TICK
    values, known = np.zeros(count, metering.values.dtype), np.zeros(count, bool)
    values[places], known[places] = metering.values[first:stop], True
    return values, known


def metering_gaps(metering: Metering, windows: range) -> dict[int, Gap]:
    """Return, for each window that lacks a reading, its first run of such ticks."""
    edges = np.arange(windows.start, windows.stop + 1, WINDOW)
    counts = np.diff(metering.times.searchsorted(edges))
    short = np.flatnonzero(counts < TICKS_IN_WINDOW).tolist()
    return {windows[index]: _metering_gap(metering, windows[index], is_empty=not counts[index]) for index in short}


def _metering_gap(metering: Metering, start: int, *, is_empty: bool) -> Gap:
    if service_day(start) not in metering.days:
        return Gap(MAYBE)
    if is_empty and not len(metering.blanks):
        return Gap(YES, start, start + WINDOW)
    ticks = start + TICK * np.flatnonzero(~readings_at(metering, start, TICKS_IN_WINDOW)[1])
    first, stop = metering.blanks.searchsorted((start, start + WINDOW))
    absent = np.setdiff1d(ticks, metering.blanks[first:stop]) if first < stop else ticks
    if not len(absent):
        return Gap(MAYBE)
    in_a_row = np.count_nonzero(absent == absent[0] + TICK * np.arange(len(absent)))
    return Gap(YES, int(absent[0]), int(absent[in_a_row - 1]) + TICK)
