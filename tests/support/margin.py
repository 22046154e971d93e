"""Forecasts and requirements on a running platform."""

from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span
from tests.support.platform import ok
from tests.support.xml import z


def forecast(platform, start, end, mw, boundary="N"):
    """The same transmission system demand in each period. Alarms follow once the clock is moved, even by 0 s."""
    row = {"boundary": boundary, "transmissionSystemDemand": mw}
    rows = [row | {"startTime": z(each)} for each in Span(start, end).every(SETTLEMENT_PERIOD)]
    return ok(platform.api("POST", "/bm/forecasts", {"data": rows}))


def require(platform, **values):
    return ok(platform.api("POST", "/bm/requirements", values))


def alarms_of(platform, *kinds):
    platform.wait(0)
    return [each for each in platform.get("/alarms") if each["kind"] in kinds]
