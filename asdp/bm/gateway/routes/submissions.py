"""The agents' routes for submitting data: EDT's two directories over HTTP, EDT* and EDL."""

from contextlib import closing
from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, PlainTextResponse, Response

from asdp.bm.gateway import repository, service
from asdp.bm.gateway.routes.dependencies import AgentGateway, SubmittingAgent, document_body, read_body
from asdp.bm.rules.data import warnings_for_agent
from asdp.bm.submissions.formats import edl, edt, edt_star
from asdp.bm.submissions.repository.submissions import Channel
from asdp.bm.submissions.schemas import FindingView
from asdp.core.schemas import View, stated_length
from asdp.core.web.bodies import SMALL_BODY

router = APIRouter()

XML = "application/xml"
FileName = Annotated[str, stated_length(64)]
_TEXT = document_body("text/plain")
_FILE = document_body("text/plain", edt.MAX_BYTES)
_DOCUMENT = document_body(XML, edt_star.MAX_BYTES)


class NoticeView(View):
    name: str
    modified: datetime
    size: int


class EdlResultView(View):
    id: int
    notified: datetime
    accepted: bool
    findings: list[FindingView]
    warnings: list[FindingView]


@router.put(
    "/edt/SUBMISSION/{name}", tags=["EDT"], status_code=202, response_class=PlainTextResponse, openapi_extra=_FILE
)
async def submit_file(
    name: FileName, request: Request, agent: SubmittingAgent, gateway: AgentGateway
) -> PlainTextResponse:
    """Submit an EDT file. The reply is its ACK, and its ACC, REJ and WRN files follow in NOTIFICATION."""
    with closing(gateway.begin_file(agent, name)) as upload:
        size = await read_body(request, upload)
        receive = partial(gateway.receive_file, upload, gateway.database.clock.now())
        submission_id, ack = await gateway.run_in_thread(agent, receive, size=size)
    return PlainTextResponse(ack, 202, _location(request, submission_id))


@router.get("/edt/NOTIFICATION", tags=["EDT"])
async def list_notices(agent: SubmittingAgent, gateway: AgentGateway) -> list[NoticeView]:
    """List your ACK, ACC, REJ and WRN files of the last 24 hours, in order of name."""
    notices = await gateway.query(agent, lambda tx: repository.list_notices(tx, agent))
    return [NoticeView.model_validate(notice) for notice in notices.values()]


@router.get("/edt/NOTIFICATION/{name}", tags=["EDT"], response_class=PlainTextResponse)
async def download_notice(name: FileName, agent: SubmittingAgent, gateway: AgentGateway) -> PlainTextResponse:
    """Download an ACK, ACC, REJ or WRN file."""
    name = service.check_file_name(name)
    content = await gateway.query(agent, lambda tx: repository.get_notice(tx, agent, name))
    return PlainTextResponse(content, headers={"X-Content-Type-Options": "nosniff"})


@router.post("/edt-star", tags=["EDT* and EDL"], response_class=Response, openapi_extra=_DOCUMENT)
async def submit_edt_star(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> Response:
    """Submit an EDT* document. The reply is 200 whatever the result, and accepts or rejects each unit by itself.

    The header `Warning-Count` says how many warnings there are to read at `Location`.
    """
    with closing(gateway.begin_message(agent, limit=edt_star.MAX_BYTES)) as upload:
        size = await read_body(request, upload)
        notified = gateway.database.clock.now()

        def receive() -> Response:
            submission_id, prepared = gateway.receive_message(upload, notified, Channel.EDT_STAR, edt_star.validate)
            reply = edt_star.format_reply(prepared.result, notified)
            warnings = {"Warning-Count": str(len(warnings_for_agent(prepared.warnings)))}
            return Response(reply, headers=_location(request, submission_id) | warnings, media_type=XML)

        return await gateway.run_in_thread(agent, receive, size=size)


def _location(request: Request, submission_id: int) -> dict[str, str]:
    """Return the header that says where to read a submission's verdict and warnings."""
    path = request.app.url_path_for("show_submission", submission_id=submission_id)
    return {"Location": request.scope["root_path"] + path}


@router.get("/edt-star.xsd", tags=["EDT* and EDL"], response_class=FileResponse)
async def edt_star_schema() -> FileResponse:
    """Download the XML schema of EDT* submissions and replies. This needs no login."""
    return FileResponse(edt_star.SCHEMA, media_type=XML)


@router.post("/edl", tags=["EDT* and EDL"], openapi_extra=_TEXT)
async def submit_edl(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> EdlResultView:
    """Submit one EDL record. The reply is 200 whether the record is accepted or rejected."""
    with closing(gateway.begin_message(agent, limit=SMALL_BODY)) as upload:
        await read_body(request, upload)
        notified = gateway.database.clock.now()
        receive = partial(gateway.receive_message, upload, notified, Channel.EDL, edl.validate)
        submission_id, prepared = await gateway.run_in_thread(agent, receive)
    findings = [FindingView.model_validate(finding) for finding in prepared.result.findings]
    warnings = [FindingView.model_validate(warning) for warning in warnings_for_agent(prepared.warnings)]
    return EdlResultView(
        id=submission_id, notified=notified, accepted=not findings, findings=findings, warnings=warnings
    )
