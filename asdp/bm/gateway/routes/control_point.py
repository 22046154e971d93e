"""The agents' routes for instructions, records, outages, claims and system warnings.

Those that take `ControlPoint` stay open while the agent is locked.
"""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import Field, TypeAdapter

from asdp.bm.acceptances.for_agents import name_as_seen_by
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
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.schemas import OutageView
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes.dependencies import (
    OPTIONAL_JSON,
    AgentGateway,
    ControlPoint,
    SubmittingAgent,
    document_body,
    read_json,
)
from asdp.bm.margin.schemas import WarningView, list_warning_views
from asdp.bm.records import repository as record_repository
from asdp.bm.records import service as record_service
from asdp.bm.records.schemas import AgentRecordBody, Bc1RecordView, DayQuery, requested_span
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import UnitName
from asdp.core.db.database import Transaction
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import IdempotencyKey, PageQuery
from asdp.core.web.idempotency import record_once
from asdp.time.span import LONG_AGO

router = APIRouter()
_REJECTION_BODY = TypeAdapter(RejectionBody)
_RECORD_BODY = TypeAdapter[AgentRecordBody](AgentRecordBody)
_JSON = document_body("application/json")


class OwnOutageView(OutageView):
    arrived: int = Field(exclude=True)  # It counts every agent's submissions.


@router.get("/instructions", tags=["Instructions"])
async def collect_instructions(agent: ControlPoint, gateway: AgentGateway) -> list[BmInstructionView]:
    """Collect the instructions that have not ended, oldest first.

    Answer those whose `state` is `issued`, and follow those that count.
    """
    acceptances = await gateway.run_in_thread(agent, partial(instructions.collect_for_agent, gateway.database, agent))
    return [BmInstructionView.from_acceptance(acceptance) for acceptance in acceptances]


@router.post("/instructions/{unit}/{number}/confirm", tags=["Instructions"])
async def confirm(
    unit: UnitName, number: AcceptanceNumber, agent: ControlPoint, gateway: AgentGateway
) -> BmInstructionView:
    """Confirm an instruction."""
    return await _answer(gateway, agent, unit, number, AcceptanceState.CONFIRMED)


