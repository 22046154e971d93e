import pytest

from tests.support.agent import NOON
from tests.support.reserve import fit_unit


@pytest.fixture
def holder(platform):
    """A unit that is fit for Slow Reserve, at noon on the day before `DAY`."""
    platform.go_to(NOON)
    return fit_unit(platform)
