"""The routes that show what the system operator has published."""

import gzip
import json
from decimal import Decimal

import pytest

from asdp.bm.rules.data import BmUnit as RegisteredUnit
from asdp.insights.balancing.units import unit_type
from asdp.time.span import NEVER
from tests.insights import compare
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.published_day import PERIOD, accept, fetch, read, supply
from tests.support.xml import DAY, at, z

pytestmark = pytest.mark.integration

IN_PERIOD = {"settlementDate": DAY, "settlementPeriod": PERIOD}
ALL_MORNING = {"start": "00:00", "to": "09:00"}


def test_the_unit_list_gives_what_the_register_holds(morning):
    fields = (
        "nationalGridBmUnit",
        "elexonBmUnit",
        "fuelType",
        "leadPartyName",
        "bmUnitType",
        "generationCapacity",
        "eic",
    )
    assert [tuple(map(unit.__getitem__, fields)) for unit in ok(fetch(morning, "/reference/bmunits/all"))] == [
        ("BATT-1", "BATT-1", None, None, None, "50.000", None),
        ("GAS-1", "T_GAS-1", "CCGT", "Gas Power Ltd", "T", "400.000", None),
        ("WIND-1", "E_WIND-1", "WIND", "Wind Farm Ltd", "E", "80.500", None),
    ]


def test_a_units_type_follows_from_its_elexon_id():
    def type_of(elexon_id, **terms):
        return unit_type(RegisteredUnit(name="T_NAME", agent="A", cec_mw=Decimal(1), elexon_id=elexon_id, **terms))

    assert [type_of(each) for each in ("2__AFLEX003", "2__AFLEX000", "V__X001", "OTHER", None)] == [*"SGV", None, None]
    assert type_of(None, interconnector=True) == "I"


def test_physical_data_is_what_holds_at_any_time_in_the_range(morning):
    reply = ok(fetch(morning, "/balancing/physical", bmUnit="t_gas-1", start="07:40", to="07:50"))
    assert reply["metadata"] == {"datasets": ["PN", "QPN", "MILS", "MELS"]}
    assert [(row["dataset"], row["levelTo"]) for row in reply["data"]] == [
        ("PN", 100), ("QPN", 0), ("MILS", 0), ("MELS", 400)
    ]  # fmt: skip
    assert reply["data"][3] == {
        "dataset": "MELS",
        "settlementDate": "2026-01-14",
        "settlementPeriod": 16,
        "timeFrom": "2026-01-14T07:30:00Z",
        "timeTo": "2026-01-14T08:00:00Z",
        "levelFrom": 400,
        "levelTo": 400,
        "nationalGridBmUnit": "GAS-1",
        "bmUnit": "T_GAS-1",
    }
    ends = {"bmUnit": "GAS-1", "dataset": "pn", "start": "07:30", "to": "08:00"}
    assert read(morning, "/balancing/physical", "timeFrom", **ends) == [("07:30",), ("08:00",)]
    everyone = read(morning, "/balancing/physical/all", "bmUnit levelFrom", dataset="PN", **IN_PERIOD)
    assert sorted(everyone) == [("BATT-1", 0), ("E_WIND-1", 60), ("T_GAS-1", 100)]


def test_pairs_leave_out_those_with_no_volume_and_include_those_that_end_at_the_start(morning):
    fields, unit = "settlementPeriod pairId levelFrom bid offer", {"bmUnit": "E_WIND-1"}
    before, during = (15, -1, -60, -50, 0), (16, -1, -60, -50, 0)
    assert read(morning, "/balancing/bid-offer", fields, start="07:30", to="07:45", **unit) == [before, during]
    assert read(morning, "/balancing/bid-offer", fields, start="07:31", to="07:45", **unit) == [during]
    periods = {"start": DAY, "to": DAY, "settlementPeriodFrom": 16, "settlementPeriodTo": 16}
    assert read(morning, "/balancing/bid-offer", fields, **periods, **unit) == [during]
    assert read(morning, "/balancing/bid-offer/all", fields, **IN_PERIOD, **unit) == [during]
    assert len(read(morning, "/balancing/bid-offer/all", **IN_PERIOD)) == 6


