import gc
import os
import socket
from contextlib import nullcontext

import pytest
import structlog
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis

from asdp.core.db.connect import open_database
from asdp.tools.cluster.servers import PostgreSQLServer

pytest.register_assert_rewrite("tests.support")

from tests.support import cores, scenes, stores, tiers  # noqa: E402
from tests.support.nodes import made  # noqa: E402
from tests.support.platform import InProcess, Subprocess, hash_the_usual_password_once  # noqa: E402
from tests.support.provider import FakeProvider  # noqa: E402
from tests.support.unit import Unit  # noqa: E402

hypothesis.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
hypothesis.load_profile("seeded")
stores.share_compiled_sql()
hash_the_usual_password_once()
# By default a logged exception is drawn with all of its variables, which takes seconds.
structlog.configure([structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)])

_SCENE = pytest.StashKey()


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
def _server(request):
    """The URL of the server that `--store` asks for, or None for SQLite."""
    return request.getfixturevalue("postgresql_server") if request.config.getoption("store") == "postgresql" else None


@pytest.fixture(scope="session")
def _migrated_store(_server, tmp_path_factory):
    with stores.new_store(tmp_path_factory.mktemp("migrated") / "store", _server) as store:
        open_database(store).close()
        yield store


@pytest.fixture(scope="session")
def _scene_listener():
    with socket.create_server(("127.0.0.1", 0), backlog=256) as listener:
        yield listener


@pytest.fixture(scope="session")
def _scene(_server, _migrated_store, _scene_listener, tmp_path_factory):
    with stores.new_store(tmp_path_factory.mktemp("scene") / "store", _server, like=_migrated_store) as store:
        yield scenes.Scene.build(store, _scene_listener)


@pytest.fixture
def _copy_the_scene(request, _scene):
    """Have the fixtures below carry on from the scene, unless the test could tell the difference.

    It could if it has set one of them up already, or if its file has its own.
    """
    replaced = any(hasattr(request.module, name) for name in ("settings", "platform", "unit", "provider"))
    if not replaced:
        request.node.stash.setdefault(_SCENE, _scene)


def _scene_of(request):
    """Return the scene that the test carries on from, or None. The first call decides."""
    return request.node.stash.setdefault(_SCENE, None)


@pytest.fixture
def migrated():
    """Ask for this too, and the store in `settings` starts with its tables, which is quicker than building them."""


@pytest.fixture
def settings(request, _server, _migrated_store, tmp_path):
    """For a store that does not exist yet, or an empty database."""
    like = _migrated_store if "migrated" in request.fixturenames else None
    if scene := _scene_of(request):
        like = scene.settings
    with stores.new_store(tmp_path / "store", _server, like=like) as store:
        yield store


@pytest.fixture
def provider(request, _scene_listener):
    fake = FakeProvider(_scene_listener if _scene_of(request) else None)
    yield fake
    fake.close()


@pytest.fixture
def platform(request, settings, migrated, provider):
    """Frozen at noon on the day before `DAY`, with one provider."""
    scene = _scene_of(request)
    running = scene.resume(settings, provider) if scene else InProcess(settings)
    try:
        if not scene:
            scenes.open_the_day_before(running)
        yield running
    finally:
        provider.released.set()
        running.stop()


@pytest.fixture
def own_process(settings, migrated, provider):
    """As `platform` is, but it can be sent signals."""
    running = Subprocess(settings, "--sandbox")
    try:
        scenes.open_the_day_before(running)
        yield running
    finally:
        running.kill()


@pytest.fixture
def unit(request, platform, provider):
    """Its term is `DAY` and the day after."""
    return Unit(platform, provider, registered=bool(_scene_of(request)))


@pytest.fixture
def ready(request, _copy_the_scene, unit):
    """At 07:00 on `DAY`, with a heartbeat, and 10 MW at £150/MWh declared for both firm windows."""
    if not _scene_of(request):
        scenes.declare_and_wait_for_morning(unit)
    assert unit.meter().ok
    return unit
