"""Short ways to write settlement's inputs. Times are minutes from 10:00 on a winter's day, which starts period 21."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from asdp.bm.rules.data import Segment
from asdp.bm.settlement.rules.inputs import Acceptance, Action, BidOffer, MarketIndex, PeriodData, UnitData
from asdp.bm.settlement.rules.stack import price_stack

START = datetime(2026, 1, 14, 10, tzinfo=UTC)
MARKET = (MarketIndex(Decimal(50), Decimal(300)), MarketIndex(Decimal(70), Decimal(100)))
"""A market price of £55/MWh."""


def at(minute):
    return START + timedelta(minutes=minute)


def rows(*points):
    return [Segment(at(start), first, at(end), last) for (start, first), (end, last) in pairwise(points)]


def pair(number, mw, offer, bid, start=-60, end=120):
    first, last = mw if isinstance(mw, tuple) else (mw, mw)
    return BidOffer(at(start), first, at(end), last, number, Decimal(offer), Decimal(bid))


def acceptance(number, *points, issued=None, **flags):
    return Acceptance(number, at(points[0][0] - 2 if issued is None else issued), rows(*points), **flags)


def unit(*acceptances, name="T_A-1", fpn=None, pairs=None):
    """Return a unit that by default has a PN of 100 MW, and two pairs of 60 MW on each side."""
    ladder = [pair(-2, -60, 20, 10), pair(-1, -60, 40, 30), pair(1, 60, 80, 70), pair(2, 60, 120, 110)]
    fpn = rows((-60, 100), (120, 100)) if fpn is None else fpn
    return UnitData(name, fpn, ladder if pairs is None else pairs, acceptances)


def action(name, mwh, price, number=1, pair=1, **more):
    """Return an accepted offer or bid, or an adjustment if the name is a number."""
    ids = (None, None) if name.isdigit() else (number, pair)
    return Action(name, *ids, Fraction(str(mwh)), None if price is None else Decimal(str(price)), **more)


def priced(*actions, start=START, **data):
    return price_stack(actions, PeriodData(start, **data))
