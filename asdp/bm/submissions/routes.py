"""The routes for units' prevailing data, and for the submissions that it came from. Staff and agents share them."""

from dataclasses import asdict
from enum import Enum
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.readers import STAFF_READER, Reader
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Origin, Segment, Steps, SubmissionOutcome
from asdp.bm.submissions.repository import submissions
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
from asdp.bm.submissions.unit_reader import UnitReader
from asdp.core.concurrency.priority import giving_way
from asdp.core.db.database import Transaction
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import Db, PageQuery
from asdp.time.span import Span

AsOf = Annotated[Time | None, Query(description="Return the data as it stood at this time")]
Tags = list[str | Enum]


def create_data_router(caller: Any, tags: Tags) -> APIRouter:
    """Return the routes for prevailing data. `caller` is the dependency that gives them their `Reader`."""
    router = APIRouter(tags=tags)

    @router.get("/limits", response_model=SubmissionLimitsView)
    async def show_limits(reader: Reader = caller) -> Response:
        """Return the earliest and latest times that an EDT file may cover, if it is notified now."""
        return await reader.json(
            lambda tx: SubmissionLimitsView(
                earliest_from=gates.window_end(tx.now), submission_maximum_date=gates.submission_maximum_date(tx.now)
            )
        )

    for kind in Level:
        _add_profile_route(router, caller, kind)

    @router.get("/units/{name}/fpn", summary="FPN", response_model=list[SegmentView])
    async def show_fpn(name: UnitName, span: TimeRange, reader: Reader = caller) -> Response:
        """Return a unit's Final Physical Notification.

        This is its PN for the periods whose gates have closed, and that no file awaiting validation can change.
        """
        return await reader.json(lambda tx: _segment_views(UnitReader(tx, name, agent=reader.agent).fpn(span)))

    @router.get("/units/{name}/bod", response_model=list[PairView])
    async def show_bid_offer_data(
        name: UnitName, span: TimeRange, as_of: AsOf = None, reader: Reader = caller
    ) -> Response:
        """Return a unit's prevailing bid-offer pairs."""
        return await reader.json(lambda tx: _pair_views(UnitReader(tx, name, agent=reader.agent, as_of=as_of), span))

    @router.get("/units/{name}/dynamics", response_model=dict[str, ParameterView])
    async def show_dynamic_parameters(name: UnitName, as_of: AsOf = None, reader: Reader = caller) -> Response:
        """Return the dynamic parameters that a unit has declared by EDL or EDT*. SEL and SIL have their own routes."""
        return await reader.json(
            lambda tx: _parameter_views(UnitReader(tx, name, agent=reader.agent, as_of=as_of)), exclude_none=True
        )

    @router.get("/units/{name}/rr-bids", response_model=list[RrBidView])
    async def show_rr_bids(name: UnitName, span: TimeRange, as_of: AsOf = None, reader: Reader = caller) -> Response:
        """Return a unit's prevailing Replacement Reserve bids."""

        def read(tx: Transaction) -> list[RrBidView]:
            bids = UnitReader(tx, name, agent=reader.agent, as_of=as_of).rr_bids(span)
            return [RrBidView.model_validate(bid) for bid in giving_way(bids)]

        return await reader.json(read)

    return router


def _add_profile_route(router: APIRouter, caller: Any, kind: Level) -> None:
    path, name = f"/units/{{name}}/{kind.lower()}", f"show_{kind.lower()}"

    @router.get(path, name=name, summary=kind, response_model=list[SegmentView])
    async def show(name: UnitName, span: TimeRange, as_of: AsOf = None, reader: Reader = caller) -> Response:
        """Return a unit's prevailing profile of this kind."""
        return await reader.json(
            lambda tx: _segment_views(UnitReader(tx, name, agent=reader.agent, as_of=as_of).levels(kind, span))
        )


def _pair_views(unit: UnitReader, span: Span) -> list[PairView]:
    return [
        PairView(pair_id=number, offer=offer, bid=bid, **_segment_fields(Segment(start, mw, end, mw, origin)))
        for start, end, pairs, origin in giving_way(unit.pair_sets(span))
        for number, mw, offer, bid in pairs
    ]


def _parameter_views(unit: UnitReader) -> dict[str, ParameterView]:
    return {
        kind: ParameterView.model_validate(
            (value._asdict() if isinstance(value, Steps) else {"value": value}) | _origin_fields(origin)
        )
        for kind, (value, origin) in sorted(unit.dynamics().items())
    }


def _segment_views(segments: list[Segment]) -> list[SegmentView]:
    return [SegmentView(**_segment_fields(segment)) for segment in giving_way(segments)]


def _segment_fields(segment: Segment) -> dict[str, Any]:
    assert segment.origin
    line = dict(zip(("time_from", "level_from", "time_to", "level_to"), segment, strict=False))
    return line | _origin_fields(segment.origin)


def _origin_fields(origin: Origin) -> dict[str, object]:
    source = "defaulted" if origin.defaulted else "submitted"
    return {"source": source, "notification_time": origin.notified, "submission_id": origin.submission_id or None}


def create_submission_router(caller: Any, tags: Tags) -> APIRouter:
    """Return the routes for one submission. See `create_data_router`."""
    router = APIRouter(prefix="/submissions/{submission_id}", tags=tags)

    @router.get("", response_model=SubmissionDetailView)
    async def show_submission(submission_id: Id, reader: Reader = caller) -> Response:
        """Return a submission, with its findings and warnings."""
        return await reader.json(lambda tx: load_detail_view(tx, submission_id, agent=reader.agent))

    @router.get("/content", response_class=Response)
    async def download_submission(submission_id: Id, reader: Reader = caller) -> Response:
        """Download a submission, byte for byte as it was received."""

        def download(tx: Transaction) -> Response:
            content = submissions.get_content(tx, submissions.get_submission(tx, submission_id, agent=reader.agent).id)
            return Response(content, media_type="application/octet-stream")

        return await reader.respond(download)

    @router.get("/notices", response_model=dict[str, str])
    async def show_notices(submission_id: Id, reader: Reader = caller) -> Response:
        """Return the text of a submission's ACK, ACC, REJ and WRN files by name, however old they are."""

        def read(tx: Transaction) -> dict[str, str]:
            submission = submissions.get_submission(tx, submission_id, agent=reader.agent)
            notices = gateway_repository.get_submission_notices(tx, submission.id)
            return {name: content.decode(errors="replace") for name, content in notices.items()}

        return await reader.json(read)

    return router


def load_detail_view(tx: Transaction, submission_id: int, *, agent: str | None = None) -> SubmissionDetailView:
    summary = asdict(submissions.get_submission(tx, submission_id, agent=agent))
    findings, warnings = submissions.get_findings(tx, submission_id, for_agent=agent is not None)
    return SubmissionDetailView.model_validate(summary | {"findings": findings, "warnings": warnings})


_SUBMISSIONS: Tags = ["BM: submissions"]
router = APIRouter(prefix="/bm")
router.include_router(create_data_router(STAFF_READER, ["BM: prevailing data"]))


@router.get("/submissions", tags=_SUBMISSIONS)
def list_submissions(
    database: Db, page: PageQuery, agent: AgentName | None = None, outcome: SubmissionOutcome | None = None
) -> list[SubmissionView]:
    """List submissions, newest first."""
    listed = database.query(submissions.list_submissions, page, agent=agent, outcome=outcome)
    return [SubmissionView.model_validate(submission) for submission in listed]


router.include_router(create_submission_router(STAFF_READER, _SUBMISSIONS))
