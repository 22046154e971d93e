"""Appendix A of the validation rules."""

from datetime import datetime

import pytest

from asdp.bm.rules import gates


def gmt(text):
    return datetime.fromisoformat(f"2000-{text}Z")


@pytest.mark.parametrize(("notified", "earliest"), [("10:00", "11:30"), ("10:29", "11:30"), ("10:30", "12:00")])
def test_a_1_a_gate_that_closes_at_the_notification_time_has_closed(notified, earliest):
    assert gates.window_end(gmt(f"03-03 {notified}")) == gmt(f"03-03 {earliest}")


A_2 = {
    "03-20 10:59": "03-25 05:00",
    "03-20 11:00": "03-26 04:00",
    "03-24 03:59": "03-29 04:00",
    "03-24 04:00": "03-29 04:00",
    "03-24 04:59": "03-29 04:00",
    "03-24 05:00": "03-29 04:00",
    "03-24 10:59": "03-29 04:00",
    "03-24 11:00": "03-30 04:00",
    "03-25 03:59": "03-30 04:00",
    "03-25 04:00": "03-30 04:00",
    "03-25 04:59": "03-30 04:00",
    "03-25 05:00": "03-30 04:00",
    "03-25 10:59": "03-30 04:00",
    "03-25 11:00": "03-31 04:00",
    "03-26 02:59": "03-31 04:00",
    "03-26 03:00": "03-31 04:00",
    "03-26 03:59": "03-31 04:00",
    "03-26 04:00": "03-31 04:00",
    "03-26 09:59": "03-31 04:00",
    "03-26 10:00": "04-01 04:00",
}


@pytest.mark.parametrize(("notified", "maximum"), A_2.items())
def test_a_2_the_submission_maximum_date_across_the_spring_clock_change(notified, maximum):
    assert gates.submission_maximum_date(gmt(notified)) == gmt(maximum)
