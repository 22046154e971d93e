"""Decide whether a command works through the API or on the store itself, and on which store."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from asdp.cli.options import DEFAULT_URL
from asdp.cli.remote import Remote
from asdp.core.errors import Invalid

if TYPE_CHECKING:
    from asdp.core.settings import Settings


def remote(url: str | None, token: str | None) -> Remote | None:
    """Return the API's client if a URL or a token was given, or None if the command is to open the store."""
    if url is None and token is None:
        return None
    return Remote(DEFAULT_URL if url is None else url, token)


def local_settings() -> "Settings":
    """Return the settings of the store that a command is about to open.

    With ASDP_URL set, the user has one platform in mind, and the default store may well be another's.
    """
    from asdp.core.settings import Settings

    settings = Settings.from_environment()
    if os.environ.get("ASDP_URL"):
        if not {"data_dir", "database_url"} & settings.model_fields_set:
            raise Invalid(
                "this command works on the store itself, and cannot use ASDP_URL: "
                "name that platform's store in ASDP_DATA_DIR or ASDP_DATABASE_URL"
            )
        where = "ASDP_DATABASE_URL" if settings.database_url else settings.data_dir
        print(f"asdp: using the store in {where}, because this command cannot use ASDP_URL.", file=sys.stderr)
    return settings


@contextmanager
def announcing_a_new_store(settings: "Settings") -> Iterator[None]:
    """Say on standard error if the block has created a store, which is how a mistyped ASDP_DATA_DIR shows."""
    file = settings.data_dir / "asdp.sqlite3"
    existed = os.path.exists(file)  # noqa: PTH110  # Unlike Path.exists, it does not raise for a forbidden folder.
    yield
    if not existed and file.exists():
        advice = "If the platform has one already, set ASDP_DATA_DIR to that"
        print(f"asdp: created a new store in {settings.data_dir}. {advice}.", file=sys.stderr)
