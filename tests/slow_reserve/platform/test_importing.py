"""Awards and 15 s metering are imported whole or not at all, and kept exactly."""

from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from asdp.slow_reserve import awards_import, metering, metering_import, repository
from asdp.slow_reserve.rules.days import to_seconds
from tests.support.commands import asdp, asdp_from_cold, environment
from tests.support.reserve import (
    award,
    awards_file,
    import_awards,
    import_metering,
    metering_file,
    readings,
    upload,
    windows,
)
from tests.support.xml import DAY, at, z


def listed(platform):
    return [(it["product"], it["start"][11:16], it["mw"], it["price"]) for it in platform.get("/slow-reserve/awards")]


def audited(platform, action):
    return [entry["details"] for entry in platform.get("/audit") if entry["action"] == action]


def exact(readings):
    values = (Fraction(int(value), 10**readings.places) for value in readings.values)
    return dict(zip(readings.times.tolist(), values, strict=True)) | dict.fromkeys(readings.blanks.tolist())


def stored(platform):
    by_day = platform.database.query(repository.list_metering, "BMUNIT01", DAY, DAY)
    return exact(metering.merge([each.readings for each in by_day[DAY]])) if by_day else {}


def test_awards_of_every_service_are_kept_and_unknown_units_are_named(platform, holder):
    rows = award("10:00", "11:00"), award("15:00", "19:00", product="DCL", price=-1.5), award(unit="THEIRS-1")
    report = import_awards(platform, *rows, award(unit="BATTERY-9", product="DCH"))
    assert report["summary"] == "Imported: 3 added, 0 changed, 0 unchanged."
    assert report["added"][0] == "BMUNIT01 DCL from 2026-01-14 15:00Z: 20 MW at £-1.5 until 2026-01-14 19:00Z"
    assert report["notes"] == [
        "Left out 1 row, of Slow Reserve, for 1 unit not registered in the BM: THEIRS-1.",
        "Left out 1 row, of other services, for 1 unit not registered in the BM: BATTERY-9.",
    ]
    assert listed(platform) == [("PSR", "10:00", 20, 10), ("PSR", "10:30", 20, 10), ("DCL", "15:00", 20, -1.5)]
    assert audited(platform, "reserve_awards.import") == [
        {"added": 3, "changed": 0, "first": "2026-01-14", "last": "2026-01-14"}
    ]


def test_an_import_of_awards_says_what_the_units_present_data_would_lose(platform, holder):
    def notes(*rows, **query):
        return [note for note in import_awards(platform, *rows, **query)["notes"] if not note.startswith("Kept")]

    platform.go_to(at("10:40"))
    too_much = award("10:00", "11:30", mw=120)
    assert notes(too_much, award("13:00", "13:30"), dry_run=True) == [
        "Present data would lose £1,200.00, in 2 windows not yet ended (AVAL, COVR). Tell the agents of BMUNIT01."
        " `asdp reserve windows --verdict lost` says how to mend each, and by when."
    ]
    assert notes(award("13:00", "13:30")) == []
    assert "£100.00, in 1 window not" in notes(award("11:00", "15:00", product="DCL"))[0]
    assert notes(award("11:00", "15:00", product="DCL", mw=0)) == []


def test_a_dry_run_saves_nothing(platform, holder):
    platform.go_to(at("11:00"))
    assert import_awards(platform, award(), dry_run=True)["summary"].startswith("Dry run, so nothing was saved: 1 add")
    assert import_metering(platform, *readings(), dry_run=True)["added"] == ["BMUNIT01 on 2026-01-14: 240 new readings"]
    assert (listed(platform), stored(platform)) == ([], {})


def test_a_corrected_file_replaces_and_withdraws_and_says_what_it_left_alone(platform, holder):
    import_awards(platform, award("10:00", "12:00"))
    report = import_awards(platform, award(mw=25), award("10:30", "11:00", mw=0), award("11:00", "11:30", mw="20.0"))
    assert (report["added"], report["unchanged"]) == ([], 1)
    assert report["changed"] == [
        "BMUNIT01 PSR from 2026-01-14 10:00Z: was 20 MW at £10, now 25 MW at £10",
        "BMUNIT01 PSR from 2026-01-14 10:30Z: was 20 MW at £10, now withdrawn",
    ]
    assert report["notes"][0].startswith("Kept 1 award on the same days, such as BMUNIT01 PSR from 2026-01-14 11:30Z")
    assert windows(platform, "window", "contracted_mw") == [(23, 25), (25, 20), (26, 20)]


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ((), "no rows"),
        ((award(unit="THEIRS-1"),), "not registered in the BM: THEIRS-1"),
        ((award(), award("11:00", "11:30", mw="lots")), "line 3: executedQuantity is 'lots'"),
        ((award(), "BMUNIT01,DCL,1,1,2026-01-14T00:00,2026-01-16T00:00"), "Row 3: another service's award lasts"),
        ((award(), award(product="X" * 33)), "Row 3: auctionProduct must be at most 32"),
    ],
)
def test_a_bad_file_of_awards_saves_nothing(platform, holder, rows, why):
    reply = upload(platform, "reserve_awards", awards_file(*rows))
    assert (reply.status_code, why in reply.json()["detail"], listed(platform)) == (422, True, []), reply.text


