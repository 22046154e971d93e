"""A morning that gives every route of the Insights API some rows, with figures that can be worked out on paper.

Period 16 of `DAY` runs from 07:30 to 08:00, and has these actions:

| Unit | Action | MWh | £/MWh |
|---|---|---|---|
| GAS-1 | Offers on pairs 1 and 2 | 13.5 and 10.5 | 80 and 120 |
| U-1 | STOR, outside the BM | 5 | 150 |
| BATT-1 | An offer that lasts 6 minutes | 1 | 200 |
| WIND-1 | A bid with the SO flag | -12 | -50 |

So the system is 18 MWh short. The dearest 12 MWh of buys are tagged out, and GAS-1's pair 2 sets the price. The
buy price adjustment is £1.50, and GAS-1 has a loss multiplier of 0.98.
"""

import re
from contextlib import closing, contextmanager
from decimal import Decimal

from asdp.bm.rules.data import Steps
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import NEVER, Span
from tests.support import scenes
from tests.support.bm import BmUnit
from tests.support.platform import InProcess, ok
from tests.support.provider import FakeProvider
from tests.support.settling import stop
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, window, z

PERIOD = 16
_RATES = dict.fromkeys(("rure", "rdre", "ruri", "rdri"), Steps((Decimal(20),)))
_DYNAMICS = {"ndz": 2, "nto": 1, "ntb": 1, "mzt": 0, "mnzt": 0, **_RATES}


def supply(platform, dataset, *rows):
    ok(platform.api("POST", f"/bm/inputs/{dataset}", {"rows": rows}))


def accept(unit, *points, **flags):
    """Issue and confirm an acceptance. Each point is a local time and a level."""
    number = ok(unit.instruct(*((at(time), mw) for time, mw in points), **flags))["number"]
    ok(unit.answer(number, "confirm", note="by telephone"))
    return number


def fetch(platform, path, **query):
    """Call the Insights API with no login. `start` stands for `from`, and times are local times on `DAY`."""
    return platform.request("GET", f"/bmrs/api/v1{path}", params=dict(map(_parameter, query.items())))


def read(platform, path, fields=None, **query):
    """Return a reply's rows, or tuples of the fields that are named. A time on `DAY` is shortened to HH:MM."""
    rows = ok(fetch(platform, path, **query))["data"]
    return rows if fields is None else [tuple(_short(row[name]) for name in fields.split()) for row in rows]


def _parameter(pair):
    name, value = pair
    is_time = isinstance(value, str) and re.fullmatch(r"\d\d:\d\d", value)
    return "from" if name == "start" else name, z(at(value)) if is_time else value


def _short(value):
    return re.sub(rf"^{DAY}T(\d\d:\d\d):00Z$", r"\1", value) if isinstance(value, str) else value


@contextmanager
def played(settings):
    """A platform on which the morning has been played."""
    with closing(FakeProvider()) as provider:
        platform = InProcess(settings)
        try:
            scenes.open_the_day_before(platform)
            play(platform, provider)
            yield platform
        finally:
            platform.stop()


