"""Bid-offer pairs as bands of MW: the positive stacked upwards from the PN, and the negative downwards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules import profile
from asdp.bm.rules.data import PairSet, Segment
from asdp.time.span import Span


class Slice(NamedTuple):
    moment: datetime
    low: int
    high: int


@dataclass
class Band:
    """One pair, for as long as it keeps its price and has a PN to stand on."""

    number: int
    price: Decimal
    """That of moving away from the PN: a positive pair's offer, or a negative pair's bid."""
    slices: list[Slice] = field(default_factory=list)


def stacked(pn: Sequence[Segment], pair_sets: Sequence[PairSet]) -> list[Band]:
    found: list[Band] = []
    latest: dict[int, Band] = {}
    for each in pair_sets:
        for segment in profile.within(pn, Span(each.start, each.end)):
            for number, price, low, high in _offsets(each):
                band = latest.get(number)
                if band is None or (band.price, band.slices[-1].moment) != (price, segment.start):
                    band = latest[number] = Band(number, price)
                    found.append(band)
                ends = ((segment.start, segment.level_from), (segment.end, segment.level_to))
                band.slices += [Slice(moment, level + low, level + high) for moment, level in ends]
    return found


def _offsets(pair_set: PairSet) -> Iterator[tuple[int, Decimal, int, int]]:
    above = below = 0
    for pair in sorted((each for each in pair_set.pairs if each.mw), key=lambda each: abs(each.number)):
        if pair.number > 0:
            yield pair.number, pair.offer, above, (above := above + pair.mw)
        else:
            yield pair.number, pair.bid, below + pair.mw, below
            below += pair.mw
