"""Extracts."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.core.auth.roles import Role
from asdp.core.web.dependencies import Caller, Db, require_role
from asdp.core.web.values import Body, Day, Id, Name
from asdp.stor.settlement.extracts import EXTRACTS, Format, download
from asdp.stor.settlement.selection import Selection

router = APIRouter(tags=["Extracts"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])


class Wanted(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    format: Format = Format.CSV
    contract: Name | None = None
    provider: Name | None = None
    run: Id | Literal["latest"] | None = Field(default=None, description="The figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")


@router.get("/extracts/{name}", response_class=StreamingResponse)
async def extract(
    name: Annotated[str, Path(description=", ".join(EXTRACTS))],
    wanted: Annotated[Wanted, Query()],
    database: Db,
    actor: Caller,
) -> StreamingResponse:
    """Dates are settlement dates, and both are included. Role: settlement, or provider for its own rows."""
    selection = Selection(wanted.first, wanted.last, wanted.contract, actor.confined(wanted.provider), wanted.run)
    return download(database, name, selection, wanted.format, final=wanted.final, caller=actor)
