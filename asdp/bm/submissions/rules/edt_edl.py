"""The validation rules for EDT and EDL: the V_ rules for one record, and the C_ rules between a unit's records.

Section numbers are those of the validation rules.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from math import floor
from typing import Any, NamedTuple

from asdp.bm.rules.data import BmUnit, Level, Pair, PairSet, RrBid, Segment, UnitData
from asdp.bm.submissions.rules import common
from asdp.bm.submissions.rules.common import Number, NumberRange, RuleFault, TimeLimits, format_edt_time, on_boundary
from asdp.time.span import HOUR, ceil_to, floor_to

LEVEL_FIELDS = ("Time from", "Level from", "Time to", "Level to")


@dataclass(frozen=True, slots=True)
class LevelRules:
    """The rules for a PN, QPN, MEL or MIL record (sections 3.3, 3.4, 3.6 and 3.7).

    The four kinds have the same rules under different codes, which these fields hold.
    """

    mw: NumberRange
    in_range: str
    not_null: str
    in_order: str
    gate_open: str
    within_maximum_date: str
    not_past: str | None = None

    def faults(
        self,
        limits: TimeLimits,
        start: datetime | None,
        level_from: Number | None,
        end: datetime | None,
        level_to: Number | None,
    ) -> Iterator[RuleFault]:
        if level_from is not None and not self.mw.allows(level_from):
            yield self.in_range, self.mw.describe_violation("Level from", level_from)
        if level_to is not None and not self.mw.allows(level_to):
            yield self.in_range, self.mw.describe_violation("Level to", level_to)
        if start is None or level_from is None or end is None or level_to is None:
            yield self.not_null, common.describe_nulls(LEVEL_FIELDS, (start, level_from, end, level_to))
        if start and end and start >= end:
            yield self.in_order, common.describe_wrong_order(start, end)
        if start and limits.by_edt and start < limits.window_end:
            yield self.gate_open, limits.describe_gate_closed(start)
        if end and end > limits.maximum_date:
            yield self.within_maximum_date, limits.describe_too_far_ahead(end)
        if start and self.not_past and start < limits.minute:
            given, notified = format_edt_time(start), format_edt_time(limits.minute)
            yield self.not_past, f"Time from is {given}, which is before the notification time, {notified}."


LEVEL_RULES = {
    Level.PN: LevelRules(NumberRange(-9999, None, "MW"), "V_PN_1", "V_PN_2", "V_PN_3", "V_PN_4", "V_PN_5"),
    Level.QPN: LevelRules(NumberRange(-9999, 0, "MW"), "V_QPN_1", "V_QPN_2", "V_QPN_3", "V_QPN_4", "V_QPN_5"),
    Level.MEL: LevelRules(NumberRange(0, 9999, "MW"), "V_MEL_1", "V_MEL_2", "V_MEL_3", "V_MEL_4", "V_MEL_5", "V_MEL_6"),
    Level.MIL: LevelRules(
        NumberRange(-9999, 0, "MW"), "V_MIL_1", "V_MIL_2", "V_MIL_3", "V_MIL_4", "V_MIL_5", "V_MIL_6"
    ),
}


def level_rules_for(kind: Level, unit: BmUnit | None) -> LevelRules:
    """Return the rules for a kind of level. V_PN_1 takes its upper limit from the registered unit."""
    if kind is Level.PN and unit:
        mw = NumberRange(-9999, floor(unit.cec_mw), "MW, the unit's Connection Entry Capacity")
        return replace(LEVEL_RULES[kind], mw=mw)
    return LEVEL_RULES[kind]


BID_OFFER_FIELDS = ("Time from", "Time to", "Pair number", "Level from", "Level to", "Offer price", "Bid price")
PAIR_NUMBERS = frozenset({-5, -4, -3, -2, -1, 1, 2, 3, 4, 5})
MW = NumberRange(-9999, 9999, "MW")
PRICE = NumberRange(Decimal(-99999), Decimal(99999), "GBP/MWh", places=2)


def bid_offer_faults(  # noqa: C901
    unit: BmUnit | None,
    limits: TimeLimits,
    start: datetime | None,
    end: datetime | None,
    number: Number | None,
    level_from: Number | None,
    level_to: Number | None,
    offer: Decimal | None,
    bid: Decimal | None,
) -> Iterator[RuleFault]:
    """Check one bid-offer record (section 3.5). It runs for most lines of a file, and is slower if it is split up."""
    if start and not on_boundary(start):
        yield "V_BOD_1", f"Time from is {format_edt_time(start)}, and must be on the hour or the half hour."
    if end and not on_boundary(end):
        yield "V_BOD_1", f"Time to is {format_edt_time(end)}, and must be on the hour or the half hour."
    if start and end and start >= end:
        yield "V_BOD_2", common.describe_wrong_order(start, end)
    if number is not None and number not in PAIR_NUMBERS:
        yield "V_BOD_3", f"Pair number is {number}, and must be an integer from -5 to 5 other than 0."
    if level_from is not None and not MW.allows(level_from):
        yield "V_BOD_4", MW.describe_violation("Level from", level_from)
    if level_to is not None and not MW.allows(level_to):
        yield "V_BOD_4", MW.describe_violation("Level to", level_to)
    if level_from != level_to and level_from is not None and level_to is not None:
        yield "V_BOD_5", f"Level from is {level_from} and level to is {level_to}, and they must be equal."
    for mw in (level_from, level_to):
        if number and mw and (number > 0) != (mw > 0):
            yield "V_BOD_6", f"Pair {number} has a level of {mw} MW, and needs 0 or {'more' if number > 0 else 'less'}."
    if not (start and end) or number is None or level_from is None or level_to is None or offer is None or bid is None:
        yield "V_BOD_7", common.describe_nulls(BID_OFFER_FIELDS, (start, end, number, level_from, level_to, offer, bid))
    if offer is not None and not PRICE.allows(offer):
        yield "V_BOD_8", PRICE.describe_violation("Offer price", offer)
    if bid is not None and not PRICE.allows(bid):
        yield "V_BOD_8", PRICE.describe_violation("Bid price", bid)
    if start and start < limits.window_end:
        yield "V_BOD_9", limits.describe_gate_closed(start)
    if end and end > limits.maximum_date:
        yield "V_BOD_10", limits.describe_too_far_ahead(end)
    if unit and not unit.has_edl:
        yield "V_BOD_11", f"{unit.name} has no EDL link, and bid-offer data needs one."


def pair_set_faults(pairs: Sequence[Pair], *, whole: bool = True) -> Iterator[tuple[int, RuleFault]]:
    """Check a set of pairs, in order of number (section 4.3). Yield each fault with its pair's index.

    `whole` is false if some pairs could not be read, and then none is reported as missing.
    """
    lowest, highest = min(pairs[0].number, 0), max(pairs[-1].number, 0)
    missing = _missing_pairs(pairs) if whole else ""
    previous = None
    for index, pair in enumerate(pairs):
        number, mw, offer, bid = pair
        if previous and previous.number < number and offer < previous.offer:
            why = f"Pair {number}'s offer, {offer}, is below pair {previous.number}'s, {previous.offer}."
            yield index, ("C_BOD_2", why)
        if previous and previous.number < number and bid < previous.bid:
            yield index, ("C_BOD_3", f"Pair {number}'s bid, {bid}, is below pair {previous.number}'s, {previous.bid}.")
        if missing:
            yield index, ("C_BOD_4", f"The set lacks pair {missing}: it needs -1 and 1, and may skip no number but 0.")
        if previous and previous.number == number:
            yield index, ("C_BOD_4", f"The set has pair {number} more than once.")
        if offer < bid:
            yield index, ("C_BOD_5", f"Pair {number}'s offer, {offer}, is below its bid, {bid}.")
        if mw == 0 and number != lowest and number != highest:
            yield index, ("C_BOD_6", f"Pair {number} has a level of 0 MW, which only the outermost pairs may have.")
        previous = pair


def _missing_pairs(pairs: Sequence[Pair]) -> str:
    """Return the numbers that a set lacks, as text."""
    present = {pair.number for pair in pairs}
    lowest, highest = min(pairs[0].number, -1), max(pairs[-1].number, 1)
    if len(present) == highest - lowest and 0 not in present:
        return ""
    return ", ".join(str(number) for number in range(lowest, highest + 1) if number and number not in present)


def rr_bid_faults(limits: TimeLimits, start: datetime) -> Iterator[RuleFault]:
    """Check that a Replacement Reserve bid comes before the gate of its auction period, a clock hour (Q4.3.2)."""
    auction = floor_to(HOUR, start)
    if auction < limits.window_end:
        why = (
            f"At {format_edt_time(limits.minute)} the gate had closed for the auction period "
            f"from {format_edt_time(auction)}. "
            f"The first still open was from {format_edt_time(ceil_to(HOUR, limits.window_end))}."
        )
        yield "V_RRB_GATE", why  # The code is ours: the rules for RR bids are in a document that we lack.


# The validation rules call these limits N, M, U and V.
MAX_NOTICE_MIN = 59
MAX_DELIVERY_PERIOD_MIN = 239
MIN_DELIVERY_MWH = -99999
MAX_DELIVERY_MWH = 99999

SINGLE_VALUES = {
    "NDZ": ("V_NDZ_2", NumberRange(0, 999, "minutes")),
    "NTO": ("V_NTO_2", NumberRange(0, MAX_NOTICE_MIN, "minutes")),
    "NTB": ("V_NTB_2", NumberRange(0, MAX_NOTICE_MIN, "minutes")),
    "MZT": ("V_MZT_2", NumberRange(0, 999, "minutes")),
    "MNZT": ("V_MNZT_2", NumberRange(0, 999, "minutes")),
    "SEL": ("V_SEL_2", NumberRange(0, 9999, "MW")),
    "SIL": ("V_SIL_2", NumberRange(-9999, 0, "MW")),
    "MDV": ("V_MDV_2", NumberRange(MIN_DELIVERY_MWH, MAX_DELIVERY_MWH, "MWh")),
    "MDP": ("V_MDP_2", NumberRange(1, MAX_DELIVERY_PERIOD_MIN, "minutes")),
}

RAMP_FIELDS = ("Rate 1", "Elbow 2", "Rate 2", "Elbow 3", "Rate 3")
RATE = NumberRange(Decimal("0.2"), Decimal("999.0"), "MW a minute", places=1)
EXPORTING = NumberRange(1, 9999, "MW")
IMPORTING = NumberRange(-9999, -1, "MW")


class RampRules(NamedTuple):
    """The range and order of a ramp's elbows, and the codes of its four rules."""

    elbow: NumberRange
    rising: bool
    combination: str
    rate_in_range: str
    elbow_in_range: str
    elbows_in_order: str


