import pytest

from asdp.provider import Client, Login
from tests.support.xml import LOGIN


@pytest.fixture
def client(platform):
    return Client(platform.url, Login(*LOGIN), now=platform.database.clock.now)
