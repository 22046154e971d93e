"""What agents have submitted, and the verdicts."""

from dataclasses import asdict
from datetime import datetime

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.bm.gateway.repository import notices
from asdp.bm.register.schemas import AgentName
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel, Outcome
from asdp.core.schemas import Id, View
from asdp.core.web.dependencies import Db, PageQuery

router = APIRouter(prefix="/bm/submissions", tags=["BM: submissions"])


class SubmissionView(View):
    id: int
    agent: str
    channel: Channel
    name: str
    notified: datetime
    size: int
    outcome: Outcome
    judged: datetime | None
    accepted: list[str]
    rejected: list[str]
    finding_count: int
    warning_count: int


class FindingView(View):
    code: str
    why: str
    unit: str | None
    line: int | None
    record: str


class VerdictView(SubmissionView):
    findings: list[FindingView]
    warnings: list[FindingView] = Field(description="These reject nothing, and the agent is not told of them")


@router.get("")
def list_submissions(
    database: Db, page: PageQuery, agent: AgentName | None = None, outcome: Outcome | None = None
) -> list[SubmissionView]:
    """Newest first."""
    found = database.query(submissions.history, page, agent=agent, outcome=outcome)
    return [SubmissionView.model_validate(each) for each in found]


@router.get("/{submission_id}")
def show_submission(submission_id: Id, database: Db) -> VerdictView:
    with database.read() as tx:
        summary = asdict(submissions.get(tx, submission_id))
        findings, warnings = ([it._asdict() for it in each] for each in submissions.findings(tx, submission_id))
    return VerdictView.model_validate(summary | {"findings": findings, "warnings": warnings})


@router.get("/{submission_id}/content", response_class=Response)
def download_submission(submission_id: Id, database: Db) -> Response:
    """Byte for byte as it came."""
    with database.read() as tx:
        content = submissions.content(tx, submissions.get(tx, submission_id).id)
    return Response(content, media_type="application/octet-stream")


@router.get("/{submission_id}/notices")
def show_notices(submission_id: Id, database: Db) -> dict[str, str]:
    """The text of its ACK, ACC and REJ files, by name, even when they have left the agent's directory."""
    with database.read() as tx:
        found = notices.of_submission(tx, submissions.get(tx, submission_id).id)
    return {name: content.decode(errors="replace") for name, content in found.items()}
