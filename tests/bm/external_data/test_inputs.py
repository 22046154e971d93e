"""Data that the platform takes in only to pass on."""

from datetime import date

import pytest

from asdp.bm.events import repository as event_repository
from asdp.bm.events import rules as event_rules
from asdp.bm.external_data import service as external_data_service
from asdp.bm.external_data.schemas import CATALOGUE, RowContext, get_row_model
from asdp.bm.external_data.service import FLOWS
from asdp.core.errors import Invalid
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.xml import at, z

NOW = at("12:10")  # Wednesday, in week 3.
VALUES = {
    **dict.fromkeys(("demand", "surplus", "margin", "outputUsable", "generation", "capacity", "deratedMargin"), 30000),
    **dict.fromkeys(("temperature", "quantity", "auctionPeriod", "revisionNumber", "documentRevisionNumber"), 7),
    **{
        f"{it}Reference{end}": n for it in ("temperature", "demand") for n, end in enumerate(("Low", "Average", "High"))
    },
    **dict.fromkeys(("systemZone", "boundary", "interconnectorId", "mrid", "participantId", "messageHeading"), "A"),
    **dict.fromkeys(("documentId", "article", "series"), "B"),
    **dict.fromkeys(("startTime", "measurementTime", "eventStartTime", "timeFrom"), z(at("12:00"))),
    **dict.fromkeys(("settlementDate", "measurementDate"), "2026-01-13"),
    "year": 2026,
    "week": 5,
    "forecastDate": "2026-01-16",
    "settlementPeriod": 48,
    "timeTo": z(at("13:00")),
    "nationalGridBmUnit": "BMUNIT01",
    "fuelType": "CCGT",
    "frequency": 49.987,
    "eventStatus": "Active",
    "flowDirection": "UP",
    "resolution": "PT15M",
    "position": 4,
    "price": 81.25,
    "publishingPeriodCommencingTime": z(at("12:00", -1)),
    "lossOfLoadProbability": 1.5e-7,
    "regulation": "EBGL",
    "measure": "MW",
    "bmUnitApplicableBalancingServicesVolume": -1.125,
    "dataProvider": "APXMIDP",
    "volume": 250.5,
    "transmissionLossMultiplier": 0.9876543,
}


def row(dataset, **changes):
    own = {name: VALUES[name] for name in get_row_model(dataset).model_json_schema()["required"]}
    if dataset[1:4] == "OUY":
        own["year"] += int(dataset[-1])
    return own | ({"startTime": z(at("21:00"))} if dataset == "WINDFOR" else {}) | changes


def read(dataset, *rows, now=NOW):
    return external_data_service.parse_input(dataset, rows, RowContext(now, {"BMUNIT01": "T_ONE"})).reports


def test_the_catalogue_and_the_timetable_have_the_same_datasets():
    assert CATALOGUE.keys() == FLOWS.keys()


