"""Steps that the tests of live settlement share. The clock starts at noon, in period 25."""

from functools import partial

from tests.support.platform import ok
from tests.support.xml import at

TODAY = "2026-01-13"
today = partial(at, days=-1)


def points(*pairs, days=-1):
    return [(at(time, days), mw) for time, mw in pairs]


# 50 MW of pair 1, at £80, for 14 minutes, and a minute's ramp each way: 12.5 MWh, for £1,000.
UP = points(("12:02", 100), ("12:03", 150), ("12:17", 150), ("12:18", 100))


def supply(platform, dataset, period=25, day=TODAY, **fields):
    row = {"settlementDate": str(day), "settlementPeriod": period} | fields
    ok(platform.api("POST", f"/bm/inputs/{dataset}", {"rows": [row]}))


def settled(platform, period=25, day=TODAY):
    platform.wait()
    return platform.get(f"/bm/prices/{day}/{period}")


def history(platform, period=25, day=TODAY):
    """Each version's price, and the inputs that changed."""
    platform.wait()
    return [(it["price"]["price"], *it["changed"]) for it in platform.get(f"/bm/prices/{day}/{period}/versions")]


def cashflows(period):
    return [(it["acceptance"], it["pair"], it["cashflow_gbp"]) for it in period["details"]["volumes"]]
