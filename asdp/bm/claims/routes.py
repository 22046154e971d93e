"""The register of claims."""

from typing import Annotated

from fastapi import APIRouter

from asdp.bm.claims import manifest_errors, outage_compensation
from asdp.bm.claims.repository import error_claims, outage_claims
from asdp.bm.claims.schemas import (
    CompensationBody,
    CompensationClaimBody,
    ErrorClaimBody,
    ErrorDecisionBody,
    OutageClaimBody,
    OutageDecisionBody,
)
from asdp.bm.events.event_views import ErrorClaimView, OutageClaimView
from asdp.core.auth.roles import Role
from asdp.core.db.database import Transaction
from asdp.core.web.confirming import Commit
from asdp.core.web.context import Key, Paged, Settlement, Store, holding
from asdp.core.web.repeats import recorded_once
from asdp.core.web.values import Id

router = APIRouter(prefix="/bm/claims", tags=["BM: claims"])

Clerk = Annotated[str, holding(Role.OPERATOR, Role.SETTLEMENT)]


@router.get("/errors")
def list_error_claims(store: Store, page: Paged) -> list[ErrorClaimView]:
    with store.read() as tx:
        return [ErrorClaimView.of(tx, each) for each in error_claims.history(tx, page)]


@router.post("/errors", status_code=201)
def record_error_claim(body: ErrorClaimBody, store: Store, actor: Clerk, key: Key = None) -> ErrorClaimView:
    """Of a manifest error. Role: operator or settlement."""
    with store.write() as tx:
        number = recorded_once(tx, lambda: body.record(tx, actor).id, "error claim", body, actor=actor, key=key)
        return ErrorClaimView.of(tx, error_claims.get(tx, number))


@router.post("/errors/{number}/decision")
def decide_error_claim(number: Id, body: ErrorDecisionBody, commit: Commit, actor: Settlement) -> ErrorClaimView:
    """The Panel's, which is final. Role: settlement."""

    def decide(tx: Transaction) -> ErrorClaimView:
        decided = manifest_errors.decide(
            tx, number, body.adjusted_price, decided_on=body.decided_on, note=body.note, actor=actor
        )
        return ErrorClaimView.of(tx, decided)

    return commit(decide)


@router.post("/errors/{number}/compensation-claim")
def record_compensation_claim(number: Id, body: CompensationClaimBody, store: Store, actor: Clerk) -> ErrorClaimView:
    """Role: operator or settlement."""
    with store.write() as tx:
        return ErrorClaimView.of(tx, manifest_errors.claim_compensation(tx, number, **dict(body), actor=actor))


@router.post("/errors/{number}/compensation")
def decide_compensation(number: Id, body: CompensationBody, store: Store, actor: Settlement) -> ErrorClaimView:
    """The amount is worked out from the Panel's figures. Role: settlement."""
    with store.write() as tx:
        return ErrorClaimView.of(tx, manifest_errors.compensate(tx, number, **dict(body), actor=actor))


@router.get("/outages")
def list_outage_claims(store: Store, page: Paged) -> list[OutageClaimView]:
    return [OutageClaimView.model_validate(each) for each in store.query(outage_claims.history, page)]


@router.post("/outages", status_code=201)
def record_outage_claim(body: OutageClaimBody, store: Store, actor: Clerk, key: Key = None) -> OutageClaimView:
    """Role: operator or settlement."""

    def record() -> int:
        return outage_compensation.claim(tx, **dict(body), actor=actor).id

    with store.write() as tx:
        number = recorded_once(tx, record, "outage claim", body, actor=actor, key=key)
        return OutageClaimView.model_validate(outage_claims.locked(tx, number))


@router.post("/outages/{number}/decision")
def decide_outage_claim(number: Id, body: OutageDecisionBody, store: Store, actor: Settlement) -> OutageClaimView:
    """The Panel's. Role: settlement."""
    return OutageClaimView.model_validate(store.commit(outage_compensation.decide, number, **dict(body), actor=actor))
