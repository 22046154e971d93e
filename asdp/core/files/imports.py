"""Import a CSV file whole or not at all. Each market lists the kinds of file that it takes."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from asdp.core.auth.permissions import Role
from asdp.core.concurrency.tasks import batched
from asdp.core.db import staging
from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.db.staging import Plan
from asdp.core.files.csv_reader import ImportReport


@dataclass(frozen=True, kw_only=True)
class CsvImport:
    """One kind of file that can be imported."""

    name: str
    role: Role
    """The role that may import it, besides admin."""
    read: Callable[[bytes], tuple[Any, list[str]]]
    """Returns the file's rows, and notes for the report. It needs no database."""
    plan: Callable[..., tuple[ImportReport, Plan | None]]
    """Takes a read-only transaction, the rows, the notes and `actor`. The plan is None if nothing would change."""
    reads: Collection[str] = ()
    """The topics that the plan relies on, as `staging.count_change` names them."""
    follow_up: FollowUp | None = None


def import_file(
    database: Database, kind: CsvImport, content: bytes, *, dry_run: bool, actor: str, only_as: str | None = None
) -> ImportReport:
    """Import a file. A dry run makes the same plan, so it finds whatever a real import would, and takes no lock.

    `only_as` is the fingerprint of an earlier dry run. An import that would differ from it becomes a dry run.
    """
    rows, notes = kind.read(content)

    def make_plan(tx: Transaction) -> tuple[ImportReport, Plan | None]:
        report, plan = kind.plan(tx, rows, list(notes), actor=actor)
        report.fingerprint = _fingerprint(content, report.added, report.changed)
        report.applied = not dry_run and only_as in (None, report.fingerprint)
        return report, plan if report.applied else None

    return database.query(make_plan)[0] if dry_run else staging.save(database, make_plan, kind.reads)


def _fingerprint(content: bytes, added: Sequence[str], changed: Sequence[str]) -> str:
    digest = sha256(content)
    for lines in batched([*added, "", *changed], 5000):
        digest.update("\n".join(["", *lines]).encode())
    return digest.hexdigest()
