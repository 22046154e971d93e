"""EDT's two directories, over HTTP."""

from contextlib import closing
from datetime import datetime
from functools import partial

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, PlainTextResponse, Response

from asdp.bm.gateway import repository, service
from asdp.bm.gateway.routes import dependencies
from asdp.bm.gateway.routes.dependencies import AgentGateway, SubmittingAgent
from asdp.bm.submissions.formats import edl, edt_star
from asdp.bm.submissions.repository.submissions import Channel
from asdp.bm.submissions.schemas import FindingView
from asdp.core.schemas import View
from asdp.core.web.bodies import SMALL_BODY

router = APIRouter()


class NoticeView(View):
    name: str
    modified: datetime
    size: int


@router.put(
    "/edt/SUBMISSION/{name}",
    tags=["EDT"],
    status_code=202,
    response_class=PlainTextResponse,
    openapi_extra=dependencies.document_body("text/plain"),
)
async def submit_file(name: str, request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> PlainTextResponse:
    """The reply is its ACK. Its ACC and REJ files follow in NOTIFICATION."""
    with closing(gateway.begin_file(agent, name)) as upload:
        size = await dependencies.read_body(request, upload)
        take = partial(gateway.take_file, upload, gateway.database.clock.now())
        return PlainTextResponse(await gateway.off_loop(agent, take, size=size), 202)


@router.get("/edt/NOTIFICATION", tags=["EDT"])
async def list_notices(agent: SubmittingAgent, gateway: AgentGateway) -> list[NoticeView]:
    """Those of the last 24 hours, in order of name."""
    found = await gateway.off_loop(agent, partial(gateway.database.query, repository.list_notices, agent))
    return [NoticeView.model_validate(each._asdict()) for each in found.values()]


@router.get("/edt/NOTIFICATION/{name}", tags=["EDT"], response_class=PlainTextResponse)
async def download_notice(name: str, agent: SubmittingAgent, gateway: AgentGateway) -> PlainTextResponse:
    read = partial(gateway.database.query, repository.get_notice, agent, service.check_file_name(name))
    return PlainTextResponse(await gateway.off_loop(agent, read), headers={"X-Content-Type-Options": "nosniff"})


XML = "application/xml"


class EdlResultView(View):
    id: int
    notified: datetime
    accepted: bool
    findings: list[FindingView]


@router.post("/edt-star", tags=["EDT* and EDL"], response_class=Response, openapi_extra=dependencies.document_body(XML))
async def submit_edt_star(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> Response:
    """Units are accepted or rejected one by one."""
    with closing(gateway.begin_message(agent, limit=edt_star.MAX_BYTES)) as upload:
        size, notified = await dependencies.read_body(request, upload), gateway.database.clock.now()

        def take() -> bytes:
            return edt_star.format_reply(
                gateway.take_message(upload, notified, Channel.EDT_STAR, edt_star.validate)[1], notified
            )

        return Response(await gateway.off_loop(agent, take, size=size), media_type=XML)


@router.get("/edt-star.xsd", tags=["EDT* and EDL"], response_class=FileResponse)
async def edt_star_schema() -> FileResponse:
    """It needs no login."""
    return FileResponse(edt_star.SCHEMA, media_type=XML)


@router.post("/edl", tags=["EDT* and EDL"], openapi_extra=dependencies.document_body("text/plain"))
async def submit_edl(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> EdlResultView:
    """One record."""
    with closing(gateway.begin_message(agent, limit=SMALL_BODY)) as upload:
        await dependencies.read_body(request, upload)
        notified = gateway.database.clock.now()
        take = partial(gateway.take_message, upload, notified, Channel.EDL, edl.validate)
        submission_id, verdict = await gateway.off_loop(agent, take)
    findings = [FindingView.model_validate(each._asdict()) for each in verdict.findings]
    return EdlResultView(id=submission_id, notified=notified, accepted=not findings, findings=findings)
