"""What the hundreds of stores in one run of the tests can share: their tables, and the SQL compiled for them."""

import shutil
import tempfile
import uuid
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path

from pydantic import SecretStr
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.util import LRUCache

from asdp.core.backup import service as backup_service
from asdp.core.backup import table_io
from asdp.core.db import connect
from asdp.core.db.connect import open_database
from asdp.core.settings import Settings


def copy_migrated(data_dir):
    """Put a SQLite store there that has its tables and has never been served."""
    shutil.copytree(_migrated().name, data_dir, dirs_exist_ok=True)


@cache
def _migrated():
    folder = tempfile.TemporaryDirectory()
    open_database(Settings.scratch(Path(folder.name))).close()
    return folder


def of_the_first_release(settings, change=lambda _: None):
    """Fill a new store as release 0.1.0 left one, give `change` a transaction on it, and return its settings."""
    settings = settings.model_copy(update={"secret_key": SecretStr("the key of the first release's backup")})
    with table_io.open_unmigrated(settings, create=True, work="fill") as (database, _), database.write() as tx:
        connect.migrate(tx, "0007")
        backup_service._load(tx, Path(__file__).parents[1] / "core/backup" / "released_runs.backup")
        change(tx)
    return settings


@contextmanager
def new_store(data_dir, server=None, *, like=None):
    """Settings for a new store, on a PostgreSQL server or else on SQLite. It is empty, or a copy of `like`."""
    if like and like.data_dir.exists():
        shutil.copytree(like.data_dir, data_dir)
    with on_postgresql(server, data_dir, like=like) if server else nullcontext(Settings.scratch(data_dir)) as store:
        yield store


@contextmanager
def on_postgresql(server, data_dir, *, like=None):
    """Settings for a new database, which is empty, or a copy of the one in the settings `like`."""
    import psycopg

    name = f"test_{uuid.uuid4().hex}"
    template = like.database_url.get_secret_value().rpartition("/")[2] if like else "template1"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as admin:
        quickly = "STRATEGY FILE_COPY" if admin.info.server_version >= 150000 else ""
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} {quickly}")
        yield Settings(data_dir=data_dir, database_url=f"{server}/{name}", secret_key=None, public_url=None)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class _Compiled(LRUCache):
    """SQLAlchemy's key starts with the engine's own dialect object. Here any of the same class will do."""

    def get(self, key, default=None):
        return super().get((type(key[0]), *key[1:]), default)

    def __setitem__(self, key, value):
        super().__setitem__((type(key[0]), *key[1:]), value)


def share_compiled_sql():
    """A platform compiles each statement once in its life, and a test's platform lives for a fraction of a second."""
    compiled = _Compiled(2000)
    DefaultDialect.engine_created = staticmethod(
        lambda engine: engine.update_execution_options(compiled_cache=compiled)
    )
