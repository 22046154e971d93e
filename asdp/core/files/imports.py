"""Import a CSV file whole or not at all. Each market lists the kinds of file that it takes."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from hashlib import sha256
from typing import Any

from fastapi import APIRouter, Request

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Database
from asdp.core.files.csv_reader import ImportReport
from asdp.core.schemas import View
from asdp.core.web.dependencies import Caller, Db

_CSV_BODY: dict[str, Any] = {"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}}


@dataclass(frozen=True)
class CsvImport:
    """One kind of file that can be imported."""

    name: str
    role: Role
    """The role that may import it, besides admin."""
    read: Callable[[bytes], tuple[Any, list[str]]]
    """Returns the file's rows, and notes for the report. It needs no database."""
    apply: Callable[..., ImportReport]
    """Takes a transaction, the rows, the notes and `actor`."""


class ImportReportView(View):
    applied: bool
    summary: str
    added: list[str]
    changed: list[str]
    unchanged: int
    notes: list[str]


class _RollBack(Exception):
    pass


def import_file(
    database: Database, kind: CsvImport, content: bytes, *, dry_run: bool, actor: str, only_as: str | None = None
) -> ImportReport:
    """Import a file. A dry run does everything and then rolls back, so it finds whatever a real import would.

    `only_as` is the fingerprint of an earlier dry run. An import that would differ from it becomes a dry run.
    """
    rows, notes = kind.read(content)
    with suppress(_RollBack), database.write() as tx:
        tx.mark_long_running()
        report = kind.apply(tx, rows, notes, actor=actor)
        report.fingerprint = sha256(content + repr((report.added, report.changed)).encode()).hexdigest()
        report.applied = not dry_run and only_as in (None, report.fingerprint)
        if not report.applied:
            raise _RollBack
    return report


def create_import_router(kinds: Mapping[str, CsvImport]) -> APIRouter:
    """Return a router with the one route that imports any of these kinds of file."""
    router = APIRouter(tags=["Imports"])
    names: Any = StrEnum("ImportKind", list(kinds))  # type: ignore[misc]
    roles = "; ".join(f"{kind.role} for {name}" for name, kind in kinds.items())
    description = (
        "Import the CSV file in the request's body, whole or not at all. "
        f"A 422 reply names each bad row and column. Role: {roles}."
    )

    @router.post("/imports/{subject}", openapi_extra=_CSV_BODY, description=description)
    async def import_csv(
        subject: names, request: Request, database: Db, actor: Caller, dry_run: bool = False
    ) -> ImportReportView:
        kind = kinds[subject]
        actor.require(kind.role)
        content = await request.body()
        report = await asyncio.to_thread(import_file, database, kind, content, dry_run=dry_run, actor=actor.name)
        return ImportReportView.model_validate(report)

    return router
