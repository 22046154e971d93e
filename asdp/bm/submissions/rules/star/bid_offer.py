"""Bid-offer data: section 5.5. Pairs are compared within a set, as in an EDT file."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.rules.star.book import Breaches, joint_rule, register_rule, rule
from asdp.bm.submissions.rules.star.records import Band
from asdp.bm.submissions.rules.validation import consistency
from asdp.bm.submissions.rules.validation.bid_offer import set_faults


def sets(bands: Iterable[Band]) -> list[list[Band]]:
    """The pairs that share a start and an end, in order of time and of number."""
    by_times = defaultdict(list)
    for each in sorted(bands, key=lambda it: (it.start, it.end, it.pair.number)):
        by_times[each.start, each.end].append(each)
    return list(by_times.values())


@register_rule("BidOffer.Unit.VR-2")
def no_logging_device(_: Band, unit: Unit) -> str | None:
    return None if unit.has_edl else f"{unit.name} has no Automatic Logging Device, and bid-offer data needs one."


@rule("BidOffer.Pair.VR-2")
def pair_zero(it: Band) -> str | None:
    return None if it.pair.number else "Pair is 0, and must be from 1 to 5 or from -1 to -5."


@rule("BidOffer.From.VR-3")
def from_has_the_wrong_sign(it: Band) -> str | None:
    return _wrong_sign("From", it.level_from, it.pair.number)


@rule("BidOffer.To.VR-4")
def to_has_the_wrong_sign(it: Band) -> str | None:
    return _wrong_sign("To", it.level_to, it.pair.number)


@rule("BidOffer.To.VR-2")
def slopes(it: Band) -> str | None:
    if it.level_from != it.level_to:
        return f"From is {it.level_from} and To is {it.level_to}, and they must be equal."
    return None


@joint_rule("BidOffer.End.VR-5")
def sets_overlap(bands: list[Band]) -> Breaches:
    found = sets(bands)
    for place, why in consistency.overlaps([(own[0].start, own[0].end) for own in found]):
        yield found[place][0], why
    for last, it in (two for own in found for two in pairwise(own)):
        if last.pair.number == it.pair.number:
            yield it, f"Pair {it.pair.number} is given more than once for these times."


@joint_rule("BidOffer.Pair.VR-3")
def numbers_skip(bands: list[Band]) -> Breaches:
    for last, it in (two for own in sets(bands) for two in pairwise(own)):
        if any(range(last.pair.number + 1, it.pair.number)):
            yield it, f"Pair {it.pair.number} follows pair {last.pair.number}, and no number but 0 may be skipped."


@joint_rule("BidOffer.Pair.VR-4")
def lacks_a_first_pair(bands: list[Band]) -> Breaches:
    for own in sets(bands):
        if lacking := sorted({-1, 1} - {it.pair.number for it in own}):
            yield own[0], f"These times have no pair {' or '.join(map(str, lacking))}, and need both -1 and 1."


@joint_rule("BidOffer.From.VR-2")
def inner_from_is_zero(bands: list[Band]) -> Breaches:
    return _as_in_edt("C_BOD_6", bands)


@joint_rule("BidOffer.To.VR-3")
def inner_to_is_zero(bands: list[Band]) -> Breaches:
    return _as_in_edt("C_BOD_6", [replace(it, pair=it.pair._replace(mw=it.level_to)) for it in bands])


@joint_rule("BidOffer.Offer.VR-2")
def offers_fall(bands: list[Band]) -> Breaches:
    return _as_in_edt("C_BOD_2", bands)


@joint_rule("BidOffer.Bid.VR-2")
def bids_fall(bands: list[Band]) -> Breaches:
    return _as_in_edt("C_BOD_3", bands)


@joint_rule("BidOffer.Offer.VR-3")
def offer_below_bid(bands: list[Band]) -> Breaches:
    return _as_in_edt("C_BOD_5", bands)


def _as_in_edt(code: str, bands: list[Band]) -> Breaches:
    for own in sets(bands):
        faults = set_faults([it.pair for it in own], whole=False)
        yield from ((own[place], why) for place, (broken, why) in faults if broken == code)


def _wrong_sign(field: str, mw: int, number: int) -> str | None:
    if mw * number < 0:
        return f"{field} is {mw} MW, and for pair {number} it cannot be {'negative' if mw < 0 else 'positive'}."
    return None