def test_each_import_has_a_limit(platform, holder, monkeypatch):
    monkeypatch.setattr(awards_import, "MAX_AWARDS", 3)
    monkeypatch.setattr(metering_import, "MAX_UNIT_DAYS", 1)
    assert "at most 3 awards" in upload(platform, "reserve_awards", awards_file(award("10:00", "12:00"))).text
    assert "must have 1 to 3" in upload(platform, "reserve_awards", awards_file(*[award(unit="OTHER")] * 4)).text
    assert "at most 1 days" in upload(platform, "reserve_metering", metering_file(*readings("22:59", "23:01"))).text


def test_readings_are_kept_exactly_and_a_repeat_replaces(platform, holder):
    platform.go_to(at("11:00"))
    first = to_seconds(at("10:00"))
    import_metering(platform, *readings("10:00", "10:01", "100.5"))
    long = "100.00000000000000000001"
    rows = [f"BMUNIT01,{z(at(time))},{mw}" for time, mw in [("10:00", 7), ("10:00", long), ("10:00:07", 1)]]
    rows += [f"BMUNIT01,{z(at(time))},{mw}" for time, mw in [("10:00:15", "100.50"), ("10:00:30", ""), ("10:01", -3)]]
    report = import_metering(platform, *rows, *readings("10:00", "10:01", unit="THEIRS-1"))
    assert report["changed"] == ["BMUNIT01 on 2026-01-14: 1 new reading, 2 replaced"]
    assert report["notes"] == [
        "Left out 1 row, not at :00, :15, :30 or :45 seconds.",
        "Left out 4 rows, of units that are not registered: THEIRS-1.",
    ]
    expected = [Fraction(long), Fraction("100.5"), None, Fraction("100.5"), -3]
    assert stored(platform) == dict(zip(range(first, first + 75, 15), expected, strict=True))
    assert import_metering(platform, *rows)["summary"] == "Imported: 0 added, 0 changed, 1 unchanged."
    assert len(audited(platform, "reserve_metering.import")) == 2


def test_a_reading_from_the_future_is_refused(platform, holder):
    platform.go_to(at("10:00:20"))
    reply = upload(platform, "reserve_metering", metering_file(*readings("10:00", "10:00:45")))
    assert "Line 4: 2026-01-14T10:00:30Z is still to come" in reply.json()["detail"]
    assert stored(platform) == {}


def test_a_day_of_noisy_readings_takes_under_three_bytes_each(platform, holder):
    platform.go_to(at("23:00"))
    import_metering(
        platform, *readings("00:00", "23:00", lambda tick: Decimal(99_500 + hash(tick.timestamp() / 7) % 997) / 1000)
    )
    size = platform.database.query(lambda tx: tx.scalar(select(func.length(repository.metering_table.c.readings))))
    assert (len(stored(platform)), size < 3 * 5520) == (5520, True)


_MW = st.none() | st.integers(-2, 2) | st.decimals(-2000, 2000, places=3) | st.decimals(-2000, 2000, places=18)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.tuples(st.integers(0, 3), _MW), min_size=1, max_size=5), min_size=1, max_size=4))
def test_the_stored_changes_add_up_to_the_last_reading_of_each_tick(files):
    parts, expected = [], {}
    for rows in files:
        lines = (
            f"U,2026-01-14T10:00:{15 * tick:02}Z,{'' if mw is None else format(Decimal(mw), 'f')}" for tick, mw in rows
        )
        new = metering.merge(metering_import.read(metering_file(*lines).encode())[0].days["U", DAY])
        changes = metering.find_changes(metering.merge(parts), new)[0] if parts else new
        parts.append(repository.unpack_metering(DAY, repository.pack_metering(changes)))
        expected |= {to_seconds(at("10:00")) + 15 * tick: None if mw is None else Fraction(mw) for tick, mw in rows}
    assert exact(metering.merge(parts)) == expected


def test_the_commands_import_through_the_api_or_the_store(platform, holder, tmp_path):
    platform.go_to(at("11:00"))
    (tmp_path / "awards.csv").write_text(awards_file(award()))
    (tmp_path / "metering.csv").write_text(metering_file(*readings()))
    api = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    assert "1 added" in asdp("import", "reserve_awards", tmp_path / "awards.csv", env=api).stdout
    local = asdp_from_cold("import", "reserve_metering", tmp_path / "metering.csv", env=environment(platform.settings))
    assert "240 new readings" in local.stdout, local.stderr
    assert asdp("reserve", "awards", env=api).stdout.splitlines()[1].split()[:2] == ["BMUNIT01", "PSR"]
    assert asdp("reserve", "windows", env=api).stdout.endswith("\nPaid: 1 window, £100.00.\n")
