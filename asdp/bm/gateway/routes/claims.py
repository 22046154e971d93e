"""An agent's view of outages, and its own claims. They are open during an outage, and during a lock-out."""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.claims import manifest_errors, outage_compensation
from asdp.bm.claims.repository import error_claims, outage_claims
from asdp.bm.claims.rules.manifest_errors import Claimant
from asdp.bm.claims.schemas import OwnCompensationClaimBody, OwnErrorClaimBody, OwnOutageClaimBody
from asdp.bm.events.event_views import ErrorClaimView, OutageClaimView, OutageView
from asdp.bm.events.repository import interruptions
from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, TheGateway
from asdp.bm.register.repository import units
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.web.dependencies import IdempotencyKey, PageQuery
from asdp.core.web.repeats import recorded_once
from asdp.core.web.values import Id

router = APIRouter(tags=["Outages and claims"])


_JSON = bodies.documented("application/json")


@router.get("/outages")
async def list_outages(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[OutageView]:
    """Newest first, with those that are planned."""

    def read(tx: Transaction) -> list[OutageView]:
        return [OutageView.of(each, tx.now) for each in interruptions.history(tx, interruptions.Kind.OUTAGE, page)]

    return await gateway.off_loop(agent, partial(gateway.database.query, read))


@router.get("/claims/errors")
async def list_error_claims(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[ErrorClaimView]:
    """All that concern your units, the system operator's among them."""

    def read(tx: Transaction) -> list[ErrorClaimView]:
        return [ErrorClaimView.of(tx, each) for each in error_claims.history(tx, page, agent=agent)]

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
        return manifest_errors.claim(tx, *what, statement=body.statement, actor=actor).id

    def make(tx: Transaction) -> ErrorClaimView:
        number = recorded_once(tx, partial(record, tx), "error claim", body, actor=actor, key=key)
        return ErrorClaimView.of(tx, error_claims.get(tx, number, agent=agent))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.post("/claims/errors/{number}/compensation-claim", openapi_extra=_JSON)
async def claim_compensation(number: Id, request: Request, agent: ControlPoint, gateway: TheGateway) -> ErrorClaimView:
    """`{"mwh", "statement"}`, by the claim's `compensation_by`."""
    body = await bodies.read_json(request, gateway, agent, TypeAdapter(OwnCompensationClaimBody))

    def make(tx: Transaction) -> ErrorClaimView:
        own = error_claims.get(tx, number, agent=agent)
        return ErrorClaimView.of(
            tx, manifest_errors.claim_compensation(tx, own.id, **dict(body), actor=f"agent:{agent}")
        )

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.get("/claims/outages")
async def list_outage_claims(agent: ControlPoint, gateway: TheGateway, page: PageQuery) -> list[OutageClaimView]:
    found = await gateway.off_loop(agent, partial(gateway.database.query, outage_claims.history, page, agent=agent))
    return [OutageClaimView.model_validate(each) for each in found]


@router.post("/claims/outages", status_code=201, openapi_extra=_JSON)
async def claim_for_an_outage(
    request: Request, agent: ControlPoint, gateway: TheGateway, key: IdempotencyKey = None
) -> OutageClaimView:
    """`{"outage_id", "statement"}`, by the outage's `claim_by`."""
    body = await bodies.read_json(request, gateway, agent, TypeAdapter(OwnOutageClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        return outage_compensation.claim(tx, agent=agent, actor=actor, **dict(body)).id

    def make(tx: Transaction) -> OutageClaimView:
        number = recorded_once(tx, partial(record, tx), "outage claim", body, actor=actor, key=key)
        return OutageClaimView.model_validate(outage_claims.locked(tx, number))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))
