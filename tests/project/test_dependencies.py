"""What pyproject.toml allows agrees with what is tested."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
ALLOWED = {each.name: each.specifier for each in map(Requirement, [*PROJECT["dependencies"], *EXTRAS["postgresql"]])}
LOCKED = {
    each.name: Version(str(each.specifier).removeprefix("=="))
    for each in map(Requirement, (ROOT / "requirements.lock").read_text("utf-8").splitlines())
}


def test_every_dependency_has_a_lower_bound_and_allows_its_locked_version():
    assert [name for name, allowed in ALLOWED.items() if Version("0.0.1") in allowed] == []
    assert [name for name, allowed in ALLOWED.items() if LOCKED[name] not in allowed] == []


@pytest.mark.parametrize("name", ["aiohttp", "httptools", "lxml", "pyftpdlib", "uvicorn", "zeep"])
def test_a_library_whose_private_parts_we_use_is_held_to_its_tested_minor_release(name):
    major, minor = LOCKED[name].release[:2]
    assert list(ALLOWED[name].filter([f"{major}.{minor - 1}.99", f"{major}.{minor + 1}"])) == []
