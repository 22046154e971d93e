"""One unit's records in one EDT file, gathered so that the C_ rules can compare them."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any

from asdp.bm.rules.data import Level, Pair, PairSet, RrBid, Segment, UnitData
from asdp.bm.submissions.rules.validation import bid_offer
from asdp.bm.submissions.rules.validation.bounds import Fault
from asdp.bm.submissions.rules.validation.consistency import Times, crossings, overlaps, part_periods

DISTINCT_TIMES = {Level.PN: "C_PN_1", Level.QPN: "C_QPN_1", Level.MEL: "C_MEL_1", Level.MIL: "C_MIL_1"}
WHOLE_PERIODS = {Level.PN: "C_PN_2", Level.QPN: "C_QPN_2"}


class Gathering:
    """A record that breaks a V_ rule is still compared, where it has a place. Its levels may then be anything."""

    def __init__(self) -> None:
        self._levels: dict[Level, list[tuple[Segment, int]]] = defaultdict(list)
        self._sets: dict[Times, list[tuple[Pair, int]]] = defaultdict(list)
        self.rr_bids: list[RrBid] = []
        self.incomplete: set[str] = set()
        """The kinds with a record that has no place. Its neighbours are not blamed for the gap that it leaves."""

    def add_level(
        self, kind: Level, line: int, start: datetime | None, level_from: Any, end: datetime | None, level_to: Any
    ) -> None:
        if start and end and start < end:
            self._levels[kind].append((Segment(start, level_from or 0, end, level_to or 0), line))
        else:
            self.incomplete.add(kind)

    def add_pair(
        self,
        line: int,
        start: datetime | None,
        end: datetime | None,
        number: Any,
        level_from: Any,
        level_to: Any,
        offer: Decimal | None,
        bid: Decimal | None,
    ) -> None:
        mw = level_from and level_to  # C_BOD_6 is broken if either is zero.
        if (
            not (start and end and start < end)
            or number not in bid_offer.PAIR_NUMBERS
            or mw is None
            or offer is None
            or bid is None
        ):
            self.incomplete.add("BOD")
        else:
            self._sets[start, end].append((Pair(number, mw, offer, bid), line))

    def close(self) -> tuple[UnitData, Iterator[tuple[int, Fault]]]:
        """Its data, in time order, and each line that breaks a C_ rule."""
        data = UnitData(rr_bids=self.rr_bids)
        for kind, records in self._levels.items():
            records.sort()
            data.levels[kind] = [segment for segment, _ in records]
        for (start, end), members in sorted(self._sets.items()):
            members.sort()
            data.pair_sets.append(PairSet(start, end, tuple([pair for pair, _ in members])))
        return data, self._faults(data)

    def _faults(self, data: UnitData) -> Iterator[tuple[int, Fault]]:
        for kind, records in self._levels.items():
            ranges = [(segment.start, segment.end) for segment in data.levels[kind]]
            yield from ((records[place][1], (DISTINCT_TIMES[kind], why)) for place, why in overlaps(ranges))
            if code := WHOLE_PERIODS.get(kind):
                yield from ((records[place][1], (code, why)) for place, why in crossings(ranges))
            if code and kind not in self.incomplete:
                yield from ((records[place][1], (code, why)) for place, why in part_periods(ranges))
        ranges = [(each.start, each.end) for each in data.pair_sets]
        for place, why in overlaps(ranges):
            yield from ((line, ("C_BOD_1", why)) for _, line in self._sets[ranges[place]])
        whole = "BOD" not in self.incomplete
        for times, each in zip(ranges, data.pair_sets, strict=True):
            for place, fault in bid_offer.set_faults(each.pairs, whole=whole):
                yield self._sets[times][place][1], fault
