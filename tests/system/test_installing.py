"""Installed away from the checkout, with only what it declares."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.demo import demo
from tests.support.docs import section
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.visitor import Visitor

ROOT = Path(__file__).parents[2]

pytestmark = [pytest.mark.packaging, pytest.mark.timeout(900)]


def built_wheel(folder):
    """Built from the source distribution, so that that is tested too."""
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(_):
    return f"git+{ROOT.as_uri()}"


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """The scripts folder of a new environment. The dependencies that one test installs there serve the next."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_the_demo_runs_once_installed(tmp_path, scripts, source):
    subprocess.run([scripts / "pip", "uninstall", "--quiet", "--yes", "asdp"], check=True)
    assert not (scripts / "asdp").exists()
    pins = ["--constraint", ROOT / "requirements.lock"]
    subprocess.run([scripts / "pip", "install", "--quiet", "--no-compile", *pins, source(tmp_path)], check=True)
    with demo(tmp_path, [scripts / "asdp"]) as running:
        assert "InstructionDetails" in ok(running.request("GET", "/soap/v2/Instruction?wsdl")).text
        ok(running.request("GET", "/docs"))
        visitor = Visitor(running, "demo", re.search(r"Password +(\S+)", running.welcome)[1])
        assert "BAT-1" in ok(visitor.get("")).text
        files = re.findall('"(static/.*?)"', ok(visitor.get("units/BAT-1")).text)
        assert {visitor.get(path).status_code for path in files} == {200}
        ok(running.api("POST", "/units/BAT-1/dispatch"))
        soon(lambda: running.get("/units/BAT-1")["state"] == "running")
        assert running.interrupt() == 0


def test_an_empty_project_can_run_a_hundred_of_the_manuals_first_test(tmp_path, scripts):
    subprocess.run([scripts / "pip", "uninstall", "--quiet", "--yes", "asdp"], check=True)
    pins = ["--constraint", ROOT / "requirements.lock"]
    wheel = built_wheel(tmp_path / "dist")
    subprocess.run([scripts / "pip", "install", "--quiet", "--no-compile", *pins, wheel, "pytest"], check=True)
    example = re.search("```python\n(.*?)```", section("testing.md", "With pytest"), re.DOTALL)[1]
    repeated = 'import pytest\npytestmark = pytest.mark.parametrize("run", range(100))\n'
    (tmp_path / "test_provider.py").write_text(repeated + example.replace("(asdp_sandbox):", "(asdp_sandbox, run):"))
    done = subprocess.run([scripts / "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "100 passed" in done.stdout, done.stdout
