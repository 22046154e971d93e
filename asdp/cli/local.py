"""The store itself, for the commands that need no running platform."""

import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from asdp.cli import target

if TYPE_CHECKING:
    from asdp.core.db.database import Database

PANEL = "On the store (with ASDP_DATA_DIR)"


@contextmanager
def store(*, create: bool = False) -> Iterator["Database"]:
    from asdp.core.db.connect import open_database
    from asdp.core.monitoring import logs

    logs.configure()  # A migration is reported on standard error.
    settings = target.local_settings()
    with target.announcing_a_new_store(settings), closing(open_database(settings, create=create)) as database:
        yield database


def actor() -> str:
    try:
        return f"shell:{getpass.getuser()}"
    except (KeyError, OSError):
        return "shell"
