import pytest

from tests.support.reserve_sample import Sample


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path / "sample")
