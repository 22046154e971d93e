"""The API for importing CSV files."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from asdp.core.files.imports import CsvImport, import_file
from asdp.core.schemas import View
from asdp.core.web.bodies import MAX_IMPORT
from asdp.core.web.dependencies import Caller, Db

_CSV = {"text/csv": {"schema": {"type": "string", "maxLength": MAX_IMPORT}}}
_CSV_BODY = {"requestBody": {"required": True, "content": _CSV}}


class ImportReportView(View):
    applied: bool
    summary: str
    added: list[str]
    changed: list[str]
    unchanged: int
    notes: list[str]


def create_import_router(kinds: Mapping[str, CsvImport]) -> APIRouter:
    """Return a router with the one route that imports any of these kinds of file."""
    router = APIRouter(tags=["Imports"])
    names: Any = StrEnum("ImportKind", list(kinds))  # type: ignore[misc]
    roles = "; ".join(f"{kind.role} for {name}" for name, kind in kinds.items())
    description = (
        "Import the CSV file in the request's body, whole or not at all. "
        f"A 422 reply names each bad row and column. Role: {roles}."
    )

    @router.post(
        "/imports/{subject}", response_model=ImportReportView, openapi_extra=_CSV_BODY, description=description
    )
    async def import_csv(
        subject: names, request: Request, database: Db, actor: Caller, dry_run: bool = False
    ) -> Response:
        kind = kinds[subject]
        actor.require(kind.role)
        content = await request.body()

        def respond() -> Response:
            report = import_file(database, kind, content, dry_run=dry_run, actor=actor.name)
            return Response(ImportReportView.model_validate(report).model_dump_json(), media_type="application/json")

        return await run_in_threadpool(respond)  # It may wait for other imports, and asyncio has few threads.

    return router
