import pytest

from asdp.tools.conformance.run import ConformanceRun
from tests.support.xml import at
from tests.tools.conformance.virtual_run import plan


@pytest.mark.parametrize(("days", "assumed"), [(0, False), (365, True)])
def test_a_run_says_when_its_windows_are_assumed(days, assumed):
    run = ConformanceRun(plan("http://127.0.0.1:9000"), [], print, lambda: at("07:00", days))
    assert ("which are assumed" in run.differences[0]) is assumed
