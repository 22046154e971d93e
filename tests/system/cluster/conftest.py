import pytest

from asdp.tools.cluster import postgresql
from asdp.tools.cluster.process import Missing, program
from tests.support.platform import lacking


@pytest.fixture(scope="session", autouse=True)
def _programs():
    try:
        postgresql.binaries()
        program("redis-server", package="redis-server")
        program("haproxy", package="haproxy")
    except Missing as missing:
        lacking(str(missing).split()[0])
