"""Gather metering that comes in any order, and hand it back a unit and a day at a time."""

from collections import defaultdict
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asdp.core.files.csv_block import Array, Coded, rescale
from asdp.slow_reserve.files.metering import Readings
from asdp.slow_reserve.rules.days import TICK, WINDOW, service_day, windows
from asdp.slow_reserve.rules.inputs import Metering
from asdp.time.span import DAY
from asdp.tools.reserve_files.row_store import RowStore, group_rows

_PERIOD_BITS = 21
"""A unit's readings are stored, sorted and held in periods of 2 ** 21 seconds, which is about 24 days."""


class _Period(NamedTuple):
    """One unit's readings in one period, in order and with no repeat."""

    times: Array
    values: Array
    is_blank: Array
    places: int


class ReadingStore:
    def __init__(self, store: RowStore) -> None:
        self._store = store
        self._days_off_ticks = defaultdict[str, set[date]](set)
        self._load = lru_cache(maxsize=2)(self._read_period)
        self.units: set[str] = set()
        self.off_ticks = 0
        """How many readings were ignored, because they are not at a tick."""

    def add(self, readings: Readings) -> None:
        _, (names, codes), times, is_tick, (values, places, is_blank) = readings
        self.units.update(names)
        if not is_tick.all():
            self.off_ticks += int(np.count_nonzero(~is_tick))
            off_windows = times[~is_tick] // WINDOW
            for unit, rows in group_rows(Coded(names, codes[~is_tick])):
                self._days_off_ticks[unit].update(map(service_day, (np.unique(off_windows[rows]) * WINDOW).tolist()))
            codes, times, values, is_blank = (column[is_tick] for column in (codes, times, values, is_blank))
        if len(times):
            offsets = times.astype(np.int32) & (1 << _PERIOD_BITS) - 1
            values = values.astype(np.int32) if -(2**31) < values.min() <= values.max() < 2**31 else values
            self._store.add(_key_by_period(Coded(names, codes), times), [offsets, values, is_blank], places)

    def get(self, unit: str, day: date) -> Metering:
        """Return the readings that the rules need for a day."""
        days = day - DAY, day, day + DAY
        first, last = windows(days[0]).start, windows(days[-1]).stop
        numbers = range(first >> _PERIOD_BITS, (last >> _PERIOD_BITS) + 1)
        periods = [self._load(unit, number) for number in numbers if (unit, number) in self._store]
        with_rows = {
            each
            for each in days
            if each in self._days_off_ticks.get(unit, ())
            or any(len(_between(period, windows(each).start, windows(each).stop).times) for period in periods)
        }
        if not periods:
            return Metering(days=with_rows)
        wanted = windows(day).start - 2 * TICK, windows(day).stop + WINDOW + TICK
        times, values, is_blank, places = _join([_between(period, *wanted) for period in periods])
        if is_blank.any():
            return Metering(times[~is_blank], values[~is_blank], places, with_rows, times[is_blank])
        return Metering(times, values, places, with_rows)

    def _read_period(self, unit: str, number: int) -> _Period:
        parts = self._store.parts((unit, number))
        times, values, is_blank, places = _join([_Period._make([*columns, places]) for places, columns in parts])
        if not (times[1:] > times[:-1]).all():
            last_rows = np.full((1 << _PERIOD_BITS) // TICK + 1, -1)
            np.maximum.at(last_rows, times // TICK, np.arange(len(times)))  # A repeat replaces the earlier (SR1).
            kept = last_rows[last_rows >= 0]
            times, values, is_blank = times[kept], values[kept], is_blank[kept]
        values = values.astype(np.promote_types(values.dtype, np.int64), copy=False)
        return _Period(times.astype(np.int64) + (number << _PERIOD_BITS), values, is_blank, places)


def _key_by_period(units: Coded, times: Array) -> Coded:
    """Return each row's unit and period."""
    first = int(times.min()) >> _PERIOD_BITS
    count = (int(times.max()) >> _PERIOD_BITS) - first + 1
    if count == 1:
        return units.map(lambda unit: (unit, first))
    codes = units.codes.astype(np.int64) * count + ((times >> _PERIOD_BITS) - first)
    used = np.unique(codes) if count > 100 else np.flatnonzero(np.bincount(codes))
    keys = [(units.values[code // count], first + code % count) for code in used.tolist()]
    return Coded(keys, np.searchsorted(used, codes))


def _between(period: _Period, start: int, end: int) -> _Period:
    rows = slice(*period.times.searchsorted((start, end)))
    return _Period(period.times[rows], period.values[rows], period.is_blank[rows], period.places)


def _join(parts: list[_Period]) -> _Period:
    if len(parts) == 1:
        return parts[0]
    places = max(part.places for part in parts)
    return _Period(
        np.concatenate([part.times for part in parts]),
        np.concatenate([rescale(part.values, places - part.places) for part in parts]),
        np.concatenate([part.is_blank for part in parts]),
        places,
    )
