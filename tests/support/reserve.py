"""BM units that hold Slow Reserve on a running platform."""

from datetime import timedelta
from decimal import Decimal

from asdp.bm.rules.data import Steps
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.xml import DAY, at, z

AWARD_COLUMNS = "auctionUnit,auctionProduct,executedQuantity,clearingPrice,deliveryStart,deliveryEnd"
_RATES = dict.fromkeys(("rure", "rdre", "ruri", "rdri"), Steps((Decimal(10),)))
FIT = {"mel": 200, "mil": 0, "sel": 50, "sil": 0, "ndz": 5, "nto": 2, "ntb": 2, "mzt": 30, "mnzt": 30, **_RATES}
"""With a PN of 100 MW, this is fit for up to 50 MW of either product."""


def fit_unit(platform, name="BMUNIT01", **terms):
    return BmUnit(platform, name, **terms).prepare(**FIT)


def award(start="10:00", end="10:30", *, unit="BMUNIT01", product="PSR", mw=20, price=10):
    """By default it is worth £100."""
    return f"{unit},{product},{mw},{price},{at(start):%FT%T},{at(end):%FT%T}"


def awards_file(*rows):
    return "\n".join([AWARD_COLUMNS, *rows, ""])


def readings(start="10:00", end="11:00", mw=100, *, unit="BMUNIT01"):
    """A row for each tick. `mw` may be a function of the time."""
    ticks = (at(start) + timedelta(seconds=offset) for offset in range(0, (at(end) - at(start)).seconds, 15))
    return [f"{unit},{z(tick)},{mw(tick) if callable(mw) else mw}" for tick in ticks]


def metering_file(*rows):
    return "\n".join(["unit,time,mw", *rows, ""])


def upload(platform, kind, text, **query):
    headers = {"Authorization": f"Bearer {platform.token}", "Content-Type": "text/csv"}
    return platform.request("POST", f"/api/v1/imports/{kind}", data=text.encode(), params=query, headers=headers)


def import_awards(platform, *rows, **query):
    return ok(upload(platform, "reserve_awards", awards_file(*rows), **query))


def import_metering(platform, *rows, **query):
    return ok(upload(platform, "reserve_metering", metering_file(*rows), **query))


def windows(platform, *fields, query=""):
    """Return the judged windows of `DAY`, or only some of their fields."""
    rows = platform.get(f"/slow-reserve/windows?from={DAY}&to={DAY}&{query}")
    return [tuple(row[name] for name in fields) for row in rows] if fields else rows
