"""Open the store, creating or migrating it first."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, make_url, text
from sqlalchemy.exc import ArgumentError, DatabaseError

from asdp.core import failures, installation
from asdp.core.clock import Clock
from asdp.core.database import Database, Transaction
from asdp.core.errors import Invalid, NotFound, Unavailable
from asdp.core.settings import Settings


def connect(settings: Settings, *, create: bool) -> tuple[Database, str]:
    """The store as it stands, and where it is, in words that hold no password."""
    url = _url(settings, create=create)
    try:
        database = Database(url, Clock())
    except ModuleNotFoundError:
        raise Invalid("PostgreSQL needs its driver: install asdp with the [postgresql] extra") from None
    return database, str(url.database) if database.embedded else url.set(query={}).render_as_string(hide_password=True)


def open_database(settings: Settings, *, create: bool = True) -> Database:
    database, where = connect(settings, create=create)
    try:
        with database.write() as tx:
            _migrate(tx)
            installation.load_clock(tx, database.clock)
    except (DatabaseError, Unavailable) as error:
        database.close()
        cause = error.cause if isinstance(error, Unavailable) else failures.cause(error)
        raise Invalid(f"cannot open the store at {where}: {cause}") from None
    except Invalid:
        database.close()
        raise
    return database


def alembic_config(tx: Transaction) -> Config:
    config = Config(attributes={"connection": tx.connection})
    config.set_main_option("script_location", "asdp:migrations")
    return config


def _url(settings: Settings, *, create: bool) -> URL:
    if settings.database_url:
        try:
            url = make_url(settings.database_url.get_secret_value())
        except (ArgumentError, ValueError):
            url = None
        if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
            raise Invalid("ASDP_DATABASE_URL must look like postgresql://user:password@host/database")
        return url
    path = settings.data_dir / "asdp.sqlite3"
    try:
        if not path.exists():
            if not create:
                raise NotFound(f"there is no store in {settings.data_dir}: set ASDP_DATA_DIR to the platform's")
            settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.touch(mode=0o600)
    except OSError as error:
        raise Invalid(f"cannot keep the store in {settings.data_dir}: {error.strerror}") from None
    return URL.create("sqlite", database=str(path))


def _migrate(tx: Transaction) -> None:
    tx.take_long()
    if not tx.embedded:  # However long another node's takes.
        tx.execute(text("SET LOCAL lock_timeout = 0"))
    tx.take_turn("migration")
    config = alembic_config(tx)
    scripts = ScriptDirectory.from_config(config)
    current = MigrationContext.configure(tx.connection).get_current_revision()
    if current is not None and current not in {script.revision for script in scripts.walk_revisions()}:
        raise Invalid(f"this store has format {current}, from a newer release of asdp: upgrade asdp to open it")
    if current != scripts.get_current_head():
        command.upgrade(config, "head")
