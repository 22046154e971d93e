import pytest

from asdp.core.errors import Invalid
from asdp.stor.calendar import csv_import
from asdp.stor.contracts import csv_import as contract_csv_import
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.xml import DAY, MORNING, at, window, z

HEADER = ",".join(contract_csv_import.COLUMNS)
CALENDAR = """\
Date,Season,WD_NWD,Window 1 Start Time,Window 1 End Time,Window 2 Start Time,Window 2 End Time
14/01/2026,19.5,WD,07:00,12:00,17:00,21:00
15/01/2026,19.5,WD,07:00,12:00,17:00,21:00
16/01/2026,19.5,NWD,11:00,12:00,,
18/01/2026,19.5,NWD,11:00,12:00,,
19/01/2026,19.6,WD,08:00,09:00,23:00,00:00
"""


def contract_row(contract_id, provider="acme", mw="20", start="2026-01-14", url="http://127.0.0.1:1/a"):
    numbers = f"{mw},10,2,3,5,2.5,5"
    return f"{contract_id},{provider},STOR_OPT,{start},2026-01-15,{numbers},+44 1632 960001,{','.join([url] * 4)}"


def contracts_file(*rows):
    return "\n".join([HEADER, *rows]) + "\n"


def upload(platform, subject, text, query=""):
    headers = {"Authorization": f"Bearer {platform.token}", "Content-Type": "text/csv"}
    return platform.request("POST", f"/api/v1/imports/{subject}{query}", data=text.encode(), headers=headers)


def firm(platform, day):
    found = platform.get(f"/windows?day=2026-01-{day}")
    return [f"{each['start'][11:16]}-{each['end'][11:16]}" for each in found if each["kind"] == "firm"]


def test_a_dry_run_says_what_would_change_and_saves_nothing(platform):
    ok(upload(platform, "contracts", contracts_file(contract_row("A"), contract_row("B"))))
    before = platform.get("/contracts"), platform.get("/audit")
    second = contracts_file(contract_row("A"), contract_row("B", mw="30"), contract_row("C"))
    report = ok(upload(platform, "contracts", second, "?dry_run=true"))
    assert (report["applied"], report["unchanged"], report["changed"]) == (
        False,
        1,
        ["B: prequalified_mw from 20 to 30"],
    )
    assert (platform.get("/contracts"), platform.get("/audit")) == before
    assert ok(upload(platform, "contracts", second))["summary"] == "Imported: 1 added, 1 changed, 1 unchanged."
    assert [each["prequalified_mw"] for each in platform.get("/contracts")] == [20, 30, 20]


def test_an_imported_contract_has_its_timers(platform, provider):
    ok(upload(platform, "contracts", contracts_file(contract_row("A", url=provider.url))))
    platform.go_to(at("06:00"))
    assert [each["DateTimeStamp"] for each in provider.received] == [z(at("05:02"))]


def test_every_bad_cell_is_named_by_row_and_column_and_nothing_is_saved(platform):
    rows = [
        contract_row("A"),
        contract_row("B", mw="lots", start="soon"),
        contract_row("C", mw="2", url="ftp://x"),
        contract_row("A"),
        contract_row("", start="2026-02-01"),
        contract_row("D") + ",extra",
    ]
    lines = upload(platform, "contracts", contracts_file(*rows)).json()["detail"].splitlines()
    assert [" ".join(line.split()[:3]).rstrip(":") for line in lines[1:]] == [
        *("Row 3: prequalified_mw", "Row 3: start_date"),
        *(f"Row 4: {name}" for name in sorted(["prequalified_mw", *contract_csv_import.COLUMNS[-4:]])),
        *("Row 5: contract_id", "Row 6: contract_id", "Row 6: end_date", "Row 7: it"),
    ]
    assert platform.get("/contracts") == []


def test_a_row_that_the_store_refuses_undoes_the_rest(unit):
    unit.declare(window(MORNING, 20, 150))
    text = contracts_file(contract_row("A"), contract_row("B", provider="nobody"), contract_row("U-1", mw="10"))
    detail = upload(unit.platform, "contracts", text, "?dry_run=true").json()["detail"]
    assert ("Row 3: there is no provider 'nobody'" in detail, "Row 4: U-1 has declared 20 MW" in detail) == (True, True)
    assert upload(unit.platform, "contracts", text).json()["detail"] == detail
    assert len(unit.platform.get("/contracts")) == 1


