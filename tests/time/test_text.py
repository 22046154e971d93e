from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.time.text import format_duration, in_local_time, iso, parse_time


@pytest.mark.parametrize(
    ("given_as", "written_as"),
    [
        ("2026-07-01T07:00:00+01:00", "2026-07-01T06:00:00Z"),
        ("2026-07-01T07:00:00", "2026-07-01T07:00:00Z"),
        ("2026-07-01T07:00:00.0000000+01:00", "2026-07-01T06:00:00Z"),
        ("2026-07-01T07:00:00.1234567+01:00", "2026-07-01T06:00:00.1234567Z"),
        ("2026-07-01T07:00:00.50Z", "2026-07-01T07:00:00.5Z"),
        ("2026-12-31T24:00:00Z", "2027-01-01T00:00:00Z"),
        ("2026-12-31T24:00:00.000-05:00", "2027-01-01T05:00:00Z"),
    ],
)
def test_ruling_3_an_offset_is_converted_no_zone_is_utc_and_any_fraction_is_taken(given_as, written_as):
    assert iso(parse_time(given_as)) == written_as
    assert parse_time(given_as) == datetime.fromisoformat(written_as)


@pytest.mark.parametrize("text", ["0001-01-01T00:00:00Z", "10000-01-01T00:00:00Z", "-2026-01-01T00:00:00Z"])
def test_a_year_that_would_overflow_is_named(text):
    with pytest.raises(ValueError, match="year is outside 1900 to 2999"):
        parse_time(text)


@pytest.mark.parametrize("text", ["2999-12-31T24:00:00Z", "2999-12-31T23:00:00-02:00", "1900-01-01T00:00:00+01:00"])
def test_so_is_one_that_could_not_be_read_back_once_it_is_in_utc(text):
    with pytest.raises(ValueError, match="year is outside 1900 to 2999"):
        parse_time(text)


@given(st.datetimes(datetime.fromisoformat("1900-01-01"), datetime.fromisoformat("2999-12-31"), timezones=st.just(UTC)))
def test_what_is_written_reads_back(moment):
    assert parse_time(iso(moment)) == moment


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0, "0 s"), (120, "120 s"), (120.000001, "120.001 s"), (-61, "61 s"), (90_300, "1 d 1 h 5 min")],
)
def test_a_duration_in_words(seconds, words):
    assert format_duration(timedelta(seconds=seconds)) == words


def test_the_times_in_a_sentence_are_turned_to_local_ones():
    seen_from = parse_time("2026-07-01T23:30:00Z")
    said = "until 23:45:00Z, since 22:00:00Z on 2026-06-30, by 2026-01-02T05:00:00Z, not 99:00:00Z"
    assert in_local_time(said, seen_from) == (
        "until 00:45:00 BST, since 23:00:00 BST on 2026-06-30, by 05:00:00 GMT on 2026-01-02, not 99:00:00Z"
    )


def test_a_time_with_no_seconds_is_turned_to_a_local_one_unless_it_has_its_own_date():
    said = "from 22:30Z to 00:30Z, not 2026-01-02T05:00Z or 2026-01-02 05:00Z"
    assert in_local_time(said, parse_time("2026-10-24T22:00:00Z")) == (
        "from 23:30 BST to 01:30 BST, not 2026-01-02T05:00Z or 2026-01-02 05:00Z"
    )


def test_a_span_keeps_its_dates_in_local_time():
    said = "2026-07-14 22:30Z to 23:30Z, and 2026-01-14 05:00Z to 2026-01-16 05:00Z"
    assert in_local_time(said, parse_time("2026-07-14T12:00:00Z")) == (
        "2026-07-14 23:30 BST to 2026-07-15 00:30 BST, and 2026-01-14 05:00 GMT to 2026-01-16 05:00 GMT"
    )
