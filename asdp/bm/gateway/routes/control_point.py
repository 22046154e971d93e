"""A control point collects its instructions, and answers them."""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.acceptances.rules.acceptance import AcceptanceState
from asdp.bm.acceptances.schemas import AcceptanceNumber, BmInstructionView, RejectionBody
from asdp.bm.acceptances.service import instructions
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
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import dependencies
from asdp.bm.gateway.routes.dependencies import AgentGateway, ControlPoint, SubmittingAgent
from asdp.bm.margin.schemas import WarningView, list_warning_views
from asdp.bm.records import repository as record_repository
from asdp.bm.records import service as record_service
from asdp.bm.records.schemas import AgentRecordBody, Bc1RecordView, DayQuery, requested_span
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import UnitName
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import IdempotencyKey, PageQuery
from asdp.core.web.idempotency import record_once

router = APIRouter()
_rejection = TypeAdapter(RejectionBody)


@router.get("/instructions", tags=["Instructions"])
async def collect_instructions(agent: ControlPoint, gateway: AgentGateway) -> list[BmInstructionView]:
    """All that have yet to end, oldest first. Answer those whose `state` is `issued`, and follow those that count."""
    found = await gateway.off_loop(agent, partial(instructions.collect_for_agent, gateway.database, agent))
    return [BmInstructionView.from_acceptance(each) for each in found]


@router.post("/instructions/{unit}/{number}/confirm", tags=["Instructions"])
async def confirm(
    unit: UnitName, number: AcceptanceNumber, agent: ControlPoint, gateway: AgentGateway
) -> BmInstructionView:
    return await _answer(gateway, agent, unit, number, AcceptanceState.CONFIRMED)