RAMPS = {
    "RURE": RampRules(EXPORTING, True, "V_RURE_2", "V_RURE_3", "V_RURE_4", "V_RURE_5"),
    "RDRE": RampRules(EXPORTING, False, "V_RDRE_2", "V_RDRE_3", "V_RDRE_4", "V_RDRE_5"),
    "RURI": RampRules(IMPORTING, True, "V_RURI_2", "V_RURI_3", "V_RURI_4", "V_RURI_5"),
    "RDRI": RampRules(IMPORTING, False, "V_RDRI_2", "V_RDRI_3", "V_RDRI_4", "V_RDRI_5"),
}
REVISABLE = ("MEL", "MIL", *RAMPS, *SINGLE_VALUES)
"""The kinds of data that may be revised by EDL or by telephone, even after gate closure."""


def value_faults(kind: str, value: Number | None) -> Iterator[RuleFault]:
    """Check a dynamic parameter that has a single value (sections 3.8 to 3.17)."""
    code, allowed = SINGLE_VALUES[kind]
    if value is None:
        yield code, f"{kind} needs a value, from {allowed.low} to {allowed.high} {allowed.measure}."
    elif not allowed.allows(value):
        yield code, allowed.describe_violation(kind, value)


def ramp_faults(kind: str, values: Sequence[Number | None]) -> Iterator[RuleFault]:
    """Check a run-up or run-down rate, whose values are in the order of `RAMP_FIELDS`."""
    ramp = RAMPS[kind]
    given = {name: value for name, value in zip(RAMP_FIELDS, values, strict=True) if value is not None}
    if tuple(given) not in (RAMP_FIELDS[:1], RAMP_FIELDS[:3], RAMP_FIELDS):
        has = ", ".join(given).lower() or "no value"
        yield ramp.combination, f"It has {has}. It needs one, two or three rates in turn, with an elbow between each."
    for name in RAMP_FIELDS[::2]:
        if name in given and not RATE.allows(given[name]):
            yield ramp.rate_in_range, RATE.describe_violation(name, given[name])
    for name in RAMP_FIELDS[1::2]:
        if name in given and not ramp.elbow.allows(given[name]):
            yield ramp.elbow_in_range, ramp.elbow.describe_violation(name, given[name])
    second, third = values[1::2]
    if second is not None and third is not None and not (second < third if ramp.rising else second > third):
        side = "below" if ramp.rising else "above"
        yield ramp.elbows_in_order, f"Elbow 2 is {second} MW, and must be {side} elbow 3, {third} MW."


