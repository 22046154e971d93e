from datetime import timedelta

import pytest

from tests.support.commands import asdp, asdp_from_cold, environment
from tests.support.platform import ok
from tests.support.settling import award
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, EVENING, MORNING, at, window

HEADER = (
    "Service Name,Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Tendered MW,Contracted MW,"
    "Tendered Availability Price,Market Clearing Price,Status"
)


def result(unit="U-1", day=14, kind="NBM", mw=8, price="3.25", status="Accepted", hour="05"):
    return f"STOR,2026-01-{day} {hour}:00:00Z,2026-01-{day + 1} 05:00:00Z,{unit},{kind},12,{mw},0.5,{price},{status}"


def upload(platform, *rows, token=None):
    headers = {"Authorization": f"Bearer {token or platform.token}"}
    return platform.request("POST", "/api/v1/imports/awards", data="\n".join([HEADER, *rows]), headers=headers)


def warned(unit):
    return [alarm["message"].partition(", and it has declared ")[2] for alarm in unit.alarms("award_not_declared")]


def test_a_change_is_a_new_version_and_a_repeat_is_not(unit):
    assert unit.platform.api("GET", f"/contracts/U-1/awards/{DAY}").status_code == 404
    assert [ok(award(unit, mw))["version"] for mw in (10, 10, 12)] == [1, 1, 2]
    assert unit.platform.get(f"/contracts/U-1/awards/{DAY}")["mw"] == 12
    assert [each["details"] for each in unit.platform.get("/audit") if each["action"] == "award.put"] == [
        {"before": {str(DAY): "10 MW at £4/MW/h"}, "after": {str(DAY): "12 MW at £4/MW/h"}},
        {"before": {str(DAY): None}, "after": {str(DAY): "10 MW at £4/MW/h"}},
    ]


def test_an_award_that_could_never_be_declared_is_refused_with_its_cause(unit):
    refused = {
        "above the 20 MW": award(unit, 21),
        "outside the term": award(unit, day=DAY + timedelta(days=2)),
        "availability_price": award(unit, price=-1),
        "mw": award(unit, "NaN"),
    }
    assert {cause: (it.status_code, cause in it.json()["detail"]) for cause, it in refused.items()} == dict.fromkeys(
        refused, (422, True)
    )


def test_the_alarm_comes_twelve_hours_before_the_gate_and_follows_the_declaration(unit):
    platform, gate = unit.platform, "The gate closes at 2026-01-14T04:30:00Z."
    assert len(ok(award(unit))["warnings"]) == 2
    platform.go_to(at("16:29:59", -1))
    assert warned(unit) == []
    platform.go_to(at("16:30", -1))
    assert warned(unit) == [f"no MW and no price. {gate}"]
    unit.declare(window(MORNING, 8, 150))
    assert warned(unit) == [f"8 MW. {gate}"]
    assert "Warning: 10 MW is awarded for 2026-01-14 06:00Z to 13:00Z" in platform.log(service="Availability")[0]["why"]
    assert "8 of 10" in Visitor(platform, platform.add_user("provider", "acme")).get("availability").text
    unit.declare(window(MORNING, 10), window(EVENING, 12, 150))
    assert warned(unit) == []
    platform.go_to(at("14:29"))
    assert warned(unit) == ["12 MW. The gate closes at 2026-01-14T14:30:00Z."]
    platform.go_to(at("14:30"))
    assert warned(unit) == []


def test_an_award_that_is_days_ahead_is_warned_of_in_its_turn(platform, provider):
    unit = Unit(platform, provider, start_date="2026-01-22", end_date="2026-01-22")
    ok(award(unit, day="2026-01-22"))
    platform.go_to(at("17:00", 7))
    assert [alarm["raised_at"] for alarm in unit.alarms("award_not_declared")] == ["2026-01-21T16:30:00Z"]
    ok(award(unit, 0, day="2026-01-22"))
    assert warned(unit) == []


