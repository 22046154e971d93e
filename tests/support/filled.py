"""A platform with something on every page of the console, with long names and large figures."""

from tests.support.bm import BmUnit
from tests.support.bm_settling import move, supply
from tests.support.margin import forecast, require
from tests.support.platform import ok
from tests.support.reserve_settling import award_reserve
from tests.support.settling import award, file_day, level, pay_whatever_happens, settle, skip_to, stop, store_readings
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import EVENING, MORNING, at, seconds, window

PROVIDER = ("Northumberland Flexible Generation", "its s3cret")
ADMIN = "duty.shift.charge.engineer"
NOTE = "The transformer's protection is being tested until the afternoon, as agreed with the site by telephone"
TOMORROW = [(start + seconds(86_400), end + seconds(86_400)) for start, end in (MORNING, EVENING)]


def fill(platform, provider):
    """Leave the clock in the morning window of the day after `DAY`, with `DAY` settled twice."""
    platform.add_provider(PROVIDER)
    pay_whatever_happens(platform)
    names = ("NORTHUMBERLAND-GT-01", "NORTHUMBERLAND_GT_02", "BATTERY-3", "HYDRO-4", "DSR-5", "DSR-6")
    units = [Unit(platform, provider, name, login=PROVIDER, prequalified_mw=2000) for name in names]
    for unit, price in zip(units, (12_345.67, 9999.99, 150, 1250.5, 85, 90), strict=True):
        unit.declare(*(window(span, 1250, price) for span in (MORNING, EVENING, *TOMORROW)))
        ok(award(unit, 1250 if price > 100 else 1500, 125.75))
    _settle_a_day(platform, units)
    skip_to(platform, at("08:00", 1))
    platform.add_user("provider", PROVIDER[0], name="northumberland.control.room")
    operator = Visitor(platform, platform.add_user("admin", name=ADMIN))
    _balance(platform, operator)
    _dispatch(platform, units)


def _settle_a_day(platform, units):
    skip_to(platform, at("07:00"))
    ladder = ((-1, -1000, -1250, -9999), (1, 4000, 99_999, 9000))
    for name, mw in (("NORTHUMB-10G", 4000), ("CURTAILED-1", -900)):
        move(BmUnit(platform, name, cec_mw=9999).prepare(100, ladder, mel=4500, mil=-1000), "07:05", mw)
    paid, disputed = units[:2]
    paid.run()
    disputed.run()
    stop(paid, at("07:30"))
    stop(disputed, at("07:30"))
    store_readings(disputed, at("06:50"), at("07:40"), 0)
    skip_to(platform, at("06:00", 1))
    award_reserve(platform, "NORTHUMB-10G", "PSR", 1250, "1250.75", at("09:00"), at("08:30", 1))
    award_reserve(platform, "CURTAILED-1", "NSR", 1500, 999, at("23:00"), at("12:00", 1))
    settle(platform)
    for unit in (paid, disputed):
        file_day(unit, level(1250, at("07:10"), at("07:30")))
    supply(platform, "METERED_VOLUMES", 15, nationalGridBmUnit="NORTHUMB-10G", quantity=60)
    award_reserve(platform, "CURTAILED-1", "NSR", 1000, 999, at("23:00"), at("23:30"))
    settle(platform)


def _dispatch(platform, units):
    running, locked, held, rejecting, ready, unconfirmed = units
    running.run()
    ok(locked.confirm(locked.dispatch()["DUI"], "START", "ERROR", "DCS_Error1;DCS_Error2;DCS_Error3"))
    ok(held.command("hold", note=NOTE))
    ok(rejecting.meter())
    batch = {"mw": 1250, "units": [{"contract_id": rejecting.id, "mw": 1250, "price": 1250.5}]}
    sent = rejecting.next("Instruction", lambda: ok(platform.api("POST", "/batches", batch)))
    ok(rejecting.confirm(sent["DUI"], "START", "REJECTED"))
    ok(running.meter(1234.5))
    ok(ready.meter())
    unconfirmed.dispatch()
    ready.meter(contract_id="A-CONTRACT-THAT-NOBODY-HAS-REGISTERED")
    platform.wait()


def _balance(platform, operator):
    ladder = ((-1, -1000, -1250, -9999), (1, 1200, 9999, 9000), (2, 1500, 99_999, 9500))
    units = [BmUnit(platform, name, cec_mw=9999).prepare(1500, ladder, mel=4500) for name in ("WBURB-101", "DRAXX-10G")]
    ok(units[0].instruct(target_mw=2700, minutes=30))
    emergency = {"target_mw": 2500, "minutes": 10, "emergency": True, "note": NOTE}
    ok(units[1].instruct(**emergency))
    ok(units[1].answer(1, "confirm"))
    forecast(platform, at("08:00", 1), at("20:00", 1), 45_000)
    require(platform, margin_mw=3500)
    ok(platform.api("PUT", "/bm/boundaries/SCOTEX", {"units": [units[0].name], "limit_mw": 1000}))
    ok(platform.api("PUT", "/bm/interconnectors/NEMO", {"import_mw": 1000, "export_mw": 1000, "users": []}))
    day, unit = at("08:00", 1).date(), units[0].name
    span = {"start": f"{day}T17:00", "end": f"{day}T19:00"}
    claim = {"claimant": "party", "unit": unit, "acceptance": 1, "pairs": 1, "periods": f"{day}T08:00"}
    prices = {"positive_offer": 9999, "positive_bid": 0, "negative_offer": 50, "negative_bid": 0}
    for address, fields in {
        "margin/warning": span | {"kind": "inadequate_system_margin", "text": NOTE},
        "records/entry": span | {"kind": "special_action", "unit": unit, "timing": "post_fault", "text": NOTE},
        "events/do/outage": {"start": f"{day}T22:00", "note": NOTE},
        "events/do/suspension": {"start": f"{day}T23:00", "note": NOTE},
        "events/do/demand_control": {"method": "voltage_reduction", "mw": 1500, "time": f"{day}T07:50"},
        "events/do/direction": {"units": unit, "start": f"{day}T21:00"},
        "events/do/figures?number=1": prices | {"unit": unit},
        "events/do/error_claim": claim,
    }.items():
        ok(operator.post(f"bm/{address}", **fields))
