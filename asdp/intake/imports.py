"""Apply a CSV file whole or not at all."""

from contextlib import suppress
from enum import StrEnum

from asdp.core.database import Database
from asdp.intake import contracts_csv, seasons_csv
from asdp.intake.report import Report


class Subject(StrEnum):
    CONTRACTS = "contracts"
    SEASONS = "seasons"


class _Undo(Exception):
    pass


def import_file(database: Database, subject: Subject, content: bytes, *, dry_run: bool, actor: str) -> Report:
    """A dry run does everything and then undoes it, so it finds whatever the real one would."""
    kind = contracts_csv if subject is Subject.CONTRACTS else seasons_csv
    found, notes = kind.read(content)
    with suppress(_Undo), database.write() as tx:
        report: Report = kind.apply(tx, found, notes, actor=actor)
        if dry_run:
            raise _Undo
    report.applied = not dry_run
    return report
