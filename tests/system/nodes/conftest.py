from contextlib import ExitStack

import pytest

from asdp.tools.cluster.servers import PostgreSQLServer, RedisServer
from tests.support.nodes import made
from tests.support.platform import InProcess


@pytest.fixture(scope="session")
def _postgres(tmp_path_factory):
    with made(PostgreSQLServer, tmp_path_factory.mktemp("postgresql"), durable=False) as server:
        yield server


@pytest.fixture
def postgres(_postgres):
    """It may be killed or paused."""
    yield _postgres
    _postgres.resume()
    _postgres.start()


@pytest.fixture
def redis(tmp_path):
    with made(RedisServer, tmp_path / "redis") as server:
        yield server


@pytest.fixture
def start(provider):
    """Starts a node in this process."""
    with ExitStack() as stack:

        def start(settings, **options):
            node = InProcess(settings, **options)
            stack.callback(node.stop)
            return node

        yield start
        provider.released.set()