@router.post("/instructions/{unit}/{number}/reject", tags=["Instructions"], openapi_extra=OPTIONAL_JSON)
async def reject(
    unit: UnitName, number: AcceptanceNumber, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> BmInstructionView:
    """Reject an instruction.

    The body may be `{"grounds": "safety" or "inconsistent", "note"}`. With no body, the grounds are safety.
    """
    body = await read_json(request, gateway, agent, _REJECTION_BODY, empty=b"{}")
    return await _answer(gateway, agent, unit, number, body.state, body.note)


async def _answer(
    gateway: Gateway, agent: str, unit: str, number: int, state: AcceptanceState, note: str = ""
) -> BmInstructionView:
    acceptance = await gateway.commit(
        agent, lambda tx: instructions.answer_for_agent(tx, agent, unit, number, state, note=note)
    )
    return BmInstructionView.from_acceptance(acceptance)


@router.post("/records", tags=["Records"], status_code=201, openapi_extra=_JSON)
async def send_record(request: Request, agent: SubmittingAgent, gateway: AgentGateway) -> Bc1RecordView:
    """Send a matrix or other relevant data for a unit.

    The `kind` is `ccgt_matrix`, `cascade_hydro_matrix`, `power_park_matrix` or `other_data`.
    """
    body = await read_json(request, gateway, agent, _RECORD_BODY)

    def write(tx: Transaction) -> Bc1RecordView:
        record = record_service.enter_for_agent(tx, agent, body.entry(), replaces=body.replaces)
        return Bc1RecordView.from_records(tx, [record])[0]

    return await gateway.commit(agent, write)


@router.get("/records", tags=["Records"])
async def list_records(agent: ControlPoint, gateway: AgentGateway, day: DayQuery = None) -> list[Bc1RecordView]:
    """List the records in force for your units, including PN caps, special actions and network constraints."""

    def read(tx: Transaction) -> list[Bc1RecordView]:
        units = register_repository.list_unit_names(tx, agent)
        transfers = register_repository.list_transfer_times(tx, agent)
        views = []
        for view in Bc1RecordView.from_records(
            tx, record_repository.list_in_force(tx, requested_span(tx, day), only=units)
        ):
            since = transfers.get(view.unit or "", LONG_AGO)
            if view.end is None or view.end > since:
                view.actor = name_as_seen_by(agent, view.actor)
                view.warnings = view.warnings if view.start >= since else []  # They may quote an earlier agent's PN.
                views.append(view)
        return views

    return await gateway.query(agent, read)


@router.get("/outages", tags=["Outages and claims"])
async def list_outages(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[OwnOutageView]:
    """List outages, including planned ones, newest first."""

    def read(tx: Transaction) -> list[OwnOutageView]:
        outages = event_repository.list_interruptions(tx, InterruptionKind.OUTAGE, page)
        return [OwnOutageView.from_interruption(outage, tx.now) for outage in outages]

    return await gateway.query(agent, read)


@router.get("/claims/errors", tags=["Outages and claims"])
async def list_error_claims(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[ErrorClaimView]:
    """List the manifest error claims that concern your units, including the system operator's."""

    def read(tx: Transaction) -> list[ErrorClaimView]:
        return ErrorClaimView.from_claims(tx, claim_repository.list_error_claims(tx, page, agent=agent))

    return await gateway.query(agent, read)


@router.post("/claims/errors", tags=["Outages and claims"], status_code=201, openapi_extra=_JSON)
async def claim_manifest_error(
    request: Request, agent: ControlPoint, gateway: AgentGateway, key: IdempotencyKey = None
) -> ErrorClaimView:
    """Claim a manifest error, within 4 hours of the acceptance. A claim costs £5,000.

    The body is `{"unit", "acceptance", "pairs", "periods", "statement"}`.
    """
    body = await read_json(request, gateway, agent, TypeAdapter(OwnErrorClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        instructions.get_acceptance(tx, body.unit, body.acceptance, agent=agent)
        subject = (Claimant.PARTY, body.unit, body.acceptance, body.pairs, body.periods)
        return claim_service.make_error_claim(tx, *subject, statement=body.statement, actor=actor).id

    def write(tx: Transaction) -> ErrorClaimView:
        number = record_once(tx, partial(record, tx), "error claim", body, actor=actor, key=key, keep_refusal=True)
        return ErrorClaimView.from_claim(tx, claim_repository.get_error_claim(tx, number, agent=agent))

    return await gateway.commit(agent, write)


@router.post("/claims/errors/{number}/compensation-claim", tags=["Outages and claims"], openapi_extra=_JSON)
async def claim_compensation(
    number: Id, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> ErrorClaimView:
    """Claim compensation for a manifest error, by the claim's `compensation_by`. The body is `{"mwh", "statement"}`."""
    body = await read_json(request, gateway, agent, TypeAdapter(OwnCompensationClaimBody))

    def write(tx: Transaction) -> ErrorClaimView:
        claim = claim_repository.get_error_claim(tx, number, agent=agent)
        claim = claim_service.claim_compensation(tx, claim.id, **dict(body), actor=f"agent:{agent}")
        return ErrorClaimView.from_claim(tx, claim)

    return await gateway.commit(agent, write)


@router.get("/claims/outages", tags=["Outages and claims"])
async def list_outage_claims(agent: ControlPoint, gateway: AgentGateway, page: PageQuery) -> list[OutageClaimView]:
    """List your claims for outages."""
    claims = await gateway.query(agent, lambda tx: claim_repository.list_outage_claims(tx, page, agent=agent))
    return [OutageClaimView.model_validate(claim) for claim in claims]


@router.post("/claims/outages", tags=["Outages and claims"], status_code=201, openapi_extra=_JSON)
async def claim_for_an_outage(
    request: Request, agent: ControlPoint, gateway: AgentGateway, key: IdempotencyKey = None
) -> OutageClaimView:
    """Claim for an outage, by the outage's `claim_by`. The body is `{"outage_id", "statement"}`."""
    body = await read_json(request, gateway, agent, TypeAdapter(OwnOutageClaimBody))
    actor = f"agent:{agent}"

    def record(tx: Transaction) -> int:
        return claim_service.make_outage_claim(tx, agent=agent, actor=actor, **dict(body)).id

    def write(tx: Transaction) -> OutageClaimView:
        number = record_once(tx, partial(record, tx), "outage claim", body, actor=actor, key=key, keep_refusal=True)
        return OutageClaimView.model_validate(claim_repository.lock_outage_claim(tx, number))

    return await gateway.commit(agent, write)


@router.get("/warnings", tags=["System warnings"])
async def list_warnings(agent: ControlPoint, gateway: AgentGateway, since: Time | None = None) -> list[WarningView]:
    """List the system warnings that end after `since` (by default, now), newest first.

    Warnings that were superseded or cancelled are included.
    """
    return await gateway.query(agent, lambda tx: list_warning_views(tx, since))
