"""Combine a unit's 15 s readings."""

from collections.abc import Sequence

import numpy as np

from asdp.slow_reserve.rules.inputs import Metering

_LARGEST = 2**63 - 1


def merge(parts: Sequence[Metering]) -> Metering:
    """Return the readings of all the parts. Where two have the same tick, the later part's counts."""
    if len(parts) == 1:
        return parts[0]
    places = max(part.places for part in parts)
    values, times, is_blank = [], [], []
    for part in parts:
        scale = 10 ** (places - part.places)
        fits = max(int(abs(part.values).max(initial=0)), 1) * scale <= _LARGEST
        values += [(part.values if fits else part.values.astype(object)) * scale, np.zeros_like(part.blanks)]
        times += [part.times, part.blanks]
        is_blank += [np.zeros(len(part.times), bool), np.ones(len(part.blanks), bool)]
    ticks, latest = np.unique(np.concatenate(times)[::-1], return_index=True)
    blank = np.concatenate(is_blank)[::-1][latest]
    days = {day for part in parts for day in part.days}
    return Metering(ticks[~blank], np.concatenate(values)[::-1][latest][~blank], places, days, ticks[blank])