def test_auction_results_give_accepted_non_bm_rows_at_the_clearing_price(unit):
    platform = unit.platform
    rows = [result(), result(), result(day=15, mw="", price="", status="Rejected"), result("T_BIG-1", kind="BM")]
    report = ok(
        upload(
            platform,
            *rows,
            result("ELSE-1"),
            result(day=20),
            result(""),
            result(day=15).replace("STOR", "Slow Reserve"),
            token=platform.new_token("settlement"),
        )
    )
    assert report["added"] == ["U-1 on 2026-01-14: 8 MW at £3.25/MW/h"]
    assert report["notes"][6].startswith("U-1: 8 MW is awarded for 2026-01-14 06:00Z to 13:00Z, and it has declared no")
    assert report["notes"][:6] == [
        "Left out 2 rows, BM or not STOR.",
        "Left out 1 row, with no Unit ID: 8.",
        "Left out 1 row, the same as an earlier row.",
        "Left out 1 row, for a unit that is not a contract here: ELSE-1.",
        "Left out 1 row, outside the contract's term: U-1.",
        "1 of the unchanged rows won nothing, for a day that had no award.",
    ]
    again = ok(upload(platform, result(), result(day=15, mw=9)))
    assert again["summary"] == "Imported: 1 added, 0 changed, 1 unchanged."
    assert [(row["mw"], row["availability_price"]) for row in platform.extract("awards", DAY, "2026-01-31")] == [
        (8, 3.25),
        (9, 3.25),
    ]
    corrected = ok(upload(platform, result(status="Rejected"), result(day=15, mw=9), result(day=15, status="Rejected")))
    removed = "U-1 on 2026-01-14: the award of 8 MW at £3.25/MW/h is removed, because row 2 won nothing"
    assert (corrected["changed"], corrected["unchanged"]) == ([removed], 1)
    assert [note for note in corrected["notes"] if "Left out" in note] == [
        "Left out 1 row, rejected, for a contract and day that another row decides."
    ]


def test_a_rejected_row_that_removes_an_award_is_not_called_left_out_and_can_be_imported_again(unit):
    ok(award(unit))
    first, second = (ok(upload(unit.platform, result(status="Rejected"))) for _ in range(2))
    assert (first["summary"], first["notes"]) == ("Imported: 0 added, 1 changed, 0 unchanged.", [])
    assert second["summary"] == "Imported: 0 added, 0 changed, 1 unchanged."
    assert ok(upload(unit.platform, result()))["added"] == ["U-1 on 2026-01-14: 8 MW at £3.25/MW/h"]


def test_a_file_whose_every_row_is_left_out_fails_and_says_why(unit, tmp_path):
    rows = [result("U1"), result("U2", status="Rejected"), result(kind="BM"), result(day=20)]
    (file := tmp_path / "results.csv").write_text("\n".join([HEADER, *rows]))
    done = asdp_from_cold("import", "awards", file, env=environment(unit.platform.settings))
    assert (done.returncode, done.stdout, "not a contract here: U1, U2." in done.stderr) == (1, "", True)
    for row in rows:
        response = upload(unit.platform, row)
        assert (response.status_code, "every row was left out" in response.json()["detail"]) == (422, True)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (result(day=15, mw=21), "Contracted MW is 21, above the 20 MW"),
        (result(day=15, price=""), "Market Clearing Price is blank"),
        (result(day=15, hour="06"), "Service Delivery From is 2026-01-15T06:00:00Z"),
        (result(day=15, hour="04", status="Rejected"), "Service Delivery From is 2026-01-15T04:00:00Z"),
        (result(day=32, status="Rejected"), "Service Delivery From is '2026-01-32"),
        (result(day=15, status="Acepted"), "Status is 'Acepted'"),
        (result(mw=9), "Unit ID is 'U-1', to which row 2 gives another award"),
    ],
)
def test_one_bad_row_stops_the_file_and_is_named(unit, row, cause):
    assert f"Row 3: {cause}" in upload(unit.platform, result(), row).json()["detail"]
    assert unit.platform.extract("awards") == []


def test_the_command_reads_a_23_hour_day_as_a_spreadsheet_saves_it(platform, provider, tmp_path):
    Unit(platform, provider, start_date="2026-03-28", end_date="2026-03-28")
    row = "STOR;28/03/2026 05:00;29/03/2026 04:00;U-1;NBM;4;4;0,3;1,06;Accepted"
    (file := tmp_path / "results.csv").write_text(f"{HEADER.replace(',', ';')}\r\n{row}\r\n", "utf-8-sig")
    for flags, count in ((["--dry-run"], 0), ([], 1)):
        done = asdp("import", "awards", file, *flags, env=environment(platform.settings))
        assert done.stdout.startswith("Add U-1 on 2026-03-28: 4 MW at £1.06/MW/h\n"), done.stderr
        assert len(platform.extract("awards", "2026-03-28")) == count


def test_a_mistyped_store_is_not_made_and_a_platform_that_is_down_is_worth_another_try(provider, tmp_path):
    (file := tmp_path / "results.csv").write_text(f"{HEADER}\n{result()}\n")
    typo = asdp("import", "awards", file, env=environment(ASDP_DATA_DIR=str(tmp_path / "typo")))
    down = asdp("import", "awards", file, env=environment(ASDP_URL=provider.dead_url, ASDP_TOKEN="x"))
    assert (typo.returncode, down.returncode, (tmp_path / "typo").exists()) == (1, 75, False)
