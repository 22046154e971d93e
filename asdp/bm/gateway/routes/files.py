"""EDT's two directories, over HTTP."""

from contextlib import closing
from datetime import datetime
from functools import partial

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from asdp.bm.gateway import exchange
from asdp.bm.gateway.repository import notices
from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import LoggedIn, TheGateway
from asdp.core.schemas import View

router = APIRouter(prefix="/edt", tags=["EDT"])


class NoticeView(View):
    name: str
    modified: datetime
    size: int


@router.put(
    "/SUBMISSION/{name}",
    status_code=202,
    response_class=PlainTextResponse,
    openapi_extra=bodies.documented("text/plain"),
)
async def submit_file(name: str, request: Request, agent: LoggedIn, gateway: TheGateway) -> PlainTextResponse:
    """The reply is its ACK. Its ACC and REJ files follow in NOTIFICATION."""
    with closing(gateway.begin_file(agent, name)) as upload:
        size = await bodies.read(request, upload)
        take = partial(gateway.take_file, upload, gateway.database.clock.now())
        return PlainTextResponse(await gateway.off_loop(agent, take, size=size), 202)


@router.get("/NOTIFICATION")
async def list_notices(agent: LoggedIn, gateway: TheGateway) -> list[NoticeView]:
    """Those of the last 24 hours, in order of name."""
    found = await gateway.off_loop(agent, partial(gateway.database.query, notices.listed, agent))
    return [NoticeView.model_validate(each._asdict()) for each in found.values()]


@router.get("/NOTIFICATION/{name}", response_class=PlainTextResponse)
async def download_notice(name: str, agent: LoggedIn, gateway: TheGateway) -> PlainTextResponse:
    read = partial(gateway.database.query, notices.content, agent, exchange.file_name(name))
    return PlainTextResponse(await gateway.off_loop(agent, read), headers={"X-Content-Type-Options": "nosniff"})