@pytest.mark.parametrize(
    ("dataset", "changes", "why"),
    [
        ("NDFW", {"week": 4}, "for 2026-W05 to 2027-W02"),
        ("NDFW", {"year": 2027, "week": 3}, "for 2026-W05 to 2027-W02"),
        ("NOUY1", {"week": 53}, "2027 has no week 53"),
        ("ZOUY2", {"year": 2027}, "is for 2028"),
        ("NDFD", {"forecastDate": "2026-01-15"}, "for 2026-01-16 to 2026-01-28"),
        ("NOU2T49D", {"forecastDate": "2026-03-05"}, "to 2026-03-04"),
        ("UOU2T14D", {"nationalGridBmUnit": "NOBODY"}, "nationalGridBmUnit: there is no BM unit NOBODY$"),
        ("UOU2T14D", {"nationalGridBmUnit": "T_ONE"}, "no BM unit T_ONE: give its name in the register, BMUNIT01"),
        ("INDO", {"settlementDate": "2025-03-30", "settlementPeriod": 47}, "has only 46 periods"),
        ("INDO", {"settlementDate": "2026-01-14", "settlementPeriod": 25}, "before 2026-01-14T12:30:00Z"),
        ("INDO", {"settlementPeriod": True}, "valid integer"),
        ("INDO", {"demand": -1}, "demand: .* greater than or equal to 0"),
        ("INDO", {"demand": float("nan")}, "finite"),
        ("INDO", {"Demand\ud800": 1}, "row 2"),
        ("INDO", {"colour": 1}, "colour: Extra inputs"),
        ("INDO", {"demand": 1}, "the same settlementDate, settlementPeriod as row 1"),
        ("TEMP", {"measurementDate": "2026-01-15"}, "cannot be known"),
        ("TEMP", {"temperatureReferenceLow": 9}, "not between"),
        ("INDOD", {"settlementDate": "2026-01-14"}, "cannot be known"),
        ("WINDFOR", {"capacity": 1}, "above capacity"),
        ("WINDFOR", {"startTime": z(at("21:30", 2))}, "to 2026-01-16T21:00:00Z"),
        ("FUELINST", {"fuelType": "PEAT"}, "fuelType"),
        ("FUELINST", {"startTime": z(at("12:15"))}, "cannot be known"),
        ("FREQ", {"frequency": 60}, "less than or equal to 55"),
        ("LOLPDRM", {"publishingPeriodCommencingTime": z(at("23:00", -1))}, "from an hour ahead"),
        ("LOLPDRM", {"publishingPeriodCommencingTime": z(at("12:30"))}, "calculated yet"),
        ("MID", {"settlementDate": "2026-01-14", "settlementPeriod": 28}, "before 2026-01-14T12:30:00Z"),
        ("MID", {"volume": -1}, "volume: .* greater than or equal to 0"),
        ("TLM", {"transmissionLossMultiplier": 98}, "less than or equal to 1.5"),
        ("TLM", {"settlementDate": "2027-01-01", "settlementPeriod": 49}, "has only 48 periods"),
        ("METERED_VOLUMES", {"settlementDate": "2026-01-14"}, "cannot be known"),
        ("RR_NEED_MET", {"resolution": "PT30M"}, "last position is 2"),
        ("RR_NEED_MET", {"startTime": z(at("14:00"))}, "before 2026-01-14T13:00:00Z"),
        ("RR_NEED_MET", {"startTime": z(at("12:15"))}, "on the hour"),
        ("RR_NEED_MET", {"price": 1.234}, "2 decimal places"),
        ("REMIT", {"normalCapacity": 0, "availableCapacity": 1}, "above normalCapacity"),
        ("TRANSPARENCY", {"timeTo": z(at("12:00"))}, "later than timeFrom"),
    ],
)
def test_a_row_that_cannot_be_true_is_refused_by_its_number(dataset, changes, why):
    with pytest.raises(Invalid, match=why) as refusal:
        read(dataset, row(dataset), row(dataset, **changes))
    assert str(refusal.value).startswith("nothing was taken: row 2")


EASTER = date(2026, 4, 5)


@pytest.mark.parametrize(
    ("dataset", "changes", "now", "subject", "due"),
    [
        ("NDFW", {}, NOW, "2026-W03", at("17:00", 2)),
        ("NDFW", {"week": 20}, at("09:00", -5, EASTER), "2026-W14", at("17:00", -3, EASTER)),
        ("NDFD", {}, NOW, "2026-01-14", at("15:00")),
        ("OCNMFD", {}, NOW, "2026-01-14", at("16:00")),
        ("OCNMFD", {"forecastDate": "2026-04-10"}, at("09:00", 0, EASTER), "2026-04-07", at("16:00", 2, EASTER)),
        ("INDO", {"settlementDate": "2025-10-26", "settlementPeriod": 50}, NOW, "2025-10-26/50", at("00:15", -79)),
        ("TEMP", {}, NOW, "2026-01-13", at("17:00")),
        ("FREQ", {}, NOW, z(at("12:00")), at("12:04")),
        ("LOLPDRM", {}, NOW, "2026-01-13/25", at("12:15", -1)),
        ("RR_ACTIVATION", {"startTime": z(at("13:00"))}, NOW, z(at("13:00")), at("12:30")),
        ("QAS", {"settlementDate": "2026-01-09"}, NOW, "2026-01-09", at("00:00")),
        ("REMIT", {}, NOW, "A/7", at("12:25")),
    ],
)
def test_a_row_goes_into_the_report_that_has_its_deadline(dataset, changes, now, subject, due):
    reports = read(dataset, row(dataset, **changes), now=now)
    assert {name: FLOWS[dataset].deadline_for(each.at) for name, each in reports.items()} == {subject: due}


def send(platform, dataset, *rows):
    return platform.api("POST", f"/bm/inputs/{dataset}", {"rows": rows})


