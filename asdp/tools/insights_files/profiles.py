"""Turn rows of PN, BOD and BOALF into units' data. A repeated row counts once, and rows that clash are errors."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import compress, pairwise
from typing import Any, TypeVar

from asdp.bm.rules.data import Segment
from asdp.bm.settlement.rules.inputs import Acceptance, BidOffer
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, Span, floor_to, merge_spans
from asdp.time.text import format_span
from asdp.tools.insights_files.reader import Rows

LONGEST_ROW = 7 * DAY
_LINE = ("timeFrom", "levelFrom", "timeTo", "levelTo")
_Line = TypeVar("_Line", Segment, BidOffer)
_Found = dict[tuple[Any, ...], int]
"""The values of each distinct row, which start with those of `_LINE`, and its index."""


def covered_periods(rows: Rows) -> set[datetime]:
    """Return the start of each period that a row overlaps. Reject a row that ends before it starts, or is too long."""
    spans = set(zip(rows.columns["timeFrom"], rows.columns["timeTo"], strict=True))
    if faulty := {(start, end) for start, end in spans if not start <= end <= start + LONGEST_ROW}:
        for index, start, end in rows.select("timeFrom", "timeTo"):
            if (start, end) in faulty:
                why = "before" if end < start else f"over {LONGEST_ROW.days} days after"
                rows.reject(index, f"timeTo is {why} timeFrom")
        rows.errors.raise_if_any()
    merged = merge_spans(Span(floor_to(SETTLEMENT_PERIOD, start), end) for start, end in spans if start < end)
    return {start for span in merged for start in span.every(SETTLEMENT_PERIOD)}


def read_notifications(rows: Rows, units: Sequence[str], wanted: Collection[str]) -> dict[str, list[Segment]]:
    """Return the PNs of the wanted units. `units` has each row's unit."""
    found = defaultdict[str, _Found](dict)
    for index, unit, line in _rows_of(rows, units, wanted, *_LINE):
        found[unit].setdefault(line, index)
    return {unit: _in_order(rows, lines, Segment, f"{unit}'s PN") for unit, lines in found.items()}


def read_pairs(rows: Rows, units: Sequence[str], wanted: Collection[str]) -> dict[str, list[BidOffer]]:
    """Return the bid-offer pairs of the wanted units."""
    found = defaultdict[tuple[str, int], _Found](dict)
    for index, unit, line in _rows_of(rows, units, wanted, *_LINE, "pairId", "offer", "bid"):
        found[unit, number := line[4]].setdefault(line, index)
        if not number:
            rows.reject(index, "pairId is 0, but pairs are numbered from 1 up and from -1 down")
        elif number * line[1] < 0 or number * line[3] < 0:
            rows.reject(index, f"the levels of pair {number} must not be {'below' if number > 0 else 'above'} zero")
    by_unit = defaultdict[str, list[BidOffer]](list)
    for (unit, number), lines in found.items():
        by_unit[unit] += _in_order(rows, lines, BidOffer, f"{unit}'s pair {number}")
    return dict(by_unit)


def read_acceptances(rows: Rows, units: Sequence[str], notes: list[str]) -> dict[str, list[Acceptance]]:
    """Return each unit's acceptances."""
    deleted = _deleted(rows, units, notes)
    found: dict[tuple[str, int], tuple[tuple[datetime, bool, bool], int, _Found]] = {}
    columns = rows.columns
    keys = zip(units, columns["acceptanceNumber"], strict=True)
    abouts = zip(columns["acceptanceTime"], map(bool, columns["soFlag"]), map(bool, columns["storFlag"]), strict=True)
    lines = zip(*(columns[name] for name in _LINE), strict=True)
    for index, (key, about, line) in enumerate(zip(keys, abouts, lines, strict=True)):
        if (known := found.get(key)) is None:
            found[key] = about, index, {line: index}
        elif known[0] == about:
            known[2].setdefault(line, index)
        elif key not in deleted:
            why = f"every row of {key[0]}'s acceptance {key[1]} must have the same acceptanceTime and flags"
            rows.reject(index, f"it differs from {rows.place(known[1])}, but {why}")
    by_unit = defaultdict[str, list[Acceptance]](list)
    for (unit, number), ((issued, so_flag, stor_flag), _, its_lines) in found.items():
        if (unit, number) not in deleted:
            segments = _in_order(rows, its_lines, Segment, f"{unit}'s acceptance {number}")
            by_unit[unit].append(Acceptance(number, issued, segments, so_flag, stor_flag))
    return dict(by_unit)


def _rows_of(rows: Rows, units: Sequence[str], wanted: Collection[str], *names: str) -> Iterator[tuple[int, str, Any]]:
    """Yield the index, the unit and the values of each row of the wanted units."""
    kept = list(map(wanted.__contains__, units))
    values = zip(*(compress(rows.columns[name], kept) for name in names), strict=True)
    return zip(compress(range(len(units)), kept), compress(units, kept), values, strict=True)


def _in_order(rows: Rows, found: Mapping[tuple[Any, ...], int], kind: type[_Line], what: str) -> list[_Line]:
    """Return lines in time order, without those of no length, and reject any that overlap."""
    lines = [line for line in sorted(found) if line[0] < line[2]]
    for earlier, later in pairwise(lines):
        if later[0] < earlier[2]:
            shared = format_span(Span(later[0], min(later[2], earlier[2])))
            rows.reject_conflict(found[earlier], found[later], f"{what} for {shared}")
    return [kind(*line) for line in lines]


def _deleted(rows: Rows, units: Sequence[str], notes: list[str]) -> set[tuple[str, int]]:
    """Return the unit and number of each acceptance that a row says was deleted."""
    flagged = rows.select("acceptanceNumber", "amendmentFlag")
    deleted = {(units[index], number) for index, number, flag in flagged if flag in ("DEL", "del")}
    notes += [f"Left out {unit}'s acceptance {number}, whose amendmentFlag is DEL." for unit, number in sorted(deleted)]
    return deleted
