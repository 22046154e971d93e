"""A day of the Balancing Mechanism that is worth settling."""

from datetime import timedelta

from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.settling import skip_to
from tests.support.xml import DAY, at

RANGE = f"from={DAY}&to={DAY}"
EXTRACTS = ("bm_prices", "bm_stack", "bm_cashflows", "bm_non_delivery", "bm_changes")


def move(unit, start, mw):
    """From a PN of 100 MW, for a trapezium of `mw` - 100 MW × 11 minutes."""
    first = at(start)
    times = [first + timedelta(minutes=minutes) for minutes in (0, 1, 11, 12)]
    ok(unit.instruct(*zip(times, (100, mw, mw, 100), strict=True)))


def supply(platform, dataset, period=21, **fields):
    row = {"settlementDate": str(DAY), "settlementPeriod": period, **fields}
    ok(platform.api("POST", f"/bm/inputs/{dataset}", {"rows": [row]}))


def meter(platform, mwh, unit="BMUNIT01"):
    supply(platform, "METERED_VOLUMES", nationalGridBmUnit=unit, quantity=mwh)


def trade(platform):
    """In period 21, BMUNIT01 offers 9.31 MWh at £80 and 1.69 at £120, and OTHER-1 bids 1.83 at £30."""
    skip_to(platform, at("09:55"))
    move(BmUnit(platform).prepare(), "10:00", 160)
    move(BmUnit(platform, "OTHER-1", agent="OTHER").prepare(), "10:00", 90)
    skip_to(platform, at("09:00", 1))
