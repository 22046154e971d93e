"""Steps that the settlement tests share."""

from decimal import Decimal

from pydantic_core import to_jsonable_python

from asdp.core.db import installation
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.settlement.rules.contract_day import DaySources
from asdp.time.span import Span
from tests.support.platform import ok
from tests.support.xml import DAY, at, minute, seconds, stamps_of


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


def as_json(day):
    """All of a `ContractDay`, with an entry for each period."""
    parts = {name: getattr(day, name) for name in ("contract_id", "settlement_date", "periods", "performances")}
    sources = {name: getattr(day.sources, name) for name in DaySources.__annotations__}
    return to_jsonable_python(parts | sources)


def change_settings(platform, first="1900-01-01", **values):
    return platform.api("POST", "/payment-settings", {"from": str(first)} | values)


def pay_whatever_happens(platform):
    """For a scene about something else: neither silence nor too little energy costs availability."""
    ok(change_settings(platform, deduct_lost_heartbeat=False, delivered_share=0))


def down_until(platform, moment):
    """The platform is down from now until then, so a unit that has a heartbeat now is paid for all that time."""
    installation.resume_at(platform.database, moment)
    platform.wait()


def store_readings(unit, start, end, mw):
    """One for each quarter of a minute after `start` and up to `end`, written straight into the store."""
    times = Span(start + seconds(15), end + seconds(15)).every(seconds(15))
    unit.platform.database.commit(
        metering_repository.add_readings, [Reading(it, unit.id, Decimal(mw), it) for it in times]
    )
