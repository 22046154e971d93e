import pytest

from tests.support.checking import check, message
from tests.support.xml import tags


@pytest.mark.parametrize(("time", "warned"), [("12:00:00", True), ("12:00:00Z", False), ("11:00:00.0-01:00", False)])
def test_a_time_with_no_zone_is_accepted_with_a_warning(time, warned):
    result = check(message("RealtimeMetering", tags(DateTimeOfMeterReading=f"2026-01-13T{time}", MeterReading=0)))
    assert (result.exit_code, "warning: a time with no zone" in result.stdout) == (0, warned)