def test_contracts_read_back_from_their_own_csv_and_from_excels():
    clean = contracts_file(contract_row("=A"), contract_row("Zoë"))
    excel = clean.replace(",", ";").replace(";2.5;", ";2,5;").replace("2026-01-14", "14.01.2026").replace("\n", "\r\n")
    expected = [contract for _, contract in contract_csv_import.read(clean.encode())[0]]
    ours = "".join(contract_csv_import.to_csv(expected))
    assert "\n'=A," in ours
    for content in (ours.encode("utf-8-sig"), excel.encode("cp1252")):
        assert [contract for _, contract in contract_csv_import.read(content)[0]] == expected


def test_a_calendars_days_all_get_the_windows_that_it_gives_them(platform):
    report = ok(upload(platform, "seasons", CALENDAR))
    assert report["added"] == ["19.5: 2026-01-14 to 2026-01-18", "19.6: 2026-01-19 to 2026-01-19"]
    usual, short = ["07:00-12:00", "17:00-21:00"], ["11:00-12:00"]
    assert [firm(platform, day) for day in range(14, 20)] == [
        usual,
        usual,
        short,
        usual,
        short,
        ["08:00-09:00", "23:00-00:00"],
    ]
    assert report["notes"] == [
        "19.5 has special windows on 2026-01-16.",
        "19.5 has no row for 1 of its days, which have its usual windows.",
        "19.6 has no NWD row, so such days have the built-in windows.",
    ]
    assert ok(upload(platform, "seasons", CALENDAR))["unchanged"] == 2
    shown = platform.get("/seasons")[0]
    assert ok(platform.api("PUT", "/seasons/19.5", shown)) == shown


def test_two_seasons_can_move_their_boundary_together(platform):
    ok(upload(platform, "seasons", CALENDAR))
    assert len(ok(upload(platform, "seasons", CALENDAR.replace("18/01/2026,19.5", "18/01/2026,19.6")))["changed"]) == 2


def test_a_calendar_reads_the_same_once_excel_has_saved_it():
    american = CALENDAR.replace("07:00", "7:00:00 AM").replace("17:00", "5:00 PM").replace("00:00\n", "24:00\n")
    for day in range(14, 20):
        american = american.replace(f"{day}/01/", f"1/{day}/")
    assert csv_import.read(american.encode("utf-16")) == csv_import.read(CALENDAR.encode())


def test_dates_that_could_be_either_way_round_are_read_as_neso_writes_them_and_that_is_said():
    (season,), notes = csv_import.read(f"{CALENDAR.splitlines()[0]}\n01/04/2026,20.1,WD,06:00,13:00,,".encode())
    assert (str(season.start_date), notes[0]) == (
        "2026-04-01",
        "Dates were read with the day first: 01/04 is 1 April.",
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("15/01/2026,19.5,WD,07:00", "15/01/2026,19.5,WD,7am", "Row 3: Window 1 Start Time is '7am'"),
        ("16/01/2026,19.5,NWD", "16/01/2026,19.5,Sun", "Row 4: WD_NWD is 'Sun'"),
        ("16/01/2026", "15/01/2026", "Row 4: Date is 2026-01-15, which row 3 gives differently"),
        ("16/01/2026,19.5", "16/01/2026,19.6", "Row 5: Season is '19.5', which had already given way"),
        ("23:00,00:00", "23:00,", "Row 6: Window 2 End Time is blank"),
        ("23:00,00:00", "08:30,10:00", "Row 6: in its Window columns"),
        ("Window 2 Start Time,Window 2 End Time", "Window 2 Start,Window 2 End", "'Window 2 Start' is not known"),
        ("WD_NWD", "Kind", "no header row with the column WD_NWD"),
    ],
)
def test_a_bad_calendar_is_refused_whole(platform, old, new, cause):
    assert cause in upload(platform, "seasons", CALENDAR.replace(old, new)).json()["detail"]
    assert platform.get("/seasons") == []