def test_acceptances_by_unit_period_number_and_lateness(morning):
    fields = "timeFrom levelFrom timeTo levelTo acceptanceTime soFlag"
    assert read(morning, "/balancing/acceptances", fields, bmUnit="E_WIND-1", start="07:31", to="07:54") == [
        ("07:36", 30, "07:54", 30, "07:21", True),
        ("07:54", 30, "08:00", 60, "07:21", True),
    ]
    rows = [("T_GAS-1",)] * 3 + [("E_WIND-1",)] * 3 + [("BATT-1",)] * 2
    assert read(morning, "/balancing/acceptances/all", "bmUnit", **IN_PERIOD) == rows
    assert read(morning, "/balancing/acceptances/all", settlementDate=DAY, settlementPeriod=PERIOD + 1) == []
    assert read(morning, "/balancing/acceptances/all/latest", "bmUnit") == rows[::-1]
    assert read(morning, "/balancing/acceptances/1", "bmUnit") == rows
    assert read(morning, "/balancing/acceptances/2") == []


def test_dynamic_data_is_what_was_in_force_and_then_the_changes(morning):
    def values(**query):
        return read(morning, "/balancing/dynamic", "dataset time value", bmUnit="T_GAS-1", **query)

    first, changed = ("NDZ", "01:00", 2), ("NDZ", "07:45", 30)
    assert {name: value for name, _, value in values(snapshotAt="07:44")} == {
        "SEL": 90, "SIL": 0, "MZT": 0, "MNZT": 0, "NTB": 1, "NTO": 1, "NDZ": 2
    }  # fmt: skip
    assert values(dataset="NDZ", snapshotAt="00:59") == []
    assert values(dataset="NDZ", snapshotAt="07:45") == values(dataset="NDZ", snapshotAt="23:00") == [changed]
    assert values(dataset="NDZ", snapshotAt="07:00", until="07:45") == [first, changed]
    periods = {"snapshotAt": DAY, "snapshotAtSettlementPeriod": 15, "until": DAY}
    assert values(dataset="NDZ", **periods, untilSettlementPeriod=15) == [first]
    assert values(dataset="NDZ", **periods, untilSettlementPeriod=16) == [first, changed]
    assert read(morning, "/balancing/dynamic/all", "dataset bmUnit value", dataset=["NDZ", "MDV"], **IN_PERIOD) == [
        ("MDV", "BATT-1", 100),
        *(("NDZ", unit, 2) for unit in ("T_GAS-1", "E_WIND-1", "BATT-1")),
        ("NDZ", "T_GAS-1", 30),
    ]


def test_rates_are_what_was_in_force_and_then_the_changes(morning):
    fields, flat, stepped = "dataset rate1 elbow2 rate2", (20, None, None), ("RURE", 15, 200, 7.5)
    assert read(morning, "/balancing/dynamic/rates", fields, bmUnit="GAS-1", snapshotAt="08:00") == [
        ("RDRE", *flat), stepped, ("RDRI", *flat), ("RURI", *flat)
    ]  # fmt: skip
    query = {"bmUnit": "GAS-1", "dataset": "RURE", **IN_PERIOD}
    assert read(morning, "/balancing/dynamic/rates/all", fields, **query) == [("RURE", *flat), stepped]


def test_stor_volumes_leave_out_zeros_and_an_event_is_the_first_period_of_a_run(morning):
    fields = "startTime generation publishTime"
    volumes = [("07:00", 2, "07:35"), ("07:30", 5, "08:05"), ("08:00", 1, "08:35")]
    assert read(morning, "/balancing/nonbm/stor", fields, **ALL_MORNING) == volumes
    with_zeros = read(morning, "/balancing/nonbm/stor", fields, start="06:30", to="07:00", includeZero="True")
    assert with_zeros == [("06:30", 0, "07:05"), volumes[0]]
    assert read(morning, "/balancing/nonbm/stor/events", fields, count=5) == volumes[:1]
    assert read(morning, "/balancing/nonbm/stor/events", fields, count=5, before="07:00") == volumes[:1]
    assert read(morning, "/balancing/nonbm/stor/events", count=5, before=DAY, settlementPeriodBefore=14) == []


