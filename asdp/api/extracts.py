"""Extracts."""

from collections.abc import AsyncIterator, Generator
from typing import Annotated

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse
from starlette.concurrency import iterate_in_threadpool

from asdp.api.context import Settlement, Store
from asdp.core.values import Day
from asdp.settlement import extracts
from asdp.settlement.formats import Format, written

router = APIRouter(tags=["Extracts"])


@router.get("/extracts/{name}", response_class=StreamingResponse)
async def extract(
    name: Annotated[str, Path(description=", ".join(extracts.EXTRACTS))],
    first: Annotated[Day, Query(alias="from")],
    last: Annotated[Day, Query(alias="to")],
    store: Store,
    _: Settlement,
    form: Annotated[Format, Query(alias="format")] = Format.CSV,
) -> StreamingResponse:
    """Dates are settlement dates, and both are included. Role: settlement."""
    pieces = written(store, extracts.named(name), extracts.settlement_dates(first, last), form)
    return StreamingResponse(
        _closing(pieces),
        media_type="text/csv" if form is Format.CSV else "application/json",
        headers={"Content-Disposition": f'attachment; filename="{name}_{first}_{last}.{form}"'},
    )


async def _closing(pieces: Generator[str]) -> AsyncIterator[str]:
    """A caller that hangs up must not leave its transaction open."""
    try:
        async for piece in iterate_in_threadpool(pieces):
            yield piece
    finally:
        pieces.close()
