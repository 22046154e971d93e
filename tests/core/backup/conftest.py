import uuid
from contextlib import ExitStack

import pytest
from pydantic import SecretStr

from asdp.core.settings import Settings
from tests.support.platform import InProcess


@pytest.fixture
def empty_store(request, tmp_path):
    """Makes the settings of a store that does not exist yet, on either database."""
    with ExitStack() as stack:

        def make(kind):
            name = f"target_{uuid.uuid4().hex}"
            settings = Settings.scratch(tmp_path / name)
            if kind == "sqlite":
                return settings
            server = request.getfixturevalue("postgresql_server")
            import psycopg

            admin = stack.enter_context(psycopg.connect(f"{server}/postgres", autocommit=True))
            admin.execute(f"CREATE DATABASE {name}")
            stack.callback(admin.execute, f"DROP DATABASE {name} WITH (FORCE)")
            return settings.model_copy(update={"database_url": SecretStr(f"{server}/{name}")})

        yield make


@pytest.fixture
def target(settings, empty_store):
    """On the database that `settings` is not on, so that the suite's two runs move a store each way."""
    return empty_store("sqlite" if settings.database_url else "postgresql")


@pytest.fixture
def serve(empty_store, provider):
    """Starts platforms, and stops them before their stores go."""
    with ExitStack() as stack:

        def start(settings):
            platform = InProcess(settings)
            stack.callback(platform.stop)
            return platform

        yield start
        provider.released.set()
