"""Extracts."""

from typing import Annotated

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse

from asdp.api.context import Caller, Store, holding
from asdp.core.roles import Role
from asdp.core.values import Day, Id, Name
from asdp.settlement.extracts import EXTRACTS, Format, download
from asdp.settlement.selection import Selection

router = APIRouter(tags=["Extracts"], dependencies=[holding(Role.SETTLEMENT, Role.PROVIDER)])


@router.get("/extracts/{name}", response_class=StreamingResponse)
async def extract(
    name: Annotated[str, Path(description=", ".join(EXTRACTS))],
    first: Annotated[Day, Query(alias="from")],
    last: Annotated[Day, Query(alias="to")],
    store: Store,
    actor: Caller,
    form: Annotated[Format, Query(alias="format")] = Format.CSV,
    contract: Name | None = None,
    provider: Name | None = None,
    run: Annotated[Id | None, Query(description="The figures that this run froze")] = None,
    final: Annotated[bool, Query(description="Refuse with 409 `provisional` while metering files are owed")] = False,
) -> StreamingResponse:
    """Dates are settlement dates, and both are included. Role: settlement, or provider for its own rows."""
    selection = Selection(first, last, contract, actor.confined(provider), run)
    return download(store, name, selection, form, final=final, caller=actor.name)
