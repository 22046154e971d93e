import gc
import os
from contextlib import nullcontext

import pytest
import structlog
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis

from asdp.core.db.connect import open_database
from asdp.core.settings import Settings
from asdp.tools.cluster.servers import PostgreSQLServer

pytest.register_assert_rewrite("tests.support")

from tests.support import cores, stores, tiers  # noqa: E402
from tests.support.nodes import made  # noqa: E402
from tests.support.platform import InProcess, Subprocess, hash_the_usual_password_once  # noqa: E402
from tests.support.provider import FakeProvider  # noqa: E402
from tests.support.unit import Unit  # noqa: E402
from tests.support.xml import EVENING, MORNING, at, window  # noqa: E402

hypothesis.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
hypothesis.load_profile("seeded")
stores.share_compiled_sql()
hash_the_usual_password_once()
# By default a logged exception is drawn with all of its variables, which takes seconds.
structlog.configure([structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)])


def pytest_addoption(parser):
    parser.addoption("--store", choices=["sqlite", "postgresql"], default="sqlite", help="where platforms keep data")
    parser.addoption("--update-snapshots", action="store_true", help="rewrite the files in tests/project/snapshots")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """A test spends nearly half of its time waiting, for a server to stop or a page to change."""
    return 2 * (len(cores.CORES) or os.cpu_count())


@pytest.hookimpl(tryfirst=True)  # Before -m chooses among the markers.
def pytest_collection_modifyitems(config, items):
    for item in items:
        item.add_marker(tiers.tier_of(item))
    if config.getoption("store") == "postgresql":
        config.hook.pytest_deselected(items=[item for item in items if not tiers.runs_on_postgresql(item)])
        items[:] = filter(tiers.runs_on_postgresql, items)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """The nodes of a cluster have to run at the same moment, so they get every core."""
    with cores.on_every_core() if tiers.tier_of(item) in ("cluster", "stacks") else cores.on_one_core():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef):
    """So do the browser and the servers that outlive a test."""
    with cores.on_every_core() if fixturedef.scope == "session" else nullcontext():
        return (yield)


def pytest_collection_finish(session):
    """Load what the platforms share. As a serving platform does, stop the collector from walking it again."""
    if not all(item.get_closest_marker("unit") for item in session.items):
        import tests.support.preloaded  # noqa: F401
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def postgresql_server(tmp_path_factory):
    with made(PostgreSQLServer, tmp_path_factory.mktemp("postgresql"), durable=False, timezone="Asia/Tokyo") as server:
        yield server.url


@pytest.fixture(scope="session")
def postgresql_template(postgresql_server, tmp_path_factory):
    with stores.on_postgresql(postgresql_server, tmp_path_factory.mktemp("template")) as template:
        open_database(template).close()
        yield template


@pytest.fixture
def migrated():
    """Ask for this too, and the store in `settings` starts with its tables, which is quicker than building them."""


@pytest.fixture
def settings(request, tmp_path):
    """For a store that does not exist yet, or an empty database."""
    data_dir, migrated = tmp_path / "store", "migrated" in request.fixturenames
    if request.config.getoption("store") == "sqlite":
        if migrated:
            stores.copy_migrated(data_dir)
        yield Settings.scratch(data_dir)
        return
    template = request.getfixturevalue("postgresql_template") if migrated else None
    with stores.on_postgresql(request.getfixturevalue("postgresql_server"), data_dir, like=template) as store:
        yield store


@pytest.fixture
def provider():
    fake = FakeProvider()
    yield fake
    fake.close()


@pytest.fixture
def platform(settings, migrated, provider):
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
def own_process(settings, migrated, provider):
    """As `platform` is, but it can be sent signals."""
    running = Subprocess(settings, "--sandbox")
    try:
        running.go_to(at("12:00", -1))
        running.add_provider()
        yield running
    finally:
        running.kill()


@pytest.fixture
def unit(platform, provider):
    """Its term is `DAY` and the day after."""
    return Unit(platform, provider)


@pytest.fixture
def punctual_reports():
    """Ask for this too, and on the way to `ready` each report goes at its own time."""


@pytest.fixture
def ready(request, unit):
    """At 07:00 on `DAY`, with a heartbeat, and 10 MW at £150/MWh declared for both firm windows."""
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    (unit.platform.go_to if "punctual_reports" in request.fixturenames else unit.platform.hurry_to)(at("07:00"))
    assert unit.meter().ok
    return unit
