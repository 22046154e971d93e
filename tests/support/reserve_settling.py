"""A day of Slow Reserve that is worth settling."""

from decimal import Decimal

from asdp.bm.rules.data import Steps
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.settling import skip_to
from tests.support.xml import at, seconds, z

ABLE = {"mel": 200, "mil": 0, "sel": 20, "sil": 0, "ndz": 2, "nto": 2, "ntb": 2, "mzt": 0, "mnzt": 0}


def able_unit(platform, name="BMUNIT01", agent="TR_AGT", **changes):
    """From a PN of 100 MW, it can rise by 100 MW or fall by 80 MW in good time."""
    rates = dict.fromkeys(("rure", "rdre"), Steps((Decimal(100),), ()))
    return BmUnit(platform, name, agent=agent).prepare(**ABLE | rates | changes)


def _import(platform, kind, lines):
    headers = {"Authorization": f"Bearer {platform.token}"}
    return ok(platform.request("POST", f"/api/v1/imports/{kind}", data="\n".join(lines), headers=headers))


def award_reserve(platform, unit, product, mw, price, start, end):
    header = "auctionUnit,auctionProduct,executedQuantity,clearingPrice,deliveryStart,deliveryEnd"
    _import(platform, "reserve_awards", [header, f"{unit},{product},{mw},{price},{z(start)},{z(end)}"])


def meter_ticks(platform, unit, start, end, mw=100):
    ticks = range(0, int((end - start).total_seconds()), 15)
    _import(platform, "reserve_metering", ["unit,time,mw", *(f"{unit},{z(start + seconds(s))},{mw}" for s in ticks)])


def sell_reserve(platform):
    """BMUNIT01 is paid 2 × £100.10 and loses £300.00 for want of room. OTHER-1 has no metering for its £15.00."""
    skip_to(platform, at("08:00"))
    able_unit(platform)
    able_unit(platform, "OTHER-1", "OTHER")
    award_reserve(platform, "BMUNIT01", "PSR", 20, "10.01", at("10:00"), at("11:00"))
    award_reserve(platform, "BMUNIT01", "PSR", 120, 5, at("12:00"), at("12:30"))
    award_reserve(platform, "OTHER-1", "NSR", 10, 3, at("10:00"), at("10:30"))
    skip_to(platform, at("09:00", 1))
    meter_ticks(platform, "BMUNIT01", at("10:00"), at("13:00"))
