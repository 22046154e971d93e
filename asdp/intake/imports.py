"""Apply a CSV file whole or not at all."""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from functools import partial

from asdp.core.database import Database, Transaction
from asdp.intake import contracts_csv, seasons_csv
from asdp.intake.report import Report


class Subject(StrEnum):
    CONTRACTS = "contracts"
    SEASONS = "seasons"


class _Undo(Exception):
    pass


def import_file(database: Database, subject: Subject, content: bytes, *, dry_run: bool, actor: str) -> Report:
    """A dry run does everything and then undoes it, so it finds whatever the real one would."""
    apply: Callable[[Transaction], Report]
    if subject is Subject.CONTRACTS:
        apply = partial(contracts_csv.apply, rows=contracts_csv.read(content), actor=actor)
    else:
        apply = partial(seasons_csv.apply, parsed=seasons_csv.read(content), actor=actor)
    with suppress(_Undo), database.write() as tx:
        report = apply(tx)
        if dry_run:
            raise _Undo
    report.applied = not dry_run
    return report
