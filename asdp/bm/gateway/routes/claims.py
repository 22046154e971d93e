"""An agent's view of outages, and its own claims. They are open during an outage, and during a lock-out."""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.claims import repository as claim_repository
from asdp.bm.claims import service as claim_service
from asdp.bm.claims.rules import Claimant
from asdp.bm.claims.schemas import (
    ErrorClaimView,
    OutageClaimView,
    OwnCompensationClaimBody,
    OwnErrorClaimBody,
    OwnOutageClaimBody,
)
from asdp.bm.events import repository as event_repository
from asdp.bm.events import rules as event_rules
from asdp.bm.events.schemas import OutageView
from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, TheGateway
from asdp.bm.register.repository import units
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.schemas import Id
from asdp.core.web.dependencies import IdempotencyKey, PageQuery
from asdp.core.web.idempotency import record_once

router = APIRouter(tags=["Outages and claims"])


_JSON = bodies.documented("application/json")


@router.get("/outages")
async def list_outages(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[OutageView]:
    """Newest first, with those that are planned."""

    def read(tx: Transaction) -> list[OutageView]:
        return [
            OutageView.from_interruption(each, tx.now)
            for each in event_repository.list_interruptions(tx, event_rules.InterruptionKind.OUTAGE, page)
        ]

    return await gateway.off_loop(agent, partial(gateway.database.query, read))


@router.get("/claims/errors")
async def list_error_claims(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[ErrorClaimView]:
    """All that concern your units, the system operator's among them."""

    def read(tx: Transaction) -> list[ErrorClaimView]:
        return [
            ErrorClaimView.from_claim(tx, each) for each in claim_repository.list_error_claims(tx, page, agent=agent)
        ]

    return await gateway.off_loop(agent, partial(gateway.database.query, read))


@router.post("/claims/errors", status_code=201, openapi_extra=_JSON)
async def claim_manifest_error(
    request: Request, agent: ControlPoint, gateway: TheGateway, key: IdempotencyKey = None
) -> ErrorClaimView:
    """`{"unit", "acceptance", "pairs", "periods", "statement"}`, within 4 hours of the acceptance. It costs £5,000."""
    body = await bodies.read_json(request, gateway, agent, TypeAdapter(OwnErrorClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        if body.unit not in units.of_agent(tx, agent):
            raise NotFound(f"{agent} has no BM unit {body.unit}")
        what = (Claimant.PARTY, body.unit, body.acceptance, body.pairs, body.periods)
        return claim_service.make_error_claim(tx, *what, statement=body.statement, actor=actor).id

    def make(tx: Transaction) -> ErrorClaimView:
        number = record_once(tx, partial(record, tx), "error claim", body, actor=actor, key=key)
        return ErrorClaimView.from_claim(tx, claim_repository.get_error_claim(tx, number, agent=agent))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.post("/claims/errors/{number}/compensation-claim", openapi_extra=_JSON)
async def claim_compensation(number: Id, request: Request, agent: ControlPoint, gateway: TheGateway) -> ErrorClaimView:
    """`{"mwh", "statement"}`, by the claim's `compensation_by`."""
    body = await bodies.read_json(request, gateway, agent, TypeAdapter(OwnCompensationClaimBody))

    def make(tx: Transaction) -> ErrorClaimView:
        own = claim_repository.get_error_claim(tx, number, agent=agent)
        return ErrorClaimView.from_claim(
            tx, claim_service.claim_compensation(tx, own.id, **dict(body), actor=f"agent:{agent}")
        )

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.get("/claims/outages")
async def list_outage_claims(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[OutageClaimView]:
    found = await gateway.off_loop(
        agent, partial(gateway.database.query, claim_repository.list_outage_claims, page, agent=agent)
    )
    return [OutageClaimView.model_validate(each) for each in found]


@router.post("/claims/outages", status_code=201, openapi_extra=_JSON)
async def claim_for_an_outage(
    request: Request, agent: ControlPoint, gateway: TheGateway, key: IdempotencyKey = None
) -> OutageClaimView:
    """`{"outage_id", "statement"}`, by the outage's `claim_by`."""
    body = await bodies.read_json(request, gateway, agent, TypeAdapter(OwnOutageClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        return claim_service.make_outage_claim(tx, agent=agent, actor=actor, **dict(body)).id

    def make(tx: Transaction) -> OutageClaimView:
        number = record_once(tx, partial(record, tx), "outage claim", body, actor=actor, key=key)
        return OutageClaimView.model_validate(claim_repository.lock_outage_claim(tx, number))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))
