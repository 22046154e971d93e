"""CSV imports."""

import asyncio
from typing import Any

from fastapi import APIRouter, Request

from asdp.core.files.imports import ImportKind, import_file
from asdp.core.schemas import View
from asdp.core.web.dependencies import Caller, Db

router = APIRouter(tags=["Imports"])

_A_FILE: dict[str, Any] = {"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}}


class ReportView(View):
    applied: bool
    summary: str
    added: list[str]
    changed: list[str]
    unchanged: int
    notes: list[str]


@router.post("/imports/{subject}", openapi_extra=_A_FILE)
async def import_csv(
    subject: ImportKind, request: Request, database: Db, actor: Caller, dry_run: bool = False
) -> ReportView:
    """The body is the file. It applies whole or not at all, and a 422 names each bad row and column.

    Role: admin; for awards, settlement; and for a forecast, operator.
    """
    actor.require(subject.role)
    content = await request.body()
    report = await asyncio.to_thread(import_file, database, subject, content, dry_run=dry_run, actor=actor.name)
    return ReportView.model_validate(report)