def play(platform, provider):
    """Start at noon on the day before `DAY`, with a provider. Leave the clock at 08:40 on `DAY`."""
    stor = Unit(platform, provider)
    stor.declare(window(MORNING, 10, 150))
    ok(platform.api("PUT", f"/price-adjustments/{DAY}", [{"settlement_period": PERIOD, "buy": 1.5}]))
    ok(platform.api("POST", "/bm/requirements", {"margin_mw": 0, "nrapm_mw": 0}))
    supply(platform, "WINDFOR", {"startTime": z(at("07:30")), "generation": 9000, "capacity": 20_000})
    platform.go_to(at("01:00"))
    gas, wind, battery = _register(platform)
    demand = {"nationalDemand": 140, "transmissionSystemDemand": 150}
    starts = Span(at("02:00"), at("05:00", 1)).every(SETTLEMENT_PERIOD)
    ok(platform.api("POST", "/bm/forecasts", {"data": [demand | {"startTime": z(start)} for start in starts]}))
    for time, probability in (("03:30", 0.002), ("06:30", 0.001)):
        platform.go_to(at(time))
        figures = {"lossOfLoadProbability": probability, "deratedMargin": 4000}
        supply(platform, "LOLPDRM", _period() | {"publishingPeriodCommencingTime": z(at(time))} | figures)
    platform.go_to(at("07:10"))
    stor.run()
    platform.go_to(at("07:20"))
    accept(gas, ("07:30", 100), ("07:36", 160), ("07:54", 160), ("08:00", 100))
    platform.go_to(at("07:21"))
    accept(wind, ("07:30", 60), ("07:36", 30), ("07:54", 30), ("08:00", 60), so_flag=True)
    platform.go_to(at("07:22"))
    accept(battery, ("07:40", 0), ("07:43", 20), ("07:46", 0))
    platform.go_to(at("07:45"))
    gas.give(ndz=30, rure=Steps((Decimal(15), Decimal("7.5")), (200,)))
    stop(stor, at("08:05"))
    _supply_out_turns(platform)
    _warn(platform)
    platform.go_to(at("08:40"))


def _period(number=PERIOD):
    return {"settlementDate": str(DAY), "settlementPeriod": number}


def _register(platform):
    gas = BmUnit(platform, "GAS-1", cec_mw=400, elexon_id="T_GAS-1", lead_party="Gas Power Ltd", fuel="CCGT")
    wind = BmUnit(platform, "WIND-1", cec_mw=80.5, elexon_id="E_WIND-1", lead_party="Wind Farm Ltd", fuel="WIND")
    battery = BmUnit(platform, "BATT-1", cec_mw=50)
    gas.prepare(100, ((-1, -100, 40, 30), (1, 30, 80, 70), (2, 100, 120, 110)), mel=400, mil=0, qpn=0, **_DYNAMICS)
    gas.give(sel=[(platform.now, 90, NEVER, 90)], sil=[(platform.now, 0, NEVER, 0)])
    wind.prepare(60, ((-1, -60, 0, -50), (1, 0, 400, 0)), mel=80, mil=0, sel=0, **_DYNAMICS)
    battery.prepare(0, ((-1, -50, 20, 10), (1, 50, 200, 190)), mel=50, mil=-50, sel=0, mdv=100, mdp=120, **_DYNAMICS)
    return gas, wind, battery


def _supply_out_turns(platform):
    for dataset in ("INDO", "ITSDO"):
        supply(platform, dataset, _period() | {"demand": 36_120.5})
    supply(platform, "FUELHH", _period() | {"fuelType": "WIND", "generation": 8800})
    supply(platform, "FUELINST", {"startTime": z(at("07:35")), "fuelType": "WIND", "generation": 8750})
    supply(platform, "FREQ", {"measurementTime": z(at("07:35")), "frequency": 49.987})
    supply(platform, "QAS", _period() | {"nationalGridBmUnit": "GAS-1", "bmUnitApplicableBalancingServicesVolume": 2.5})
    supply(platform, "TLM", _period() | {"nationalGridBmUnit": "GAS-1", "transmissionLossMultiplier": 0.98})
    index = (("APXMIDP", 90, 300), ("N2EXMIDP", 110, 100))
    supply(platform, "MID", *(_period() | {"dataProvider": name, "price": p, "volume": v} for name, p, v in index))


def _warn(platform):
    for kind, time in (("inadequate_system_margin", "08:10"), ("nrapm", "08:15")):
        platform.go_to(at(time))
        ok(platform.api("POST", "/bm/warnings", {"kind": kind, "start": z(at("17:00")), "end": z(at("19:00"))}))
    ok(platform.api("POST", "/bm/demand-control", {"method": "voltage_reduction", "mw": 500, "dso": "Eastern"}))
