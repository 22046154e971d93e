"""Start a sandbox from a seed file."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from asdp.core.auth import tokens
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Database
from asdp.core.errors import Invalid, validation_message
from asdp.core.files.reading import read_json
from asdp.core.sandbox.reset import list_tables_in_use
from asdp.core.settings import Settings
from asdp.seeding import service
from asdp.seeding.schemas import Start

_ACTOR = "seed"
_MAX_ERRORS_SHOWN = 10
_BOOKKEEPING = {"alarm_addresses", "audit", "downtimes", "payment_settings", "retention_bookmarks", "sign_in_attempts"}
"""Tables that have rows in a store which has only been started, or been given logins."""


def read_seed(path: Path) -> Start:
    """Read a seed. No error repeats a value, which may be a password."""
    try:
        return Start.model_validate(read_json(path))
    except ValidationError as invalid:
        errors = invalid.errors()[:_MAX_ERRORS_SHOWN]
        causes = (
            f"{'.'.join(map(str, each['loc']))[:100] or 'the file'}: {validation_message(each)}" for each in errors
        )
        raise Invalid("\n  ".join([f"{path} cannot be used:", *causes])) from None


@contextmanager
def store_to_seed(settings: Settings) -> Iterator[Settings]:
    """Yield the settings, with a temporary store unless they name one."""
    if settings.database_url or "data_dir" in settings.model_fields_set:
        yield settings
    else:
        with tempfile.TemporaryDirectory(prefix="asdp-") as folder:
            yield settings.model_copy(update={"data_dir": Path(folder)})


def apply_seed(database: Database, key: SecretKey, start: Start, *, name: str) -> str | None:
    """Seed a sandbox that holds no data. Return a new admin's token, unless the seed chooses one."""
    if set(database.query(list_tables_in_use)) - _BOOKKEEPING:
        raise Invalid(
            "this store holds data already, which --seed would replace: leave --seed out to carry on with it, "
            "or unset ASDP_DATA_DIR and ASDP_DATABASE_URL for a temporary store"
        )
    try:
        service.start_from(database, key, start, actor=_ACTOR)
    except Invalid as error:
        raise Invalid(f"{name} cannot be used: {error}") from None
    if any(each.role is Role.ADMIN and each.token for each in start.tokens):
        return None
    return database.commit(tokens.create, _ACTOR, Role.ADMIN, actor=_ACTOR)
