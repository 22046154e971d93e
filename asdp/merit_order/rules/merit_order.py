"""STOR units and BM offers in one list, by price."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, NamedTuple

from asdp.bm.acceptances.rules import ramps
from asdp.merit_order.rules.bm_offers import Source
from asdp.merit_order.rules.proposal import Candidate
from asdp.time.span import MINUTE


class MeritOrderEntry(NamedTuple):
    price: Decimal
    market: Literal["STOR", "BM"]
    name: str
    party: str
    mw: Decimal
    least_mw: Decimal
    """That must be taken from the unit, if any is."""
    minutes: Decimal
    """Until it is giving all of this rung, and those below it."""
    place: int = 0
    """Among its BM unit's rungs, from the lowest."""
    level: int | None = None
    """That it takes a BM unit to."""


def in_one_order(units: Iterable[Candidate], sources: Iterable[Source]) -> list[MeritOrderEntry]:
    rungs = [MeritOrderEntry(it.price, "STOR", it.contract_id, it.provider, it.mw, it.mw, it.minutes) for it in units]
    for source in sources:
        offer, situation = source.offer, source.situation
        level, notice = offer.level, Decimal((offer.start - situation.time) // MINUTE)
        for place, (mw, price) in enumerate(offer.tranches):
            level += mw
            minutes = notice + sum(each for each, _ in ramps.whole_minute_legs(situation.dynamics, offer.level, level))
            least = Decimal(offer.least_mw)
            rungs.append(
                MeritOrderEntry(price, "BM", offer.unit, offer.agent, Decimal(mw), least, minutes, place, level)
            )
    return sorted(rungs, key=lambda each: (each.price, each.minutes, each.name))
