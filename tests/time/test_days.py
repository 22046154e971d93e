from datetime import UTC, date, datetime, time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.time.days import OperationalDay, SettlementDay, at_local
from asdp.time.span import HOUR, MINUTE, SECOND, Span, floor_to

moments = st.datetimes(
    datetime.fromisoformat("1990-01-01"), datetime.fromisoformat("2100-01-01"), timezones=st.just(UTC)
)


@pytest.mark.parametrize(
    ("day", "operational_hours", "periods"),
    [
        ("2026-03-27", 24, 48),
        ("2026-03-28", 23, 48),
        ("2026-03-29", 24, 46),
        ("2026-10-24", 25, 48),
        ("2026-10-25", 24, 50),
    ],
)
def test_ruling_4_the_odd_operational_day_is_saturday_and_the_odd_settlement_day_sunday(
    day, operational_hours, periods
):
    operational = OperationalDay(date.fromisoformat(day))
    assert (operational.end - operational.start) / HOUR == operational_hours
    assert len(SettlementDay(operational.date).periods) == periods


def test_the_two_kinds_of_day_are_never_equal():
    assert OperationalDay(date(2026, 1, 1)) != SettlementDay(date(2026, 1, 1))


@given(moments, st.sampled_from([OperationalDay, SettlementDay]))
def test_every_moment_is_in_exactly_one_day(moment, kind):
    day = kind.containing(moment)
    assert [moment in each.span for each in (day - 1).through(day + 1)] == [False, True, False]


def test_a_wall_time_that_is_skipped_is_the_moment_of_the_change():
    assert at_local(date(2026, 3, 29), time(1, 30)) == datetime(2026, 3, 29, 1, tzinfo=UTC)


def test_a_wall_time_that_is_repeated_is_its_first_showing():
    assert at_local(date(2026, 10, 25), time(1, 30)) == datetime(2026, 10, 25, 0, 30, tzinfo=UTC)


@given(moments, st.sampled_from([SECOND, 15 * SECOND, MINUTE]))
def test_rounding_stays_within_a_step_and_lands_on_one(moment, step):
    down = floor_to(step, moment)
    assert moment in Span(down, down + step)
    assert down.timestamp() % step.total_seconds() == 0
