"""The Submissions tab: what trading agents have submitted, and how it was validated."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from typing import Annotated
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from asdp.bm.gateway import service as gateway_service
from asdp.bm.register import service as register_service
from asdp.bm.rules import gates
from asdp.bm.rules.data import SubmissionFinding
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.service import Channel, Submission, SubmissionOutcome
from asdp.console.dependencies import StaffOrAgent
from asdp.console.live_updates import Fragments, fragment
from asdp.console.pages.bm.unit import EXPECTED_LEVELS
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.core.schemas import Id, Text
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import iso

router = APIRouter(prefix="/bm/submissions")

_PAGE_SIZE = 100
_FINDINGS_SHOWN = 1000


class SubmissionSearch(BaseModel):
    agent: Text = ""
    outcome: Text = ""
    before: Id | None = None


@router.get("")
def submissions_page(ctx: StaffOrAgent, search: Annotated[SubmissionSearch, Query()]) -> Response:
    agent = ctx.actor.agent

    def fill(tx: Transaction, live: Fragments) -> None:
        filters = search.model_dump(exclude={"before"})
        wanted = Page(_PAGE_SIZE, search.before)
        if agent:
            submissions = submission_service.list_own_submissions(tx, wanted, agent, outcome=search.outcome)
        else:
            submissions = submission_service.list_submissions(tx, wanted, **filters)
        rows = (fragment(f"submission {submission.id}", "bm.submission_row", submission) for submission in submissions)
        live.put_list("rows", rows)
        live.put("older", "common.older_link", f"bm/submissions?{urlencode(filters)}&", submissions, _PAGE_SIZE)

    def values(tx: Transaction) -> dict[str, object]:
        agents = [] if agent else list(register_service.list_agents(tx))
        return {"search": search, "agents": agents, "outcomes": list(SubmissionOutcome)}

    return page(ctx, "bm/submissions.html", fragments=fill, values=values)


@router.get("/{submission_id}")
def submission_page(submission_id: Id, ctx: StaffOrAgent) -> Response:
    agent = ctx.actor.agent

    def values(tx: Transaction) -> dict[str, object]:
        submission = submission_service.get_submission(tx, submission_id, agent=agent)
        by_unit = defaultdict[str | None, list[SubmissionFinding]](list)
        findings, warnings = submission_service.get_findings(tx, submission_id, for_agent=bool(agent))
        max_per_unit = max(_FINDINGS_SHOWN // (len(submission.rejected) or 1), 1)
        for finding in findings:
            if len(by_unit[finding.unit]) < max_per_unit:
                by_unit[finding.unit].append(finding)
        return {
            "submission": submission,
            "findings": by_unit,
            "unshown": len(findings) - sum(map(len, by_unit.values())),
            "by_rule": Counter(finding.code for finding in findings).most_common(),
            "warnings": warnings[:_FINDINGS_SHOWN],
            "links": _unit_links(tx, submission, agent),
            "notices": list(gateway_service.get_submission_notices(tx, submission_id)),
        }

    return page(ctx, "bm/submission.html", values=values)


@router.get("/{submission_id}/content")
def download_content(submission_id: Id, ctx: StaffOrAgent) -> Response:
    with ctx.database.read() as tx:
        submission = submission_service.get_submission(tx, submission_id, agent=ctx.actor.agent)
        content = submission_service.get_content(tx, submission_id)
    extension = "xml" if submission.channel == Channel.EDT_STAR else "txt"
    return _download(submission.name or f"submission-{submission_id}.{extension}", content)


@router.get("/{submission_id}/notice")
def download_notice(submission_id: Id, ctx: StaffOrAgent, name: Text = "") -> Response:
    with ctx.database.read() as tx:
        submission = submission_service.get_submission(tx, submission_id, agent=ctx.actor.agent)
        content = gateway_service.get_submission_notices(tx, submission.id).get(name)
    if content is None:
        raise NotFound(f"submission {submission_id} has no notification file {name!r}")
    return _download(name, content)


def _unit_links(tx: Transaction, submission: Submission, agent: str | None) -> dict[str, str]:
    """Return a link to each unit as the submission left it, on the first day that it has data for.

    An agent has a link only to a unit that has been its own ever since.
    """
    starts: dict[str, datetime] = {}
    for kind in EXPECTED_LEVELS:
        for name, segments in submission_service.submitted_levels(tx, submission.id, kind).items():
            starts.setdefault(name, segments[0].start)
    if others := set(submission.accepted) - starts.keys():
        for name, start in _bid_starts(tx, submission, others):
            starts.setdefault(name, start)
    days = {name: f"&day={OperationalDay.containing(start)}" for name, start in starts.items()}
    named = register_service.list_visible_units(tx, agent).keys() & {*submission.accepted, *submission.rejected}
    if agent:
        named -= {
            name for name, at in register_service.list_transfer_times(tx, agent).items() if at > submission.notified
        }
    return {name: f"bm/units/{name}?as_of={iso(submission.notified)}{days.get(name, '')}" for name in named}


def _bid_starts(tx: Transaction, submission: Submission, names: Collection[str]) -> Iterator[tuple[str, datetime]]:
    """Yield where a submission's bid-offer data and Replacement Reserve bids start, for each of these units.

    A Replacement Reserve bid does not say where it came from, so the submission's are those that were new with it.
    """
    notified = submission.notified
    ahead = Span(notified, gates.submission_maximum_date(notified))
    for name, sets in submission_service.prevailing_pair_sets(tx, ahead, only=names, as_of=notified).items():
        yield from (
            (name, pairs.start) for pairs in sets if pairs.origin and pairs.origin.submission_id == submission.id
        )
    before = submission_service.prevailing_rr_bids(tx, ahead, only=names, as_of=notified - timedelta.resolution)
    for name, bids in submission_service.prevailing_rr_bids(tx, ahead, only=names, as_of=notified).items():
        known = set(before.get(name, ()))
        yield from ((name, bid.start) for bid in bids if bid not in known)


def _download(name: str, content: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
    return Response(content, media_type="application/octet-stream", headers=headers)
