"""The benchmarks are not run with the tests, so this notices when one can no longer start."""

import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "benchmarks"


@pytest.mark.slow
def test_every_benchmark_can_be_imported():
    names = ", ".join(sorted(each.stem for each in FOLDER.glob("*.py")))
    done = subprocess.run([sys.executable, "-c", f"import {names}"], cwd=FOLDER, capture_output=True, check=False)
    assert ("settlement" in names, done.returncode) == (True, 0), done.stderr.decode()
