"""API routes for staff to record claims, and the Panel's decisions on them."""

from typing import Annotated

from fastapi import APIRouter

from asdp.bm.claims import repository, service
from asdp.bm.claims.schemas import (
    CompensationBody,
    CompensationClaimBody,
    ErrorClaimBody,
    ErrorClaimView,
    ErrorDecisionBody,
    OutageClaimBody,
    OutageClaimView,
    OutageDecisionBody,
)
from asdp.core.auth.permissions import Role
from asdp.core.schemas import Id
from asdp.core.web.dependencies import Db, IdempotencyKey, PageQuery, Settlement, require_role
from asdp.core.web.editing import Commit
from asdp.core.web.idempotency import record_once

router = APIRouter(prefix="/bm/claims", tags=["BM: claims"])

Clerk = Annotated[str, require_role(Role.OPERATOR, Role.SETTLEMENT)]


@router.get("/errors")
def list_error_claims(database: Db, page: PageQuery) -> list[ErrorClaimView]:
    """List claims of manifest error, newest first."""
    with database.read() as tx:
        return ErrorClaimView.from_claims(tx, repository.list_error_claims(tx, page))


@router.post("/errors", status_code=201)
def record_error_claim(body: ErrorClaimBody, database: Db, actor: Clerk, key: IdempotencyKey = None) -> ErrorClaimView:
    """Record a claim of manifest error. Role: operator or settlement."""
    with database.write() as tx:
        number = record_once(
            tx, lambda: body.record(tx, actor).id, "error claim", body, actor=actor, key=key, keep_refusal=True
        )
        return ErrorClaimView.from_claim(tx, repository.get_error_claim(tx, number))


@router.post("/errors/{number}/decision")
def decide_error_claim(number: Id, body: ErrorDecisionBody, commit: Commit, actor: Settlement) -> ErrorClaimView:
    """Record the Panel's decision on an error claim, which is final. Role: settlement."""
    with commit.write() as tx:
        price = body.adjusted_price
        decided = service.decide_error_claim(tx, number, price, decided_on=body.decided_on, note=body.note, actor=actor)
        return ErrorClaimView.from_claim(tx, decided)


@router.post("/errors/{number}/compensation-claim")
def record_compensation_claim(number: Id, body: CompensationClaimBody, database: Db, actor: Clerk) -> ErrorClaimView:
    """Record a claim for compensation, after an error claim was upheld. Role: operator or settlement."""
    with database.write() as tx:
        return ErrorClaimView.from_claim(tx, service.claim_compensation(tx, number, **dict(body), actor=actor))


@router.post("/errors/{number}/compensation")
def decide_compensation(number: Id, body: CompensationBody, database: Db, actor: Settlement) -> ErrorClaimView:
    """Award compensation, worked out from the Panel's figures. Role: settlement."""
    with database.write() as tx:
        return ErrorClaimView.from_claim(tx, service.award_compensation(tx, number, **dict(body), actor=actor))


@router.get("/outages")
def list_outage_claims(database: Db, page: PageQuery) -> list[OutageClaimView]:
    """List claims for outages, newest first."""
    return [OutageClaimView.model_validate(claim) for claim in database.query(repository.list_outage_claims, page)]


@router.post("/outages", status_code=201)
def record_outage_claim(
    body: OutageClaimBody, database: Db, actor: Clerk, key: IdempotencyKey = None
) -> OutageClaimView:
    """Record a trading agent's claim for an outage. Role: operator or settlement."""

    def record() -> int:
        return service.make_outage_claim(tx, **dict(body), actor=actor).id

    with database.write() as tx:
        number = record_once(tx, record, "outage claim", body, actor=actor, key=key, keep_refusal=True)
        return OutageClaimView.model_validate(repository.lock_outage_claim(tx, number))


@router.post("/outages/{number}/decision")
def decide_outage_claim(number: Id, body: OutageDecisionBody, database: Db, actor: Settlement) -> OutageClaimView:
    """Record the Panel's decision on an outage claim. Role: settlement."""
    claim = database.commit(service.decide_outage_claim, number, **dict(body), actor=actor)
    return OutageClaimView.model_validate(claim)
