"""A unit's prevailing data."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Origin, Segment, Steps
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import SubmissionOutcome
from asdp.bm.submissions.schemas import (
    PairView,
    ParameterView,
    RrBidView,
    SegmentView,
    SubmissionDetailView,
    SubmissionLimitsView,
    SubmissionView,
    TimeRange,
)
from asdp.core.db.database import Transaction
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import Db, PageQuery
from asdp.time.span import Span

router = APIRouter()

AsOf = Annotated[Time | None, Query(description="As it stood at this time")]


@router.get("/bm/limits", tags=["BM: prevailing data"])
def show_limits(database: Db) -> SubmissionLimitsView:
    """The times that an EDT file may be about, if it is notified now."""
    now = database.clock.now()
    return SubmissionLimitsView(
        earliest_from=gates.window_end(now), submission_maximum_date=gates.submission_maximum_date(now)
    )


def _profile_route(kind: Level) -> Callable[..., list[SegmentView]]:
    def show(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[SegmentView]:
        return database.query(_profile, name, kind, span, as_of)

    return show


for _kind in Level:
    router.get(
        f"/bm/units/{{name}}/{_kind.lower()}", tags=["BM: prevailing data"], name=f"show_{_kind.lower()}", summary=_kind
    )(_profile_route(_kind))


@router.get("/bm/units/{name}/fpn", tags=["BM: prevailing data"], summary="FPN")
def show_fpn(name: UnitName, database: Db, span: TimeRange) -> list[SegmentView]:
    """The PN of the periods whose gates have closed, and that no file which is still being judged can change."""
    with database.read() as tx:
        known_by = submissions.waiting_since(tx).get(register_repository.get_unit(tx, name).agent, tx.now)
        return _profile(tx, name, Level.PN, span.within(Span(span.start, gates.window_end(known_by))), None)


@router.get("/bm/units/{name}/bod", tags=["BM: prevailing data"])
def show_bid_offer_data(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[PairView]:
    with database.read() as tx:
        sets = unit_data.prevailing_pair_sets(
            tx, span, only=[register_repository.get_unit(tx, name).name], as_of=as_of
        ).get(name, [])
    return [
        PairView(pair_id=number, offer=offer, bid=bid, **dict(_segment(Segment(it.start, mw, it.end, mw, it.origin))))
        for it in sets
        for number, mw, offer, bid in it.pairs
    ]


@router.get("/bm/units/{name}/dynamics", tags=["BM: prevailing data"], response_model_exclude_none=True)
def show_dynamic_parameters(name: UnitName, database: Db, as_of: AsOf = None) -> dict[str, ParameterView]:
    """Those that have been declared over EDL or EDT*. SEL and SIL are profiles."""
    with database.read() as tx:
        own = unit_data.prevailing_dynamics(tx, only=[register_repository.get_unit(tx, name).name], as_of=as_of).get(
            name, {}
        )
    return {
        kind: ParameterView.model_validate(
            (value._asdict() if isinstance(value, Steps) else {"value": value}) | _source(origin)
        )
        for kind, (value, origin) in sorted(own.items())
    }


@router.get("/bm/units/{name}/rr-bids", tags=["BM: prevailing data"])
def show_rr_bids(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[RrBidView]:
    with database.read() as tx:
        bids = unit_data.prevailing_rr_bids(
            tx, span, only=[register_repository.get_unit(tx, name).name], as_of=as_of
        ).get(name, [])
    return [RrBidView.model_validate(each._asdict()) for each in bids]


def _profile(tx: Transaction, name: str, kind: Level, span: Span, as_of: datetime | None) -> list[SegmentView]:
    found = unit_data.prevailing_levels(tx, kind, span, only=[register_repository.get_unit(tx, name).name], as_of=as_of)
    return [_segment(each) for each in found.get(name, [])]


def _segment(segment: Segment) -> SegmentView:
    assert segment.origin
    line = dict(zip(("time_from", "level_from", "time_to", "level_to"), segment, strict=False))
    return SegmentView.model_validate(line | _source(segment.origin))


def _source(origin: Origin) -> dict[str, object]:
    source = "defaulted" if origin.defaulted else "submitted"
    return {"source": source, "notification_time": origin.notified, "submission_id": origin.submission_id}


@router.get("/bm/submissions", tags=["BM: submissions"])
def list_submissions(
    database: Db, page: PageQuery, agent: AgentName | None = None, outcome: SubmissionOutcome | None = None
) -> list[SubmissionView]:
    """Newest first."""
    found = database.query(submissions.list_submissions, page, agent=agent, outcome=outcome)
    return [SubmissionView.model_validate(each) for each in found]


@router.get("/bm/submissions/{submission_id}", tags=["BM: submissions"])
def show_submission(submission_id: Id, database: Db) -> SubmissionDetailView:
    with database.read() as tx:
        summary = asdict(submissions.get_submission(tx, submission_id))
        findings, warnings = ([it._asdict() for it in each] for each in submissions.get_findings(tx, submission_id))
    return SubmissionDetailView.model_validate(summary | {"findings": findings, "warnings": warnings})


@router.get("/bm/submissions/{submission_id}/content", tags=["BM: submissions"], response_class=Response)
def download_submission(submission_id: Id, database: Db) -> Response:
    """Byte for byte as it came."""
    with database.read() as tx:
        content = submissions.get_content(tx, submissions.get_submission(tx, submission_id).id)
    return Response(content, media_type="application/octet-stream")


@router.get("/bm/submissions/{submission_id}/notices", tags=["BM: submissions"])
def show_notices(submission_id: Id, database: Db) -> dict[str, str]:
    """The text of its ACK, ACC and REJ files, by name, even when they have left the agent's directory."""
    with database.read() as tx:
        found = gateway_repository.get_submission_notices(tx, submissions.get_submission(tx, submission_id).id)
    return {name: content.decode(errors="replace") for name, content in found.items()}
