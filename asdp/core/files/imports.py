"""Apply a CSV file whole or not at all."""

from contextlib import suppress
from enum import StrEnum
from hashlib import sha256

from asdp.bm.margin import csv_import
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Database
from asdp.core.files.csv_reader import ImportReport
from asdp.stor.awards import csv_import as award_csv_import
from asdp.stor.calendar import csv_import as calendar_csv_import
from asdp.stor.contracts import csv_import as contract_csv_import


class ImportKind(StrEnum):
    CONTRACTS = "contracts"
    SEASONS = "seasons"
    AWARDS = "awards"
    FORECAST = "forecast"

    @property
    def role(self) -> Role:
        """Who may import it."""
        return {ImportKind.AWARDS: Role.SETTLEMENT, ImportKind.FORECAST: Role.OPERATOR}.get(self, Role.ADMIN)


_READERS = {
    ImportKind.CONTRACTS: contract_csv_import,
    ImportKind.SEASONS: calendar_csv_import,
    ImportKind.AWARDS: award_csv_import,
    ImportKind.FORECAST: csv_import,
}


class _Undo(Exception):
    pass


def import_file(
    database: Database, subject: ImportKind, content: bytes, *, dry_run: bool, actor: str, only_as: str | None = None
) -> ImportReport:
    """Import a file. A dry run does everything and then undoes it, so it finds whatever the real one would.

    `only_as` is the fingerprint of an earlier dry run. An import that would differ from it becomes a dry run.
    """
    kind = _READERS[subject]
    found, notes = kind.read(content)
    with suppress(_Undo), database.write() as tx:
        tx.mark_long_running()
        report: ImportReport = kind.apply(tx, found, notes, actor=actor)
        report.fingerprint = sha256(content + repr((report.added, report.changed)).encode()).hexdigest()
        report.applied = not dry_run and only_as in (None, report.fingerprint)
        if not report.applied:
            raise _Undo
    return report
