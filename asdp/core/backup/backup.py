"""Back the store up, from one view of it that holds up no writer."""

from importlib.metadata import version
from pathlib import Path

from sqlalchemy import select

from asdp.core.backup import archive, copying, stores
from asdp.core.backup.archive import Label
from asdp.core.clock import real_now
from asdp.core.errors import Invalid, NotFound
from asdp.core.settings import Settings


def back_up(settings: Settings, path: Path) -> tuple[Label, int]:
    """Gives the number of rows too. Whatever no migration made, such as an administrator's table, is left out."""
    with stores.unmigrated(settings, create=False, work="back up") as (database, where), database.read() as tx:
        stores.take_your_time(tx)
        made_at, revision = real_now(), stores.revision_of(tx)  # The first query fixes the view.
        if revision is None:
            raise NotFound(f"there is no store at {where}")
        wanted, tables = stores.columns_at(revision), stores.tables_in(tx)
        if wanted is None:
            raise Invalid(f"this store has format {revision}, from a newer release of asdp: upgrade asdp to back it up")
        if lost := [
            name for name, own in wanted.items() if name not in tables or set(own) - set(tables[name].c.keys())
        ]:
            raise Invalid(f"the store at {where} is not whole: it lacks all or part of {', '.join(lost)}")
        key_check = tx.scalar(select(tables["installation"].c.key_check))
        label = Label(release=version("asdp"), revision=revision, made_at=made_at, key_check=key_check)
        contents = (
            (copying.heading_of(tx, tables[name], columns), copying.rows_of(tx, tables[name], columns))
            for name, columns in wanted.items()
        )
        return label, archive.write(path, label, contents)
