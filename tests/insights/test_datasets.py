"""Where the Insights API's rows differ from the feed's, and the parameters that only some datasets have."""

import csv

from asdp.app import MARKETS
from asdp.insights.shapes import list_shapes
from tests.support.bm import BmUnit
from tests.support.insights import call, rows
from tests.support.platform import ok
from tests.support.xml import DAY, at, z


def supply(platform, dataset, *given):
    ok(platform.api("POST", f"/bm/inputs/{dataset}", {"rows": given}))


def test_every_dataset_that_is_served_is_one_that_the_bmra_gets():
    flows = [flow for flow in MARKETS.timetable.flows if "BMRA" in flow.recipients]
    sent = {dataset.name for flow in flows for dataset in getattr(flow, "datasets", ())}
    assert set(list_shapes()) <= sent | {getattr(flow, "dataset", None) for flow in flows}


def test_generation_by_fuel_is_rounded_filtered_and_found_by_date_or_by_publish_time(platform):
    for period, time in ((1, "00:40"), (2, "01:10")):
        platform.put_clock_at(at(time))
        when = {"settlementDate": str(DAY), "settlementPeriod": period}
        supply(
            platform, "FUELHH", *(when | {"fuelType": f, "generation": mw} for f, mw in (("PS", -2.5), ("WIND", 8.5)))
        )

    def found(**query):
        return rows(platform, "FUELHH", "settlementPeriod", "generation", **query)

    assert found() == found(publishDateTimeFrom=z(at("00:41"))) == [(2, -3), (2, 9)]
    assert found(publishDateTimeFrom=z(at("00:40")), publishDateTimeTo=z(at("00:40"))) == [(1, -3), (1, 9)]
    assert found(settlementDateFrom=DAY, settlementDateTo=DAY, fuelType="wind") == [(1, 9), (2, 9)]
    assert found(settlementDateFrom=DAY, settlementPeriod=[1, 7]) == [(1, -3), (1, 9)]
    supply(platform, "FUELINST", {"startTime": z(at("00:35")), "fuelType": "PS", "generation": 4})
    assert rows(platform, "FUELINST", "settlementDate", "settlementPeriod", settlementDateTo=DAY) == [(str(DAY), 2)]
    supply(platform, "FREQ", *({"measurementTime": z(at(time)), "frequency": 49.987} for time in ("01:00", "01:01")))
    assert rows(platform, "FREQ", measurementDateTimeFrom=z(at("01:01"))) == [
        {"dataset": "FREQ", "measurementTime": z(at("01:01")), "frequency": 49.987}
    ]


def test_the_rows_of_lolpdrm_spell_its_name_as_elexons_service_does(platform):
    made = {"publishingPeriodCommencingTime": z(platform.now), "lossOfLoadProbability": 0, "deratedMargin": 1}
    supply(platform, "LOLPDRM", {"settlementDate": str(DAY), "settlementPeriod": 1} | made)
    assert rows(platform, "LOLPDRM", "dataset") == ["LOLPDM"]


def test_a_publish_time_that_was_shown_finds_its_rows_again(platform):
    platform.put_clock_at(at("00:40").replace(microsecond=500_000))
    supply(platform, "INDO", {"settlementDate": str(DAY), "settlementPeriod": 1, "demand": 5})
    [shown] = rows(platform, "INDO", "publishTime")
    assert shown == z(at("00:40"))
    assert rows(platform, "INDO", "demand", publishDateTimeFrom=shown, publishDateTimeTo=shown) == [5]


def test_long_range_forecasts_and_inside_information(platform):
    BmUnit(platform, "GAS-1", elexon_id="T_GAS-1", fuel="CCGT")
    ahead, published = {"forecastDate": "2026-01-20"}, {"publishTime": z(platform.now)}
    supply(platform, "NDFW", {"year": 2026, "week": 9, "demand": 40_000.5})
    assert rows(platform, "NDFW") == [{"dataset": "NDFW", **published, "year": 2026, "week": 9, "demand": 40_001}]
    supply(platform, "UOU2T14D", ahead | {"nationalGridBmUnit": "GAS-1", "outputUsable": 400})
    assert rows(platform, "UOU2T14D", "bmUnit", "outputUsable", fuelType="CCGT", bmUnit="T_GAS-1") == [("T_GAS-1", 400)]
    supply(platform, "FOU2T14D", *(ahead | {"fuelType": fuel, "outputUsable": 1} for fuel in ("INTFR", "WIND")))
    assert rows(platform, "FOU2T14D", "fuelType", interconnector="true", publishDate="2026-01-13") == ["INTFR"]
    message = {"mrid": "M", "revisionNumber": 1, "participantId": "P", "messageHeading": '=1+1 "},{" £'}
    event = {"eventStatus": "Active", "eventStartTime": z(at("10:00")), "normalCapacity": 400, "availableCapacity": 0.5}
    supply(platform, "REMIT", message | event)
    fields = "messageHeading", "unavailableCapacity", "affectedUnitEIC", "eventEndTime"
    assert rows(platform, "REMIT", *fields) == [(message["messageHeading"], 399.5, None, None)]
    [line] = csv.DictReader(call(platform, "datasets/REMIT", format="csv").text.splitlines())
    assert (line["messageHeading"], line["eventEndTime"]) == ("'" + message["messageHeading"], "")


def test_a_stage_of_demand_control_has_its_end_once_that_is_published(platform):
    BmUnit(platform)
    began = platform.now
    ok(platform.api("POST", "/bm/demand-control", {"method": "low_frequency", "mw": 600, "smaf": True}))
    fields = "demandControlId", "volume", "systemManagementActionFlag", "timeTo", "mRID"
    assert rows(platform, "DCI", *fields) == [("00001", 600, "T", None, None)]
    platform.go_to(ended := at("12:40", -1))
    ok(platform.api("POST", "/bm/demand-control/1/end", {}))
    assert (
        rows(platform, "DCI", "timeTo", publishDateTimeFrom=z(began)) == rows(platform, "DCI", "timeTo") == [z(ended)]
    )


def test_a_defaulted_limit_has_the_sequence_0(platform):
    BmUnit(platform).give(mel=[(at("05:00"), 80, at("05:00", 1), 80)])
    platform.go_to(at("05:00", 1))
    span = {"start": z(at("05:00", 1)), "end": z(at("05:00", 1))}
    assert rows(platform, "MELS", "levelFrom", "notificationSequence", **span) == [(80, 0)]
