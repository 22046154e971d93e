"""The minutes of a contract's metering files, turned into numbers only as far as they are asked for."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from propcache.api import cached_property

from asdp.decimals import PLACES, rounded_ratio, rounded_units
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.stor.settlement.rules.metering import PERIOD_MINUTES
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span, merge_spans

# With these limits, twice the sum of a period's minutes fits in 64 bits, and a Decimal's sum is not rounded.
_MAX_PLACES = 9
_MAX_WHOLE_DIGITS = 8
_SCALES = 10 ** np.arange(_MAX_PLACES, -1, -1, dtype=np.int64)


class DecimalText:
    """Decimals that are joined by commas."""

    def __init__(self, text: bytes) -> None:
        self._text = b"," + text + b","
        self._characters = np.frombuffer(self._text, np.uint8)
        self._commas = (self._characters == ord(",")).nonzero()[0]

    def decimals(self, start: int, stop: int) -> list[Decimal]:
        return list(map(Decimal, self._text[self._commas[start] + 1 : self._commas[stop]].decode().split(",")))

    @cached_property
    def integers(self) -> NDArray[np.int64] | None:
        """Every value in billionths, or None if one has an exponent or too many digits."""
        starts, ends = self._commas[:-1] + 1, self._commas[1:]
        points = (self._characters == ord(".")).nonzero()[0]
        if len(points) < len(ends):  # A whole number's point is taken to be at its end.
            given, points = points, ends.copy()
            points[ends.searchsorted(given)] = given
        places = np.maximum(ends - points - 1, 0)
        if b"E" in self._text or places.max() > _MAX_PLACES or (points - starts).max() > _MAX_WHOLE_DIGITS:
            return None
        values: NDArray[np.int64] = np.fromstring(self._text[1:-1].replace(b".", b""), np.int64, sep=",")
        values *= _SCALES[places]
        return values


class _Part(NamedTuple):
    """Consecutive minutes whose values are in one day's file, from a position in it onwards."""

    span: Span
    day: date
    position: int


class FiledValues:
    """A contract's filed MW, as one series of minutes. A file stamps each minute with its end."""

    def __init__(self, files: Mapping[date, Callable[[], bytes]], history: ContractHistory) -> None:
        """`files` has a function for each operational day that returns its file's values, joined by commas."""
        self._open = lru_cache(maxsize=3)(lambda day: DecimalText(files[day]()))
        self._parts: list[_Part] = []
        term_ends = {version.term.end for version in history.versions}
        for day in sorted(files):
            minutes = _filed_minutes(day)
            self._parts.append(_Part(minutes, day, 0))
            # No file can hold the stamp that closes a term, so the one before it is used twice.
            end = minutes.end + MINUTE
            if end in term_ends and not history.in_term(end) and OperationalDay.containing(end).date not in files:
                self._parts.append(_Part(Span(minutes.end, end), day, minutes.length // MINUTE - 1))
        self._ends = [part.span.end for part in self._parts]
        self._covered = merge_spans(part.span for part in self._parts)

    def covers(self, span: Span) -> bool:
        return any(covered.covers(span) for covered in self._covered)

    def minutes(self, span: Span) -> list[Decimal | None]:
        """Return the MW in each minute of a span, or None where no file has it."""
        values: list[Decimal | None] = [None] * (span.length // MINUTE)
        for index, text, start, stop in self._find(span):
            values[index : index + stop - start] = text.decimals(start, stop)
        return values

    def period_energies(self, span: Span) -> list[int]:
        """Return each period's energy in millionths of a MWh. A minute that no file has adds nothing."""
        billionths = np.zeros(span.length // MINUTE, np.int64)
        for index, text, start, stop in self._find(span):
            if text.integers is None:
                values = [mw or ZERO for mw in self.minutes(span)]
                firsts = range(0, len(values), PERIOD_MINUTES)
                return [rounded_units(sum(values[first : first + PERIOD_MINUTES], ZERO), over=60) for first in firsts]
            billionths[index : index + stop - start] = text.integers[start:stop]
        sums = billionths.reshape(-1, PERIOD_MINUTES).sum(axis=1)
        energies: list[int] = rounded_ratio(sums, 60 * 10 ** (_MAX_PLACES - PLACES)).tolist()
        return energies

    def _find(self, span: Span) -> Iterator[tuple[int, DecimalText, int, int]]:
        """Yield each file with minutes in a span: the first such minute's index, and their positions in the file."""
        for minutes, day, position in self._parts[bisect_right(self._ends, span.start) :]:
            if minutes.start >= span.end:
                return
            first = max(span.start, minutes.start)
            start = position + (first - minutes.start) // MINUTE
            count = (min(span.end, minutes.end) - first) // MINUTE
            yield (first - span.start) // MINUTE, self._open(day), start, start + count


@lru_cache(maxsize=1024)
def _filed_minutes(day: date) -> Span:
    span = OperationalDay(day).span
    return Span(span.start - MINUTE, span.end - MINUTE)
