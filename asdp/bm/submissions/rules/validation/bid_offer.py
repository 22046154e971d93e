"""Sections 3.5 and 4.3 of the validation rules: one bid-offer record, and the pairs of one set."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from asdp.bm.rules.data import Pair
from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.rules.validation.bounds import Arrival, Fault, Number, Range, nulls, out_of_order, written
from asdp.bm.submissions.rules.validation.consistency import on_boundary

FIELDS = ("Time from", "Time to", "Pair number", "Level from", "Level to", "Offer price", "Bid price")
PAIR_NUMBERS = frozenset({-5, -4, -3, -2, -1, 1, 2, 3, 4, 5})
MW = Range(-9999, 9999, "MW")
PRICE = Range(Decimal(-99999), Decimal(99999), "GBP/MWh", places=2)


def faults(
    unit: Unit | None,
    arrival: Arrival,
    start: datetime | None,
    end: datetime | None,
    number: Number | None,
    level_from: Number | None,
    level_to: Number | None,
    offer: Decimal | None,
    bid: Decimal | None,
) -> Iterator[Fault]:
    if start and not on_boundary(start):
        yield "V_BOD_1", f"Time from is {written(start)}, and must be on the hour or the half hour."
    if end and not on_boundary(end):
        yield "V_BOD_1", f"Time to is {written(end)}, and must be on the hour or the half hour."
    if start and end and start >= end:
        yield "V_BOD_2", out_of_order(start, end)
    if number is not None and number not in PAIR_NUMBERS:
        yield "V_BOD_3", f"Pair number is {number}, and must be an integer from -5 to 5 other than 0."
    if level_from is not None and not MW.admits(level_from):
        yield "V_BOD_4", MW.refusal("Level from", level_from)
    if level_to is not None and not MW.admits(level_to):
        yield "V_BOD_4", MW.refusal("Level to", level_to)
    if level_from != level_to and level_from is not None and level_to is not None:
        yield "V_BOD_5", f"Level from is {level_from} and level to is {level_to}, and they must be equal."
    for mw in (level_from, level_to):
        if number and mw and (number > 0) != (mw > 0):
            yield "V_BOD_6", f"Pair {number} has a level of {mw} MW, and needs 0 or {'more' if number > 0 else 'less'}."
    if not (start and end) or number is None or level_from is None or level_to is None or offer is None or bid is None:
        yield "V_BOD_7", nulls(FIELDS, (start, end, number, level_from, level_to, offer, bid))
    if offer is not None and not PRICE.admits(offer):
        yield "V_BOD_8", PRICE.refusal("Offer price", offer)
    if bid is not None and not PRICE.admits(bid):
        yield "V_BOD_8", PRICE.refusal("Bid price", bid)
    if start and start < arrival.window_end:
        yield "V_BOD_9", arrival.after_gate_closure(start)
    if end and end > arrival.maximum_date:
        yield "V_BOD_10", arrival.beyond_maximum_date(end)
    if unit and not unit.has_edl:
        yield "V_BOD_11", f"{unit.name} has no EDL link, and bid-offer data needs one."


def set_faults(pairs: Sequence[Pair], *, whole: bool = True) -> Iterator[tuple[int, Fault]]:
    """Each with its pair's place. Pairs are in order of number; if some could not be read, the set is not `whole`."""
    lowest, highest = min(pairs[0].number, 0), max(pairs[-1].number, 0)
    missing = _missing(pairs) if whole else ""
    last = None
    for place, pair in enumerate(pairs):
        number, mw, offer, bid = pair
        if last and last.number < number and offer < last.offer:
            yield place, ("C_BOD_2", f"Pair {number}'s offer, {offer}, is below pair {last.number}'s, {last.offer}.")
        if last and last.number < number and bid < last.bid:
            yield place, ("C_BOD_3", f"Pair {number}'s bid, {bid}, is below pair {last.number}'s, {last.bid}.")
        if missing:
            yield place, ("C_BOD_4", f"The set lacks pair {missing}: it needs -1 and 1, and may skip no number but 0.")
        if last and last.number == number:
            yield place, ("C_BOD_4", f"The set has pair {number} more than once.")
        if offer < bid:
            yield place, ("C_BOD_5", f"Pair {number}'s offer, {offer}, is below its bid, {bid}.")
        if mw == 0 and number != lowest and number != highest:
            yield place, ("C_BOD_6", f"Pair {number} has a level of 0 MW, which only the outermost pairs may have.")
        last = pair


def _missing(pairs: Sequence[Pair]) -> str:
    present = {pair.number for pair in pairs}
    lowest, highest = min(pairs[0].number, -1), max(pairs[-1].number, 1)
    if len(present) == highest - lowest and 0 not in present:
        return ""
    return ", ".join(str(each) for each in range(lowest, highest + 1) if each and each not in present)