def published(platform, dataset):
    platform.wait()
    return platform.get(f"/publications?dataset={dataset}")


def test_every_dataset_is_published_as_it_was_given_and_only_once(platform):
    platform.go_to(NOW)
    BmUnit(platform)
    names = [each["dataset"] for each in platform.get("/bm/inputs")]
    assert names == list(CATALOGUE)
    for changed in (True, False):
        assert {ok(send(platform, name, row(name)))[0]["changed"] for name in names} == {changed}
    platform.wait()
    feed = [each for each in platform.get("/publications?limit=100") if each["stage"] == "passed_on"]
    assert sorted((it["dataset"], it["recipient"]) for it in feed) == sorted(
        [*((name, "BMRA") for name in names[:-2]), *((name, "SAA") for name in ("QAS", "MID", *names[-2:]))]
    )
    for each in feed:
        [sent] = each["rows"]
        assert row(each["dataset"]).items() <= sent.items()
    assert platform.get("/bm/inputs/QAS")["key"] == ["settlementDate", "settlementPeriod", "nationalGridBmUnit"]
    assert platform.get("/bm/inputs/FREQ")["row_schema"]["properties"]["frequency"]["maximum"] == 55
    assert send(platform, "NDF", {}).status_code == 404


def test_a_change_is_a_whole_new_version_even_across_an_outage_and_a_bad_row_stops_all(platform):
    volume = "bmUnitApplicableBalancingServicesVolume"
    platform.go_to(NOW)
    BmUnit(platform), BmUnit(platform, "SECOND")
    assert send(platform, "QAS", row("QAS"), row("QAS", settlementPeriod=49)).status_code == 422
    assert published(platform, "QAS") == []
    ok(send(platform, "QAS", row("QAS"), row("QAS", settlementPeriod=2)))
    platform.database.commit(
        event_repository.create_interruption, event_rules.InterruptionKind.OUTAGE, NOW, at("12:20")
    )
    ok(send(platform, "QAS", row("QAS", **{volume: 3})))
    ok(send(platform, "QAS", row("QAS", settlementPeriod=10, **{volume: 4})))
    platform.go_to(at("12:20"))
    for recipient in ("SAA", "BMRA"):
        own = [each for each in published(platform, "QAS") if each["recipient"] == recipient]
        assert [[it[volume] for it in each["rows"]] for each in own] == [[-1.125] * 2, [-1.125, 3], [-1.125, 4, 3]]
    assert len(platform.get("/audit?subject=QAS")) == 3

    for name in ("BMUNIT01", "SECOND"):
        ok(send(platform, "FUEL_TYPES", row("FUEL_TYPES", nationalGridBmUnit=name)))
    assert published(platform, "FUEL_TYPES")[-1]["rows"] == [{"nationalGridBmUnit": "SECOND", "fuelType": "CCGT"}]


def test_a_request_keeps_the_rows_of_one_that_overtook_it(platform, monkeypatch):
    def overtaken(supplied, latest, merge=external_data_service._merge):
        monkeypatch.setattr(external_data_service, "_merge", merge)
        ok(send(platform, "QAS", row("QAS", settlementPeriod=2)))
        return merge(supplied, latest)

    platform.go_to(NOW)
    BmUnit(platform)
    monkeypatch.setattr(external_data_service, "_merge", overtaken)
    ok(send(platform, "QAS", row("QAS", settlementPeriod=3)))
    assert [each["settlementPeriod"] for each in published(platform, "QAS")[-1]["rows"]] == [2, 3]


def test_rr_results_are_in_the_saas_daily_data_which_a_late_one_corrects(platform):
    def daily():
        own = [each for each in published(platform, "RR_ACTIVATION") if each["recipient"] == "SAA"]
        return [(each["subject"], [it["quantity"] for it in each["rows"]]) for each in own]

    platform.go_to(at("23:20"))
    BmUnit(platform)
    hours = {7: at("23:00"), 8: at("00:00", 1)}
    ok(send(platform, "RR_ACTIVATION", *(row("RR_ACTIVATION", startTime=z(it), quantity=n) for n, it in hours.items())))
    platform.go_to(at("00:15", 1))
    assert daily() == [("2026-01-14", [7])]
    ok(send(platform, "RR_ACTIVATION", row("RR_ACTIVATION", quantity=6)))
    assert daily() == [("2026-01-14", [7]), ("2026-01-14", [6, 7])]
