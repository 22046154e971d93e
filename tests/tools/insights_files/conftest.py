import pytest

from tests.tools.insights_files.example import STACK, Example


@pytest.fixture
def example(tmp_path):
    return Example(tmp_path)


@pytest.fixture
def stack(tmp_path):
    return Example(tmp_path, {"stack.csv": STACK})
