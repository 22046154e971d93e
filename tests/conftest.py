import uuid

import pytest
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis

from asdp.core.settings import Settings

pytest.register_assert_rewrite("tests.support")

from tests.support import postgresql  # noqa: E402
from tests.support.platform import InProcess, lacking  # noqa: E402
from tests.support.provider import FakeProvider  # noqa: E402
from tests.support.unit import Unit  # noqa: E402
from tests.support.xml import EVENING, MORNING, at, window  # noqa: E402

hypothesis.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
hypothesis.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--store", choices=["sqlite", "postgresql"], default="sqlite", help="where platforms keep data")


def pytest_collection_modifyitems(config, items):
    """On PostgreSQL, only the tests that have a store are worth running again."""
    if config.getoption("store") == "postgresql":
        config.hook.pytest_deselected(items=[item for item in items if "settings" not in item.fixturenames])
        items[:] = [item for item in items if "settings" in item.fixturenames]


@pytest.fixture(scope="session")
def postgresql_server():
    if (binaries := postgresql.binaries()) is None:
        lacking("PostgreSQL's server")
    with postgresql.running(binaries) as url:
        yield url


@pytest.fixture
def settings(request, tmp_path):
    if request.config.getoption("store") == "sqlite":
        yield Settings.scratch(tmp_path / "store")
        return
    import psycopg

    server, name = request.getfixturevalue("postgresql_server"), f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield Settings(data_dir=tmp_path / "store", database_url=f"{server}/{name}", secret_key=None, public_url=None)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def provider():
    fake = FakeProvider()
    yield fake
    fake.close()


@pytest.fixture
def platform(settings, provider):
    """Frozen at noon on the day before `DAY`, with one provider."""
    running = InProcess(settings)
    try:
        running.go_to(at("12:00", -1))
        running.add_provider()
        yield running
    finally:
        provider.released.set()
        running.stop()


@pytest.fixture
def unit(platform, provider):
    """Its term is `DAY` and the day after."""
    return Unit(platform, provider)


@pytest.fixture
def ready(unit):
    """At 07:00 on `DAY`, with a heartbeat, and 10 MW at £150/MWh declared for both firm windows."""
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    unit.platform.go_to(at("07:00"))
    assert unit.meter().ok
    return unit
