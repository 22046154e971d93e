import csv
import io
from datetime import date

from tests.support.platform import ok
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, window, z


def test_instructions_has_the_published_columns_and_a_running_dispatch_has_no_cease(ready):
    dui = ready.run()
    expected = {
        "EntryID": 1,
        "ServiceType": "Non-BM STOR",
        "InstructionStartDateTime": z(at("07:08")),
        "MW": 10,
        "IndicativePrice": 150,
        "InstructionCeaseDateTime": None,
        "DispatchDateTimeStamp": z(at("07:00")),
        "CeaseDateTimeStamp": None,
        "PartyID": "acme",
        "AssetID": "U-1",
        "Tendered": "Non-tendered",
        "DUI": dui,
    }
    assert ready.platform.extract("instructions") == [expected]
    ready.platform.go_to(at("07:30:20"))
    ok(ready.confirm(ready.cease()["DUI"], "STOP"))
    ceased = {"CeaseDateTimeStamp": z(at("07:30:20")), "InstructionCeaseDateTime": z(at("07:33"))}
    assert ready.platform.extract("instructions") == [expected | ceased]


def test_ruling_42_a_start_that_was_not_accepted_has_no_row(ready):
    dui = ready.dispatch()["DUI"]
    assert ready.platform.extract("instructions") == []
    ok(ready.confirm(dui, "START", "REJECTED"))
    assert ready.platform.extract("instructions") == []


def test_dates_are_local_settlement_dates(platform, provider):
    summer = date(2026, 7, 1)
    platform.go_to(at("23:59:45", -1, day=summer))
    unit = Unit(platform, provider, start_date=str(summer), end_date=str(summer))
    ok(unit.meter(1))
    ok(unit.meter(2, time=at("00:00", day=summer)))
    assert [(row["time"], row["mw"]) for row in platform.extract("rtm", summer)] == [("2026-06-30T23:00:00Z", 2)]


def test_text_in_a_csv_is_never_a_formula_and_a_number_keeps_every_digit(platform, provider):
    Unit(platform, provider, '=SUM(1,"2")').declare(window(MORNING, 10, "-0.000000012345678901234"))
    text = platform.get(f"/extracts/declarations?from={DAY}&to={DAY}").text
    (row,) = csv.DictReader(io.StringIO(text))
    assert (row["contract_id"], row["price"]) == ('\'=SUM(1,"2")', "-0.000000012345678901234")


def test_a_range_that_ends_before_it_starts_is_refused(platform):
    response = platform.api("GET", "/extracts/rtm?from=2026-01-14&to=2026-01-13")
    assert (response.status_code, "before it starts" in response.json()["detail"]) == (422, True)