DISTINCT_TIMES = {Level.PN: "C_PN_1", Level.QPN: "C_QPN_1", Level.MEL: "C_MEL_1", Level.MIL: "C_MIL_1"}
WHOLE_PERIODS = {Level.PN: "C_PN_2", Level.QPN: "C_QPN_2"}


class UnitRecords:
    """One unit's records in one EDT file, collected so that the C_ rules can compare them.

    A record that breaks a V_ rule is still compared if its times are usable, so its levels may be anything.
    """

    def __init__(self) -> None:
        self._levels: dict[Level, list[tuple[Segment, int]]] = defaultdict(list)
        self._sets: dict[common.StartEnd, list[tuple[Pair, int]]] = defaultdict(list)
        self.rr_bids: list[RrBid] = []
        self.incomplete: set[str] = set()
        """The kinds that have an unusable record. Other records are not blamed for the gap that it leaves."""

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
        has_level = number in PAIR_NUMBERS and mw is not None
        if has_level and start and end and start < end and offer is not None and bid is not None:
            self._sets[start, end].append((Pair(number, mw, offer, bid), line))
        else:
            self.incomplete.add("BOD")

    def finish(self) -> tuple[UnitData, Iterator[tuple[int, RuleFault]]]:
        """Return the unit's data in time order, and each C_ rule that is broken, with its line number."""
        data = UnitData(rr_bids=self.rr_bids)
        for kind, records in self._levels.items():
            records.sort()
            data.levels[kind] = [segment for segment, _ in records]
        for (start, end), members in sorted(self._sets.items()):
            members.sort()
            data.pair_sets.append(PairSet(start, end, tuple([pair for pair, _ in members])))
        return data, self._consistency_faults(data)

    def _consistency_faults(self, data: UnitData) -> Iterator[tuple[int, RuleFault]]:
        for kind, records in self._levels.items():
            ranges = [(segment.start, segment.end) for segment in data.levels[kind]]
            yield from ((records[index][1], (DISTINCT_TIMES[kind], why)) for index, why in common.overlaps(ranges))
            if code := WHOLE_PERIODS.get(kind):
                yield from ((records[index][1], (code, why)) for index, why in common.crossings(ranges))
            if code and kind not in self.incomplete:
                yield from ((records[index][1], (code, why)) for index, why in common.part_periods(ranges))
        ranges = [(pair_set.start, pair_set.end) for pair_set in data.pair_sets]
        for index, why in common.overlaps(ranges):
            yield from ((line, ("C_BOD_1", why)) for _, line in self._sets[ranges[index]])
        whole = "BOD" not in self.incomplete
        for times, pair_set in zip(ranges, data.pair_sets, strict=True):
            for index, fault in pair_set_faults(pair_set.pairs, whole=whole):
                yield self._sets[times][index][1], fault
