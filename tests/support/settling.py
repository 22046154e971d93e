"""Steps that the settlement tests share."""

from tests.support.platform import ok
from tests.support.xml import DAY, at, minute, stamps_of


def award(unit, mw=10, price=4, day=DAY, **options):
    body = {"mw": mw, "availability_price": price}
    return unit.platform.api("PUT", f"/contracts/{unit.id}/awards/{day}", body, **options)


def stop(unit, when, kind="normal"):
    unit.platform.go_to(when)
    ok(unit.confirm(unit.cease(kind)["DUI"], "STOP"))


def run_between(unit, start, end):
    unit.platform.go_to(start)
    dui = unit.run()
    stop(unit, end)
    return dui


def skip_to(platform, moment):
    """As after downtime, which is quicker than stopping at each half hour."""
    platform.put_clock_at(moment)
    platform.wait()


def file_day(unit, mw=lambda _: 0, day=DAY):
    if unit.platform.now < at("05:00", 1, day=day):
        skip_to(unit.platform, at("09:00", 1, day=day))
    assert unit.file([minute(stamp, mw(stamp)) for stamp in stamps_of(day)])["Confirmation"] == "ACCEPTED"


def level(mw, start, end, otherwise=0):
    """For the minutes from `start` up to `end`."""
    return lambda stamp: mw if start < stamp <= end else otherwise


def by_period(unit, name, column=None, day=DAY, query=""):
    rows = unit.platform.get(f"/extracts/{name}?from={day}&to={day}&format=json&contract={unit.id}{query}")
    return {row["settlement_period"]: row[column] if column else row for row in rows}


def not_zero(by_number):
    return {number: value for number, value in by_number.items() if value}


def settle(platform, first=DAY, last=DAY):
    return ok(platform.api("POST", "/runs", {"from": str(first), "to": str(last)}))
