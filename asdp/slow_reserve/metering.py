"""Combine and compare a unit's 15 s readings, exactly."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.slow_reserve.rules.days import TICK, service_day, to_seconds, windows
from asdp.slow_reserve.rules.inputs import Metering

_LARGEST = 10**15
"""Larger values are held as Python's integers, which leaves room to add the rest up."""


class Ticks(NamedTuple):
    """Readings in any order, with any repeats. A blank's value is 0."""

    times: NDArray[np.int64]
    values: NDArray[Any]
    is_blank: NDArray[np.bool_]

    def take(self, places: NDArray[Any]) -> "Ticks":
        return Ticks(self.times[places], self.values[places], self.is_blank[places])


class Upload(NamedTuple):
    """What one import gave one unit for one service day."""

    received: int
    readings: Metering


def keep_latest(ticks: Ticks, places: int, days: Collection[date]) -> Metering:
    """Return the last reading of each tick. The values are MW × 10 ** `places`."""
    _, from_end = np.unique(ticks.times[::-1], return_index=True)
    times, values, is_blank = ticks.take(len(ticks.times) - 1 - from_end)
    return Metering(times[~is_blank], values[~is_blank], places, days, times[is_blank])


def merge(parts: Sequence[Metering]) -> Metering:
    """Return the readings of all the parts. Where two have the same tick, the later part's counts."""
    if len(parts) == 1:
        return parts[0]
    places = max(part.places for part in parts)
    columns = zip(*(_to_ticks(part, places) for part in parts), strict=True)
    return keep_latest(Ticks(*map(np.concatenate, columns)), places, {day for part in parts for day in part.days})


def as_uploaded(uploads: Sequence[Upload]) -> Metering:
    """Return what some imports show. Each service day's must be given oldest first.

    A day's readings after its last are unknown, and not missing, in two cases. One is that the latest import came while
    the day was under way. The other is that they stop by midnight UTC, as a file for the date before does.
    """
    known = merge([upload.readings for upload in uploads])
    given, unknown = np.concatenate([known.times, known.blanks]), [known.blanks]
    day_of_import = service_day(max(upload.received for upload in uploads))
    for day in known.days:
        start, end = windows(day).start, windows(day).stop
        last = given[given < end].max(initial=start - TICK)
        if day == day_of_import or last <= to_seconds(datetime.combine(day, time(), UTC)):
            unknown.append(np.arange(last + TICK, end, TICK))
    return replace(known, blanks=np.sort(np.concatenate(unknown)))


def find_changes(old: Metering, new: Metering) -> tuple[Metering, int]:
    """Return the new readings that the old ones lack or differ from, and how many of them replace an old one."""
    places = max(old.places, new.places)
    before, after = _to_ticks(old, places), _to_ticks(new, places)
    _, in_old, in_new = np.intersect1d(before.times, after.times, assume_unique=True, return_indices=True)
    differs = (before.values[in_old] != after.values[in_new]) | (before.is_blank[in_old] != after.is_blank[in_new])
    is_change = np.ones(len(after.times), bool)
    is_change[in_new] = differs
    return keep_latest(after.take(is_change), places, new.days), int(differs.sum())


def to_array(numbers: Sequence[int]) -> NDArray[Any]:
    """Return values as `Metering` holds them."""
    return np.array(numbers, np.int64 if max(map(abs, numbers), default=0) < _LARGEST else object)


def _to_ticks(part: Metering, places: int) -> Ticks:
    values = part.values
    if (scale := 10 ** (places - part.places)) > 1:
        fits = int(abs(values).max(initial=1)) * scale < _LARGEST
        values = (values if fits else values.astype(object)) * scale
    is_blank = np.arange(len(part.times) + len(part.blanks)) >= len(part.times)
    return Ticks(np.concatenate([part.times, part.blanks]), np.concatenate([values, part.blanks * 0]), is_blank)