def test_a_calendar_that_would_orphan_a_declared_window_is_refused_whole(unit):
    unit.declare(window(MORNING, 10, 150))
    assert upload(unit.platform, "seasons", CALENDAR).json()["reasons"] == ["orphaned_declaration"]
    assert (unit.platform.get("/seasons"), firm(unit.platform, DAY.day)[0]) == ([], "06:00-13:00")


def test_a_file_beyond_the_limits_is_refused(platform):
    assert "must have 1 to 5,000" in upload(platform, "contracts", contracts_file(*[contract_row("A") * 2] * 5001)).text
    assert upload(platform, "contracts", " " * (8 * 1024**2 + 1)).status_code == 413


@pytest.mark.parametrize("through_api", [True, False])
def test_the_command_imports_through_the_api_or_into_the_store(platform, settings, tmp_path, through_api):
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token) if through_api else environment(settings)
    (file := tmp_path / "calendar.csv").write_text(CALENDAR)
    assert asdp("import", "seasons", file, "--dry-run", env=env).stdout.splitlines()[-1].startswith("Dry run")
    assert platform.get("/seasons") == []
    assert asdp("import", "seasons", file, env=env).returncode == 0
    assert len(platform.get("/seasons")) == 2
    refused = asdp("import", "contracts", file, env=env)
    assert (refused.returncode, "no header row" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (contracts_file(contract_row("A") + ',"a note', contract_row("B")), "line 2: a cell's quotes do not match"),
        (
            contracts_file(contract_row("A").replace("+44 1632 960001", "4.41633E+11")),
            "Row 2: telephone: a spreadsheet",
        ),
        (contracts_file(contract_row("A").replace("2.5", "1.200")).replace(",", ";"), "could mark thousands"),
    ],
    ids=["an open quote", "a mangled telephone", "a point that may be thousands"],
)
def test_what_could_be_misread_is_refused(text, cause):
    with pytest.raises(Invalid, match=cause):
        contract_csv_import.read(text.encode())


def test_only_date_columns_show_which_way_round_dates_are():
    ((_, contract),), notes = contract_csv_import.read(
        contracts_file(contract_row("10-20-30", start="01/04/2025")).encode()
    )
    assert (str(contract.start_date), len(notes)) == ("2025-04-01", 1)


def test_a_season_says_what_changes_and_which_days_it_loses(platform):
    ok(
        upload(
            platform,
            "seasons",
            f"{CALENDAR.splitlines()[0]}\n14/01/2026,s,WD,06:00,13:00,,\n16/01/2026,s,WD,06:00,13:00,,",
        )
    )
    report = ok(upload(platform, "seasons", f"{CALENDAR.splitlines()[0]}\n14/01/2026,s,WD,07:00,13:00,,"))
    assert report["changed"] == [
        "s: 2026-01-14 to 2026-01-14, in place of 2026-01-14 to 2026-01-16, with other windows"
    ]
    assert report["notes"][-1] == "s loses 2 of its days, which go back to the built-in calendar."


def test_a_misspelt_optional_column_is_refused_and_any_other_that_is_not_read_is_named(platform):
    forecast = "settlementDate,settlementPeriod,transmissionSystemDemand,{}\n2026-01-14,1,900,B1"
    assert "name it 'boundary'" in upload(platform, "forecast", forecast.format("boundry")).json()["detail"]
    assert ok(upload(platform, "forecast", forecast.format("author")))["notes"] == [
        "These columns were not read: author."
    ]
    calendar = CALENDAR.replace("Window 2", "Widow 2")
    assert "name it 'Window 2 Start Time'" in upload(platform, "seasons", calendar).json()["detail"]
    contracts = f"{HEADER},price\n{contract_row('A')},90"
    assert ok(upload(platform, "contracts", contracts))["notes"] == ["These columns were not read: price."]


def test_a_forecast_counts_the_rows_that_a_later_publication_replaces(platform):
    rows = [f"2026-01-14,1,{mw},2026-01-13T{hour}:00:00Z" for mw, hour in ((950, 10), (900, "09"))]
    header = "settlementDate,settlementPeriod,transmissionSystemDemand,publishTime"
    report = ok(upload(platform, "forecast", "\n".join([header, *rows])))
    assert report["added"] == ["N on 2026-01-14, period 1: 950 MW transmission"]
    assert report["notes"] == ["Left out 1 row, repeated, or replaced by a later publication."]
