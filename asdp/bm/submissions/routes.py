"""The staff API for units' prevailing data, and for the submissions that it came from."""

from dataclasses import asdict
from datetime import datetime
from enum import Enum
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Origin, Segment, Steps, SubmissionOutcome
from asdp.bm.submissions.repository import submissions, unit_data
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

router = APIRouter(prefix="/bm")

_DATA: list[str | Enum] = ["BM: prevailing data"]
_SUBMISSIONS: list[str | Enum] = ["BM: submissions"]

AsOf = Annotated[Time | None, Query(description="Return the data as it stood at this time")]


@router.get("/limits", tags=_DATA)
def show_limits(database: Db) -> SubmissionLimitsView:
    """Return the earliest and latest times that an EDT file may cover, if it is notified now."""
    now = database.clock.now()
    return SubmissionLimitsView(
        earliest_from=gates.window_end(now), submission_maximum_date=gates.submission_maximum_date(now)
    )


def _add_profile_route(kind: Level) -> None:
    @router.get(f"/units/{{name}}/{kind.lower()}", tags=_DATA, name=f"show_{kind.lower()}", summary=kind)
    def show(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[SegmentView]:
        """Return a unit's prevailing profile of this kind."""
        return database.query(_read_profile, name, kind, span, as_of)


for _kind in Level:
    _add_profile_route(_kind)


@router.get("/units/{name}/fpn", tags=_DATA, summary="FPN")
def show_fpn(name: UnitName, database: Db, span: TimeRange) -> list[SegmentView]:
    """Return a unit's Final Physical Notification.

    This is its PN for the periods whose gates have closed, and that no file awaiting validation can change.
    """
    with database.read() as tx:
        known_by = submissions.waiting_since(tx).get(register_repository.get_unit(tx, name).agent, tx.now)
        return _read_profile(tx, name, Level.PN, span.within(Span(span.start, gates.window_end(known_by))), None)


@router.get("/units/{name}/bod", tags=_DATA)
def show_bid_offer_data(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[PairView]:
    """Return a unit's prevailing bid-offer pairs."""
    with database.read() as tx:
        sets = unit_data.prevailing_pair_sets(tx, span, only=_only(tx, name), as_of=as_of).get(name, [])
    return [
        PairView(pair_id=number, offer=offer, bid=bid, **dict(_segment_view(Segment(start, mw, end, mw, origin))))
        for start, end, pairs, origin in sets
        for number, mw, offer, bid in pairs
    ]


@router.get("/units/{name}/dynamics", tags=_DATA, response_model_exclude_none=True)
def show_dynamic_parameters(name: UnitName, database: Db, as_of: AsOf = None) -> dict[str, ParameterView]:
    """Return the dynamic parameters that a unit has declared by EDL or EDT*. SEL and SIL have their own routes."""
    with database.read() as tx:
        parameters = unit_data.prevailing_dynamics(tx, only=_only(tx, name), as_of=as_of).get(name, {})
    return {
        kind: ParameterView.model_validate(
            (value._asdict() if isinstance(value, Steps) else {"value": value}) | _origin_fields(origin)
        )
        for kind, (value, origin) in sorted(parameters.items())
    }


@router.get("/units/{name}/rr-bids", tags=_DATA)
def show_rr_bids(name: UnitName, database: Db, span: TimeRange, as_of: AsOf = None) -> list[RrBidView]:
    """Return a unit's prevailing Replacement Reserve bids."""
    with database.read() as tx:
        bids = unit_data.prevailing_rr_bids(tx, span, only=_only(tx, name), as_of=as_of).get(name, [])
    return [RrBidView.model_validate(bid) for bid in bids]


def _only(tx: Transaction, name: str) -> list[str]:
    """Return the filter for one unit. Raise `NotFound` if there is no such unit."""
    return [register_repository.get_unit(tx, name).name]


def _read_profile(tx: Transaction, name: str, kind: Level, span: Span, as_of: datetime | None) -> list[SegmentView]:
    profiles = unit_data.prevailing_levels(tx, kind, span, only=_only(tx, name), as_of=as_of)
    return [_segment_view(segment) for segment in profiles.get(name, [])]


def _segment_view(segment: Segment) -> SegmentView:
    assert segment.origin
    line = dict(zip(("time_from", "level_from", "time_to", "level_to"), segment, strict=False))
    return SegmentView.model_validate(line | _origin_fields(segment.origin))


def _origin_fields(origin: Origin) -> dict[str, object]:
    source = "defaulted" if origin.defaulted else "submitted"
    return {"source": source, "notification_time": origin.notified, "submission_id": origin.submission_id}


@router.get("/submissions", tags=_SUBMISSIONS)
def list_submissions(
    database: Db, page: PageQuery, agent: AgentName | None = None, outcome: SubmissionOutcome | None = None
) -> list[SubmissionView]:
    """List submissions, newest first."""
    listed = database.query(submissions.list_submissions, page, agent=agent, outcome=outcome)
    return [SubmissionView.model_validate(submission) for submission in listed]


@router.get("/submissions/{submission_id}", tags=_SUBMISSIONS)
def show_submission(submission_id: Id, database: Db) -> SubmissionDetailView:
    """Return a submission, with its findings and warnings."""
    with database.read() as tx:
        summary = asdict(submissions.get_submission(tx, submission_id))
        findings, warnings = submissions.get_findings(tx, submission_id)
    return SubmissionDetailView.model_validate(summary | {"findings": findings, "warnings": warnings})


@router.get("/submissions/{submission_id}/content", tags=_SUBMISSIONS, response_class=Response)
def download_submission(submission_id: Id, database: Db) -> Response:
    """Download a submission, byte for byte as it was received."""
    with database.read() as tx:
        content = submissions.get_content(tx, submissions.get_submission(tx, submission_id).id)
    return Response(content, media_type="application/octet-stream")


@router.get("/submissions/{submission_id}/notices", tags=_SUBMISSIONS)
def show_notices(submission_id: Id, database: Db) -> dict[str, str]:
    """Return the text of a submission's ACK, ACC and REJ files by name, however old they are."""
    with database.read() as tx:
        notices = gateway_repository.get_submission_notices(tx, submissions.get_submission(tx, submission_id).id)
    return {name: content.decode(errors="replace") for name, content in notices.items()}