@router.post(
    "/instructions/{unit}/{number}/reject",
    tags=["Instructions"],
    openapi_extra=dependencies.document_body("application/json", required=False),
)
async def reject(
    unit: UnitName, number: AcceptanceNumber, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> BmInstructionView:
    """The body may be `{"grounds": "safety" or "inconsistent", "note"}`. With none, the grounds are safety."""
    body = await dependencies.read_json(request, gateway, agent, _rejection, empty=b"{}")
    return await _answer(gateway, agent, unit, number, body.state, body.note)


async def _answer(
    gateway: Gateway, agent: str, unit: str, number: int, state: AcceptanceState, note: str = ""
) -> BmInstructionView:
    record = partial(gateway.database.commit, instructions.answer_for_agent, agent, unit, number, state, note=note)
    return BmInstructionView.from_acceptance(await gateway.off_loop(agent, record))


_body = TypeAdapter[AgentRecordBody](AgentRecordBody)


@router.post(
    "/records", tags=["Records"], status_code=201, openapi_extra=dependencies.document_body("application/json")
)
async def send_record(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> Bc1RecordView:
    """Its `kind` is `ccgt_matrix`, `cascade_hydro_matrix`, `power_park_matrix` or `other_data`."""
    body = await dependencies.read_json(request, gateway, agent, _body)

    def enter() -> Bc1RecordView:
        with gateway.database.write() as tx:
            return Bc1RecordView.from_records(
                tx, [record_service.enter_for_agent(tx, agent, body.entry(), replaces=body.replaces)]
            )[0]

    return await gateway.off_loop(agent, enter)


@router.get("/records", tags=["Records"])
async def list_records(agent: ControlPoint, gateway: AgentGateway, day: DayQuery = None) -> list[Bc1RecordView]:
    """Those in force for the agent's units, with their PN caps, special actions and network constraints."""

    def read() -> list[Bc1RecordView]:
        with gateway.database.read() as tx:
            return Bc1RecordView.from_records(
                tx,
                record_repository.list_in_force(
                    tx, requested_span(tx, day), only=register_repository.list_unit_names(tx, agent)
                ),
            )

    return await gateway.off_loop(agent, read)


_JSON = dependencies.document_body("application/json")


@router.get("/outages", tags=["Outages and claims"])
async def list_outages(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[OutageView]:
    """Newest first, with those that are planned."""

    def read(tx: Transaction) -> list[OutageView]:
        return [
            OutageView.from_interruption(each, tx.now)
            for each in event_repository.list_interruptions(tx, event_rules.InterruptionKind.OUTAGE, page)
        ]

    return await gateway.off_loop(agent, partial(gateway.database.query, read))


@router.get("/claims/errors", tags=["Outages and claims"])
async def list_error_claims(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[ErrorClaimView]:
    """All that concern your units, the system operator's among them."""

    def read(tx: Transaction) -> list[ErrorClaimView]:
        return [
            ErrorClaimView.from_claim(tx, each) for each in claim_repository.list_error_claims(tx, page, agent=agent)
        ]

    return await gateway.off_loop(agent, partial(gateway.database.query, read))


@router.post("/claims/errors", tags=["Outages and claims"], status_code=201, openapi_extra=_JSON)
async def claim_manifest_error(
    request: Request, agent: ControlPoint, gateway: AgentGateway, key: IdempotencyKey = None
) -> ErrorClaimView:
    """`{"unit", "acceptance", "pairs", "periods", "statement"}`, within 4 hours of the acceptance. It costs £5,000."""
    body = await dependencies.read_json(request, gateway, agent, TypeAdapter(OwnErrorClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        if body.unit not in register_repository.list_unit_names(tx, agent):
            raise NotFound(f"{agent} has no BM unit {body.unit}")
        what = (Claimant.PARTY, body.unit, body.acceptance, body.pairs, body.periods)
        return claim_service.make_error_claim(tx, *what, statement=body.statement, actor=actor).id

    def make(tx: Transaction) -> ErrorClaimView:
        number = record_once(tx, partial(record, tx), "error claim", body, actor=actor, key=key)
        return ErrorClaimView.from_claim(tx, claim_repository.get_error_claim(tx, number, agent=agent))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.post("/claims/errors/{number}/compensation-claim", tags=["Outages and claims"], openapi_extra=_JSON)
async def claim_compensation(
    number: Id, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> ErrorClaimView:
    """`{"mwh", "statement"}`, by the claim's `compensation_by`."""
    body = await dependencies.read_json(request, gateway, agent, TypeAdapter(OwnCompensationClaimBody))

    def make(tx: Transaction) -> ErrorClaimView:
        own = claim_repository.get_error_claim(tx, number, agent=agent)
        return ErrorClaimView.from_claim(
            tx, claim_service.claim_compensation(tx, own.id, **dict(body), actor=f"agent:{agent}")
        )

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.get("/claims/outages", tags=["Outages and claims"])
async def list_outage_claims(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[OutageClaimView]:
    found = await gateway.off_loop(
        agent, partial(gateway.database.query, claim_repository.list_outage_claims, page, agent=agent)
    )
    return [OutageClaimView.model_validate(each) for each in found]


@router.post("/claims/outages", tags=["Outages and claims"], status_code=201, openapi_extra=_JSON)
async def claim_for_an_outage(
    request: Request, agent: ControlPoint, gateway: AgentGateway, key: IdempotencyKey = None
) -> OutageClaimView:
    """`{"outage_id", "statement"}`, by the outage's `claim_by`."""
    body = await dependencies.read_json(request, gateway, agent, TypeAdapter(OwnOutageClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        return claim_service.make_outage_claim(tx, agent=agent, actor=actor, **dict(body)).id

    def make(tx: Transaction) -> OutageClaimView:
        number = record_once(tx, partial(record, tx), "outage claim", body, actor=actor, key=key)
        return OutageClaimView.model_validate(claim_repository.lock_outage_claim(tx, number))

    return await gateway.off_loop(agent, partial(gateway.database.commit, make))


@router.get("/warnings", tags=["System warnings"])
async def list_warnings(agent: SubmittingAgent, gateway: AgentGateway, since: Time | None = None) -> list[WarningView]:
    """Those that end after `since`, or after now, with any that were superseded or cancelled. Newest first."""
    return await gateway.off_loop(agent, partial(gateway.database.query, list_warning_views, since))
