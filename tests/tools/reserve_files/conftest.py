import pytest

from asdp.core.files import csv_stream
from tests.tools.reserve_files.example import Example


@pytest.fixture
def example(tmp_path):
    return Example(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    """Read a file in many blocks, as a large one is."""
    monkeypatch.setattr(csv_stream, "_TOP_BYTES", 1500)
    monkeypatch.setattr(csv_stream, "BLOCK_BYTES", 2000)
