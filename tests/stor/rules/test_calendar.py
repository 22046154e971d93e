from datetime import date, time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.stor.rules.calendar import Calendar, Season, pattern_error, pattern_from_text
from asdp.stor.rules.contract import term_span
from asdp.time.days import OperationalDay, to_local
from tests.support.xml import DAY, at, z

CHANGES = [date(2026, 3, 28), date(2026, 3, 29), date(2026, 10, 24), date(2026, 10, 25)]
days = st.one_of(st.sampled_from(CHANGES), st.dates(date(2020, 1, 1), date(2030, 1, 1))).map(OperationalDay)


@st.composite
def patterns(draw):
    halves = sorted(draw(st.lists(st.integers(0, 48), unique=True, max_size=8)))
    walls = [time((5 + half // 2) % 24, half % 2 * 30) for half in halves]
    return tuple(zip(walls[::2], walls[1::2], strict=False))


def season(pattern, first=date(2019, 1, 1), last=date(2031, 1, 1)):
    return Season(name="s", start_date=first, end_date=last, working=pattern, non_working=pattern)


def firm(day, calendar=Calendar()):  # noqa: B008
    windows = calendar.windows(OperationalDay(date.fromisoformat(day)))
    return " ".join(f"{to_local(each.start):%H:%M}-{to_local(each.end):%H:%M}" for each in windows if not each.optional)


@pytest.mark.parametrize(
    ("day", "windows"),
    [
        ("2025-04-01", "06:00-13:00 19:00-22:00"),
        ("2025-04-27", "10:00-14:00 17:30-22:00"),
        ("2025-04-28", "06:30-14:00 16:00-22:00"),
        ("2025-08-17", "10:30-13:30 17:30-22:00"),
        ("2025-08-18", "06:30-13:00 16:00-22:00"),
        ("2025-09-21", "10:30-12:30 17:30-22:00"),
        ("2025-09-22", "06:00-13:00 17:00-22:00"),
        ("2025-10-19", "10:30-13:00 17:30-22:00"),
        ("2025-10-20", "06:00-13:00 16:00-20:30"),
        ("2026-01-18", "10:30-13:30 16:00-19:30"),
        ("2026-01-19", "06:00-13:00 16:30-20:30"),
        ("2026-03-29", "10:30-13:00 16:30-20:00"),
        ("2026-03-31", "06:00-13:00 16:30-20:30"),
    ],
)
def test_the_built_in_seasons_change_on_their_real_dates(day, windows):
    assert firm(day) == windows


def test_other_years_repeat_the_pattern_with_their_own_holidays():
    assert firm("2021-04-01") == "06:00-13:00 19:00-22:00"
    assert firm("2021-04-02") == "10:00-14:00 17:30-22:00"  # Good Friday


def test_ruling_6_sundays_and_englands_bank_holidays_are_non_working_and_saturdays_are_not():
    saturday, sunday, christmas, st_andrews_day_off = "2025-12-20", "2025-12-21", "2025-12-25", "2025-12-01"
    assert firm(saturday) == firm(st_andrews_day_off) == "06:00-13:00 16:00-20:30"
    assert firm(sunday) == firm(christmas) == "10:30-13:30 16:00-19:30"


@given(days, patterns())
def test_ruling_6_optional_windows_fill_every_gap_and_are_cut_at_0500(day, pattern):
    assert pattern_error(pattern) is None
    windows = Calendar((season(pattern),)).windows(day)
    assert (windows[0].start, windows[-1].end) == (day.start, day.end)
    assert all(before.end == after.start for before, after in pairwise(windows))
    assert all(each.start < each.end for each in windows)


def test_ruling_6_a_window_includes_its_start_and_excludes_its_end():
    assert Calendar().window_at(at("12:59:59.999999")).start == at("06:00")
    assert Calendar().window_at(at("13:00")).start == at("13:00")


def test_ruling_5_a_seasons_dates_are_operational_days_and_both_are_included():
    calendar = Calendar((season(pattern_from_text([["02:00", "05:00"]]), DAY, DAY),))
    assert calendar.window_at(at("04:59", 1)).start == at("02:00", 1)
    assert firm("2026-01-13", calendar) == firm("2026-01-15", calendar) == "06:00-13:00 16:00-20:30"


def test_in_summer_the_midnight_gate_is_2300z():
    first = Calendar().windows(OperationalDay(date(2025, 7, 1)))[0]
    assert (z(first.mw_gate), z(first.price_gate)) == ("2025-06-30T23:00:00Z", "2025-07-01T02:30:00Z")


@given(days, patterns(), st.integers(-48, 72))
def test_a_terms_gates_come_once_each_and_in_order(day, pattern, hours):
    calendar, since = Calendar((season(pattern),)), day.start + (at("01:00") - at("00:00")) * hours
    windows = calendar.windows(day) + calendar.windows(day + 1)
    expected = sorted(gate for each in windows for gate in (each.mw_gate, each.price_gate) if gate >= since)
    assert [gate.closes for gate in calendar.gates(since=since, term=term_span(day.date, (day + 1).date))] == expected
