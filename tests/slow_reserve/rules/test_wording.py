"""How a reason writes its times."""

from asdp.slow_reserve.rules.wording import with_dates
from asdp.time.text import in_local_time, parse_time


def test_a_reason_keeps_its_dates_when_it_is_read_on_an_earlier_day_in_local_time():
    start = int(parse_time("2026-06-10T23:30:00Z").timestamp())
    dated = with_dates("from 23:45:00Z to 00:00:15Z", start)
    assert dated == "from 2026-06-10T23:45:00Z to 2026-06-11T00:00:15Z"
    assert in_local_time(dated, parse_time("2026-06-09T12:00:00Z")) == (
        "from 00:45:00 BST on 2026-06-11 to 01:00:15 BST on 2026-06-11"
    )