def test_price_adjustments_actions_and_service_volumes(morning):
    fields = "startTime buyPricePriceAdjustment sellPricePriceAdjustment"
    assert read(morning, "/balancing/nonbm/netbsad", fields, **ALL_MORNING) == [("07:30", 1.5, 0)]
    assert read(morning, "/balancing/nonbm/netbsad/events", fields, count=5) == [("07:30", 1.5, 0)]
    with_zeros = read(morning, "/balancing/nonbm/netbsad", "settlementPeriod", includeZero="true", **ALL_MORNING)
    assert with_zeros == [(number,) for number in range(1, 20)]
    fields = "startTime assetId cost volume price storFlag"
    assert read(morning, "/balancing/nonbm/disbsad/details", fields, **IN_PERIOD) == [
        ("07:30", "U-1", 750, 5, 150, True)
    ]
    fields = "buyActionCount buyPriceMinimum buyPriceAverage buyVolumeTotal sellActionCount sellPriceMaximum netVolume"
    summary = read(morning, "/balancing/nonbm/disbsad/summary", fields, start="07:30", to="07:30")
    assert summary == [(1, 150, 150, 5, 0, None, 5)]
    fields = "time bmUnit bmUnitApplicableBalancingServicesVolume"
    assert read(morning, "/balancing/nonbm/volumes", fields, **ALL_MORNING) == [("07:30", "T_GAS-1", 2.5)]
    assert read(morning, "/balancing/nonbm/volumes", bmUnit="BATT-1", **ALL_MORNING) == []


def test_the_market_index_by_provider(morning):
    path, fields = "/balancing/pricing/market-index", "startTime dataProvider price volume"
    apx, n2ex = ("07:30", "APXMIDP", 90, 300), ("07:30", "N2EXMIDP", 110, 100)
    assert read(morning, path, fields, **ALL_MORNING) == [apx, n2ex]
    assert read(morning, path, fields, dataProviders="n2exmidp", **ALL_MORNING) == [n2ex]


def test_warnings_are_the_latest_unless_a_range_is_given(morning):
    def warnings(**query):
        return read(morning, "/system/warnings", "publishTime warningType", **query)

    margin, nrapm = ("08:10", "INADEQUATE SYSTEM MARGIN"), ("08:15", "NRAPM")
    assert warnings() == [nrapm]
    assert warnings(warningType="Inadequate system margin") == [margin]
    assert warnings(publishDateTimeFrom="08:00", publishDateTimeTo="08:15") == [nrapm, margin]


@pytest.mark.parametrize(
    ("path", "query", "why"),
    [
        ("/balancing/physical", ALL_MORNING, "bmUnit is required"),
        ("/balancing/physical/all", IN_PERIOD, "dataset is required"),
        ("/balancing/dynamic/all", IN_PERIOD | {"dataset": "RURE"}, "dataset is 'RURE': it must be SEL or"),
        ("/balancing/dynamic", {"bmUnit": "A", "snapshotAt": "08:00", "until": "07:00"}, "until is before snapshotAt"),
        ("/balancing/nonbm/stor/events", {"count": 101}, "from 1 to 100"),
        ("/balancing/nonbm/stor/events", {"count": 1, "settlementPeriodBefore": 1}, "before is required"),
        ("/balancing/acceptances/seven", {}, "acceptanceNumber is 'seven'"),
    ],
)
def test_a_bad_parameter_is_named(morning, path, query, why):
    reply = fetch(morning, path, **query)
    assert (reply.status_code, why in reply.json()["detail"]) == (400, True), reply.text


