"""The store itself, for the commands that need no running platform."""

import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asdp.core.database import Database

PANEL = "On the store (with ASDP_DATA_DIR)"


@contextmanager
def store(*, create: bool = False) -> Iterator["Database"]:
    from asdp.core.opening import open_database
    from asdp.core.settings import Settings

    with closing(open_database(Settings.from_environment(), create=create)) as database:
        yield database


def actor() -> str:
    try:
        return f"shell:{getpass.getuser()}"
    except (KeyError, OSError):
        return "shell"
