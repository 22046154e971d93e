"""A made-up log with the traps of the real ones."""

import csv
import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from asdp.time.days import OperationalDay
from asdp.tools.replay.inference import infer_calendar
from asdp.tools.replay.neso_log import LoggedDispatch, read_days
from asdp.tools.replay.replay import compare
from tests.support.commands import asdp, environment
from tests.support.platform import InProcess
from tests.support.visitor import Visitor

DAY = date(2022, 6, 15)
LOG = """\
EntryID,ServiceType,InstructionStartDateTime,MW,IndicativePrice,InstructionCeaseDateTime,DispatchDateTimeStamp,\
CeaseDateTimeStamp,PartyID,AssetID,Tendered
3,Non-BM STOR,2022-06-15T13:17:00,12,210.5,2022-06-15T13:24:00,2022-06-15T13:15:05,2022-06-15T13:20:19,North Co ,N-1,
1,Non-BM STOR,2022-06-15T12:57:00,10,150,2022-06-15T13:06:20,2022-06-15T12:55:10,2022-06-15T13:03:00,North Co,N-1,
2,Non-BM Fast Reserve,,50,245,,2022-06-15T12:55:10,,Fast Co,F-1,
4,Non-BM STOR,,5,99,,2022-06-15T09:00:00,,South Co,S-1,
5,Non-BM STOR,,5,99,,2022-06-14T23:30:00,2022-06-14T23:33:00,South Co,S-1,
6,Non-BM STOR,,5,-20,,2022-06-14T23:40:00,2022-06-14T23:43:00,South Co,S-1,
7,Non-BM STOR,,5,99,,2022-06-14T23:41:00,2022-06-14T23:50:00,South Co,S-1,
8,Non-BM STOR,,5,99,,2022-06-15T23:30:00,2022-06-15T23:33:00,South Co,S-1,
9,Non-BM STOR,,2.5,99,,2022-06-15T10:00:00,2022-06-15T10:03:00,South Co,S-2,
"""
WITHOUT_NAMES = """\
EntryID,ServiceType,InstructionStartDateTime,MW,IndicativePrice,InstructionCeaseDateTime,DispatchDateTimeStamp,\
CeaseDateTimeStamp
1,Non-BM STOR,2022-06-15 01:49:00Z,4,40.25,2022-06-15 01:55:00Z,2022-06-15 01:47:30Z,2022-06-15 01:53:00Z
2,Non-BM STOR,2022-06-15 01:49:00Z,4,40.25,2022-06-15 01:55:00Z,2022-06-15 01:47:30Z,2022-06-15 01:53:00Z
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return path

    return save


def replayed(path):
    done = asdp("replay", path, "--day", DAY, "--out", out := path.with_name("out.csv"))
    assert done.returncode == 0, done.stdout + done.stderr
    columns = ("PartyID", "AssetID", "MW", "IndicativePrice", "DispatchDateTimeStamp", "CeaseDateTimeStamp")
    return done.stdout, [
        " ".join(row[name] for name in columns) for row in csv.DictReader(out.read_text().splitlines())
    ]


@pytest.mark.slow
def test_a_local_day_is_re_enacted_across_windows_and_price_changes(saved):
    report, rows = replayed(saved(LOG))
    assert rows == [
        "South Co S-1 5 99 2022-06-14T23:30:00Z 2022-06-14T23:33:00Z",
        "South Co S-1 5 -20 2022-06-14T23:40:00Z 2022-06-14T23:43:00Z",
        "North Co N-1 10 150 2022-06-15T12:55:10Z 2022-06-15T13:03:00Z",
        "North Co N-1 12 210.5 2022-06-15T13:15:05Z 2022-06-15T13:20:19Z",
    ]
    assert "4 STOR dispatches on 2 units of 2 providers. Left aside: 1 row of other services." in report
    assert [line.strip() for line in report.splitlines() if line.startswith("  Row")] == [
        "Row 4 (line 5): it has no cease.",
        "Row 7 (line 8): S-1 was still running under row 6.",
        "Row 9 (line 10): 2.5 MW cannot be declared: STOR takes whole MW from 3.",
    ]


OVER_A_CLOCK_CHANGE = """\
EntryID,ServiceType,InstructionStartDateTime,MW,IndicativePrice,InstructionCeaseDateTime,DispatchDateTimeStamp,\
CeaseDateTimeStamp,PartyID,AssetID
1,Non-BM STOR,2022-10-29T22:30:00,10,100,2022-10-30T01:35:00,2022-10-29T22:30:00,2022-10-30T01:30:00,North Co,N-1
2,Non-BM STOR,2022-10-30T04:30:00,6,200,2022-10-30T05:33:00,2022-10-30T04:30:00,2022-10-30T05:30:00,North Co,N-1
"""
AUCTION = """\
Service Delivery From,Service Delivery To,Unit ID,Company Name,BM/NBM,Contracted MW,Market Clearing Price,Status
2022-10-29 04:00:00Z,2022-10-30 05:00:00Z,N-1,NORTH CO,NBM,8,4,Accepted
2022-10-30 05:00:00Z,2022-10-31 05:00:00Z,IDLE-1,NORTH CO,NBM,5,2,Accepted
2022-10-31 05:00:00Z,2022-11-01 05:00:00Z,LATER-1,South Co,NBM,5,2,Accepted
"""


@pytest.mark.slow
def test_a_range_over_a_clock_change_is_kept_and_then_served_and_settled(saved, tmp_path):
    (auction := tmp_path / "auction.csv").write_text(AUCTION)
    dates = ("--from", "2022-10-29", "--to", "2022-10-30")
    done = asdp("replay", saved(OVER_A_CLOCK_CHANGE), *dates, "--auction", auction, "--keep", tmp_path / "my store")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 awards to 2 units, of which 1 can be found in the log" in done.stdout
    assert f"  ASDP_DATA_DIR='{tmp_path}/my store' asdp serve --sandbox\n" in done.stdout
    password, token, settle = re.search(r"Password +(\S+).*TOKEN=(\S+)\s+asdp (.*)", done.stdout, re.DOTALL).groups()

    platform = InProcess(Settings.scratch(tmp_path / "my store"), token=token)
    try:
        run = asdp(*settle.split(), env=environment(ASDP_URL=platform.url, ASDP_TOKEN=token))
        figures = dict(re.findall(r"(\w+) +£(.*)", run.stdout))
        # N-1 has 8 MW × £4 for Saturday's 11.5 hours, and IDLE-1 has 5 MW × £2 for Sunday's 6.5.
        # Each ramp up loses what its ramp down adds, so there is 10 MW for 3 hours, and 6 MW for 58 minutes.
        assert figures == {"Availability": "433.00", "Utilisation": "4,160.00", "Total": "4,593.00"}, run.stderr
        # Only a firm window can hold the second MW of N-1's night, so one was made, for the minute of that START.
        (alarm,) = platform.get("/alarms/history")
        assert alarm["message"].startswith("8 MW is awarded for 2022-10-30 04:30Z to 04:31Z, and it has declared 6 MW")
        contracts = platform.get("/contracts")
        assert [(each["provider"], *set(each["urls"].values())) for each in contracts] == [("North Co", "")] * 2
        assert Visitor(platform).sign_in("admin", password).status_code == 303
    finally:
        platform.stop()


_AUTUMN_NIGHT = datetime(2022, 10, 29, 4, tzinfo=UTC)
_offers = st.tuples(st.integers(0, 1499), st.sampled_from([5, 6]), st.sampled_from([90, 100]))


@given(st.lists(_offers, max_size=6, unique_by=lambda offer: 1260 if 1259 <= offer[0] < 1320 else offer[0]))
@example([(1230, 5, 90), (1290, 6, 90), (1325, 5, 100)])  # 01:30 BST, 01:30 GMT and 02:05.
def test_the_inferred_windows_hold_every_offer_and_keep_the_firm_hours(offers):
    row = LoggedDispatch(**dict.fromkeys(LoggedDispatch.__annotations__))
    dispatches = [
        replace(row, started=_AUTUMN_NIGHT + timedelta(minutes=at), mw=mw, price=price)
        for at, mw, price in sorted(offers)
    ]
    calendar = infer_calendar(dispatches, [])
    held = {(calendar.window_at(each.started), each.mw, each.price) for each in dispatches}
    assert len(held) == len({window for window, _, _ in held})
    assert len({mw for window, mw, _ in held if window.optional}) <= 1
    firm = [window for window in calendar.windows(OperationalDay.containing(_AUTUMN_NIGHT)) if not window.optional]
    extra_minutes = sum(window.span.length // timedelta(minutes=1) for window in firm) - 690
    assert 0 <= extra_minutes <= len(offers) + 60 * any(1259 <= at < 1320 for at, _, _ in offers)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--day 2022-06-15 --keep .", "exists already, so it is left alone"),
        ("--day 2022-06-15 --keep log.csv", "exists already, so it is left alone"),
        ("--day 2022-06-15 --keep no/such", "cannot create no/such"),
        ("--day 2022-06-15 --auction log.csv", "log.csv: the file has no header row"),
        ("--day 2022-06-15 --auction auction.csv", "auction.csv: it has no award"),
        ("--day 2022-06-15 --to 2022-06-16", "give --day, or --month, or else --from and --to"),
        ("--month 2022-07", "no STOR dispatch on 2022-07-01 to 2022-07-31"),
        ("--from 2022-06-16 --to 2022-06-15", "--to must not be before --from"),
    ],
)
def test_a_replay_that_cannot_be_made_says_why_and_leaves_nothing(saved, tmp_path, flags, cause):
    (tmp_path / "auction.csv").write_text(AUCTION)
    done = asdp("replay", saved(LOG).name, *flags.split(), cwd=tmp_path)
    assert (bool(done.returncode), cause in done.stderr) == (True, True), done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["auction.csv", "log.csv"]


def test_each_row_with_no_assetid_is_its_own_unit(saved):
    _, rows = replayed(saved(WITHOUT_NAMES))
    assert rows == [f"Unnamed provider ENTRY-{n} 4 40.25 2022-06-15T01:47:30Z 2022-06-15T01:53:00Z" for n in (1, 2)]


def test_a_difference_from_the_log_is_reported_unless_it_rests_on_an_inferred_ramp(saved):
    first, second = read_days(saved(WITHOUT_NAMES), DAY, DAY).dispatches
    row = (1, "", first.started, first.mw + 1, first.price, None, first.started, first.ceased, first.party, first.asset)
    comparison = compare([first, second], [(*row, "", "")])
    assert comparison.differences == ["Row 1: MW is 5, and the log has 4.", "Row 2 is not in the extract."]
    assert (comparison.agreed["InstructionStartDateTime"], comparison.agreed["IndicativePrice"]) == (0, 1)


def test_a_day_with_no_dispatch_lists_the_days_that_have_some(saved):
    done = asdp("replay", saved(LOG), "--day", "2022-06-01")
    assert (done.returncode, "It has some on 2022-06-15 (7), 2022-06-16 (1)" in done.stderr) == (1, True)


def test_the_log_itself_is_never_overwritten(saved):
    path = saved(LOG)
    assert "would overwrite" in asdp("replay", path, "--day", DAY, "--out", path).stderr
    assert path.read_text() == LOG


SAVED_AS = {
    "a BOM and CRLF": (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
    "tabs in UTF-16": (lambda text: text.replace(",", "\t"), "utf-16"),
    "semicolons and decimal commas": (lambda text: text.replace(",", ";").replace("40.25", "40,25"), "utf-8"),
    "pounds in Windows-1252": (lambda text: text.replace("40.25", "£40.25"), "cp1252"),
    "a title and empty rows": (lambda text: "Instructions\n\n" + text.replace("\n", "\n,,,\n"), "utf-8"),
    "spaced headings in lower case": (
        lambda text: text.replace("EntryID,ServiceType", "entry id , service_type"),
        "ascii",
    ),
    "month names": (lambda text: text.replace("2022-06-15", "15-Jun-22"), "utf-8"),
    "a serial date and an exponent": (
        lambda text: text.replace("2022-06-15 01:47:30Z", "44727.074652778").replace("40.25", "4.025E+01"),
        "utf-8",
    ),
    "British dates": (lambda text: text.replace("2022-06-15", "15/06/2022").replace("Z", ""), "utf-8"),
    "American dates": (lambda text: text.replace("2022-06-15 0", "6/15/2022 ").replace("Z", " AM"), "utf-8"),
}


@pytest.mark.parametrize(("rewrite", "encoding"), SAVED_AS.values(), ids=SAVED_AS)
def test_a_log_as_people_save_it_reads_like_a_clean_one(saved, rewrite, encoding):
    clean, other = (
        [replace(each, line=0) for each in read_days(saved(*form), DAY, DAY).dispatches]
        for form in ([WITHOUT_NAMES], [rewrite(WITHOUT_NAMES), encoding])
    )
    assert (len(clean), other) == (2, clean)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no header row"),
        ("PK\x03\x04", "is a workbook or an archive"),
        (WITHOUT_NAMES.replace(",MW,", ",Power,"), "no header row with the column MW"),
        (WITHOUT_NAMES.replace(",MW,", ",MW,MW,"), "two columns named MW"),
        (WITHOUT_NAMES.replace("2022-06-15", "05/06/2022"), "could be either way round"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(Invalid, match=cause):
        read_days(saved(text), DAY, DAY)