def test_loss_of_load_has_a_row_for_each_horizon(platform):
    for time, margin in (("05:00", 13), ("06:00", 12), ("06:30", 11), ("14:00", 4), ("15:00", 3), ("17:00", 1)):
        platform.put_clock_at(at(time))
        figures = {"publishingPeriodCommencingTime": z(at(time)), "lossOfLoadProbability": 0, "deratedMargin": margin}
        supply(platform, "LOLPDRM", *({"settlementDate": str(DAY), "settlementPeriod": n} | figures for n in (37, 39)))
    fields = "forecastHorizon deratedMargin publishTime"
    assert read(platform, "/forecast/system/loss-of-load", fields, start="18:00", to="18:30") == [
        (1, 1, "17:00"), (4, 4, "14:00"), (12, 12, "06:00")
    ]  # fmt: skip


def test_an_acceptance_shows_in_each_period_that_it_runs_through(platform):
    platform.go_to(at("05:00"))
    unit = BmUnit(platform).prepare(mel=400)
    platform.go_to(at("07:20"))
    accept(unit, ("07:22", 100), ("07:25", 130), ("08:25", 130), ("08:28", 100), override=True, note="no dynamics")
    rows = read(platform, "/balancing/acceptances/all", "timeFrom timeTo", settlementDate=DAY, settlementPeriod=17)
    assert rows == [("07:25", "08:25"), ("08:25", "08:28")]


def test_nothing_shows_before_its_gate_or_during_an_outage(platform):
    def stable_limits(time):
        return read(platform, "/balancing/dynamic", "value", bmUnit=unit.name, dataset="SEL", snapshotAt=time)

    def notified():
        query = {"bmUnit": unit.name, "dataset": "PN", "start": "08:00", "to": "12:00"}
        return read(platform, "/balancing/physical", "timeFrom", **query)

    platform.go_to(at("05:00"))
    unit = BmUnit(platform).prepare()
    unit.give(sel=[(at("05:00"), 10, at("09:00"), 20), (at("09:00"), 20, NEVER, 20)])
    platform.go_to(at("07:10"))
    assert (stable_limits("08:59"), stable_limits("09:00"), notified()) == ([(10,)], [(20,)], [("08:00",)])
    outage = ok(platform.api("POST", "/bm/outages", {}))["id"]
    unit.give(sel=[(at("08:00"), 30, NEVER, 30)])
    platform.go_to(at("07:40"))
    assert (stable_limits("09:00"), notified()) == ([(20,)], [("08:00",)])
    ok(platform.api("POST", f"/bm/outages/{outage}/end"))
    platform.wait(60)
    assert (stable_limits("09:00"), notified()) == ([(30,)], [("08:00",), ("08:30",)])


@pytest.mark.parametrize(
    ("changes", "query", "fault"),
    [
        ({}, "", None),
        ({"eic": {"type": "string"}}, "", "'eic' is a required property"),
        ({"price": {"type": "string"}}, "", "data.price: 90 is not of type 'string'"),
        ({"settlementDate": {"format": "date-time"}}, "", "is not a 'date-time'"),
        ({}, "&dataProviders=NOBODY", "has no rows"),
    ],
)
def test_the_comparison_with_a_schema_finds_each_kind_of_fault(morning, tmp_path, changes, query, fault):
    def refer(name):
        return {"$ref": f"#/components/schemas/{name}"}

    route = f"/balancing/pricing/market-index?{query}"
    schemas = {
        "Reply": {"properties": {"data": {"items": refer("Row")}}},
        "Row": {"properties": {"price": {}} | changes},
    }
    operation = {
        "parameters": [{"name": name} for name in ("from", "to", "format")],
        "responses": {"200": {"content": {"application/json": {"schema": refer("Reply")}}}},
    }
    path = tmp_path / "openapi.json.gz"
    description = {"paths": {route: {"get": operation}}, "components": {"schemas": schemas}}
    path.write_bytes(gzip.compress(json.dumps(description).encode()))
    found = " ".join(compare.find_faults(morning, compare.load(path), route))
    assert fault in found if fault else not found
