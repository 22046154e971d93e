"""The API for downloading any market's extracts."""

from dataclasses import replace
from typing import Annotated, Literal
from urllib.parse import quote

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Database
from asdp.core.errors import Forbidden
from asdp.core.files.extracts import ExtractFormat, Extracts, ExtractScope, Origin, write_extract
from asdp.core.schemas import Body, Day, Id, Name
from asdp.core.web.bodies import Download
from asdp.core.web.dependencies import Caller, Db, require_role

_MEDIA_TYPES = {
    ExtractFormat.CSV: "text/csv",
    ExtractFormat.JSON: "application/json",
    ExtractFormat.PARQUET: "application/vnd.apache.parquet",
}


class OwnExtractQuery(Body):
    """The options that do not depend on who is asking."""

    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    format: ExtractFormat = ExtractFormat.CSV
    run: Id | Literal["latest"] | None = Field(default=None, description="Return the figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while a figure awaits something")
    cursor: Name | None = Field(
        default=None, description="Return only what has changed. Give `start`, or the last reply's `Extract-Cursor`"
    )
    unit: Name | None = None


class ExtractQuery(OwnExtractQuery):
    contract: Name | None = None
    provider: Name | None = None
    agent: Name | None = None


def create_extract_router(extracts: Extracts) -> APIRouter:
    """Return a router with the one route that downloads any of these extracts."""
    router = APIRouter(tags=["Extracts"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])

    @router.get("/extracts/{name}", response_class=StreamingResponse)
    async def extract(
        name: Annotated[str, Path(max_length=64, description=", ".join(extracts))],
        query: Annotated[ExtractQuery, Query()],
        database: Db,
        actor: Caller,
    ) -> StreamingResponse:
        """Download an extract for a range of settlement dates, with both ends included.

        The header `Extract-Run` gives its run, or `live`. Role: settlement, or provider for its own rows.
        """
        provider = actor.visible_provider(query.provider)
        scope = ExtractScope(query.first, query.last, query.contract, provider, query.run, query.final)
        scope = replace(scope, agent=query.agent, unit=query.unit)
        return download(database, extracts, name, scope, query.format, caller=actor, cursor=query.cursor)

    return router


def download(
    database: Database,
    extracts: Extracts,
    name: str,
    scope: ExtractScope,
    form: ExtractFormat,
    *,
    caller: Actor,
    cursor: str | None = None,
) -> Download:
    """Return the HTTP response that streams an extract."""
    party = "agent" if caller.agent else "provider"
    if caller.party and name in extracts and party not in extracts[name].filters:
        raise Forbidden(f"the extract {name} is not open to {party}s")
    if caller.agent:
        scope = replace(scope, agent=caller.agent)

    def add_headers(origin: Origin) -> None:
        file = f"{name}_{scope.first}_{scope.last}" + ("" if scope.run is None else f"_run{origin.run}")
        response.headers["Content-Disposition"] = f'attachment; filename="{quote(file)}.{form}"'
        response.headers["Extract-Run"] = origin.run
        if origin.cursor:
            response.headers["Extract-Cursor"] = origin.cursor

    who, scope = caller.party or caller.name, replace(scope, hide_staff=bool(caller.party))
    chunks = write_extract(database, extracts, name, scope, form, cursor=cursor, caller=who, on_start=add_headers)
    response = Download(chunks, caller=who, media_type=_MEDIA_TYPES[form])
    return response
