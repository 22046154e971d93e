"""EDT* and EDL, whose verdicts are in their replies. A reply is 200 whatever the verdict."""

from contextlib import closing
from datetime import datetime
from functools import partial

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, Response

from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import LoggedIn, TheGateway
from asdp.bm.submissions.formats import edl, star
from asdp.bm.submissions.repository.submissions import Channel
from asdp.bm.submissions.routes.submissions import FindingView
from asdp.core.schemas import View
from asdp.core.web.bodies import SMALL_BODY

XML = "application/xml"

router = APIRouter(tags=["EDT* and EDL"])


class EdlVerdict(View):
    id: int
    notified: datetime
    accepted: bool
    findings: list[FindingView]


@router.post("/edt-star", response_class=Response, openapi_extra=bodies.documented(XML))
async def submit_edt_star(request: Request, agent: LoggedIn, gateway: TheGateway) -> Response:
    """Units are accepted or rejected one by one."""
    with closing(gateway.begin_message(agent, limit=star.MAX_BYTES)) as upload:
        size, notified = await bodies.read(request, upload), gateway.database.clock.now()

        def take() -> bytes:
            return star.reply(gateway.take_message(upload, notified, Channel.EDT_STAR, star.judge)[1], notified)

        return Response(await gateway.off_loop(agent, take, size=size), media_type=XML)


@router.get("/edt-star.xsd", response_class=FileResponse)
async def edt_star_schema() -> FileResponse:
    """It needs no login."""
    return FileResponse(star.SCHEMA, media_type=XML)


@router.post("/edl", openapi_extra=bodies.documented("text/plain"))
async def submit_edl(request: Request, agent: LoggedIn, gateway: TheGateway) -> EdlVerdict:
    """One record."""
    with closing(gateway.begin_message(agent, limit=SMALL_BODY)) as upload:
        await bodies.read(request, upload)
        notified = gateway.database.clock.now()
        take = partial(gateway.take_message, upload, notified, Channel.EDL, edl.judge)
        submission_id, verdict = await gateway.off_loop(agent, take)
    findings = [FindingView.model_validate(each._asdict()) for each in verdict.findings]
    return EdlVerdict(id=submission_id, notified=notified, accepted=not findings, findings=findings)
