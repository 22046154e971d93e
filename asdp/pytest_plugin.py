"""The pytest plugin, with the fixture `asdp_sandbox`. Every run loads it, so it imports nothing until used."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from asdp.testing import Sandbox

_SANDBOX = pytest.StashKey["Sandbox"]()


@pytest.fixture(scope="session")
def asdp_server() -> Iterator["Sandbox"]:
    """The platform that `asdp_sandbox` resets for each test. Override it to start one with other settings."""
    from asdp.testing import start_sandbox

    with start_sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def asdp_sandbox(request: pytest.FixtureRequest, asdp_server: "Sandbox") -> Iterator["Sandbox"]:
    """An empty asdp platform, with its clock at the real time. See `asdp.testing.Sandbox`."""
    asdp_server.reset()
    request.node.stash[_SANDBOX] = asdp_server
    yield asdp_server
    asdp_server.stop_serving()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Add the message log to the report of a failed test that used the sandbox."""
    report = (yield).get_result()
    if report.failed and (sandbox := item.stash.get(_SANDBOX, None)):
        report.sections.append(("asdp message log", sandbox.describe()))
