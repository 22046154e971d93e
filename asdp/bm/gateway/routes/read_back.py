"""The agents' routes for reading back their own units, data, submissions and acceptances."""

from fastapi import APIRouter, Response

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.for_agents import OwnAcceptanceListItemView, OwnAcceptanceView, as_seen_by
from asdp.bm.acceptances.schemas import AcceptanceNumber, IssuedFrom, IssuedTo, PricedView
from asdp.bm.claims import service as claim_service
from asdp.bm.gateway.routes.dependencies import AGENT_READER
from asdp.bm.readers import Reader
from asdp.bm.register import service as register_service
from asdp.bm.register.routes import AgentView, BmUnitView
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules.data import SubmissionOutcome
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.routes import create_data_router, create_submission_router
from asdp.bm.submissions.schemas import SubmissionView
from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import PageQuery

router = APIRouter()


@router.get("/agent", tags=["Your units"], response_model=AgentView)
async def show_agent(reader: Reader = AGENT_READER) -> Response:
    """Return your last sequence number, and whether you are locked out."""
    return await reader.json(lambda tx: AgentView.model_validate(register_service.get_agent(tx, str(reader.agent))))


@router.get("/units", tags=["Your units"], response_model=list[BmUnitView])
async def list_units(reader: Reader = AGENT_READER) -> Response:
    """List your units, in order of name."""

    def read(tx: Transaction) -> list[BmUnitView]:
        units = register_service.list_visible_units(tx, reader.agent)
        return [BmUnitView.from_unit(unit) for unit in units.values()]

    return await reader.json(read)


router.include_router(create_data_router(AGENT_READER, ["Your units"]))


@router.get("/submissions", tags=["Your submissions"], response_model=list[SubmissionView])
async def list_submissions(
    page: PageQuery, outcome: SubmissionOutcome | None = None, reader: Reader = AGENT_READER
) -> Response:
    """List your submissions, newest first."""

    def read(tx: Transaction) -> list[SubmissionView]:
        listed = submissions.list_own_submissions(tx, page, str(reader.agent), outcome=outcome)
        return [SubmissionView.model_validate(submission) for submission in listed]

    return await reader.json(read)


router.include_router(create_submission_router(AGENT_READER, ["Your submissions"]))


@router.get("/acceptances", tags=["Your acceptances"], response_model=list[OwnAcceptanceListItemView])
async def list_acceptances(
    page: PageQuery,
    unit: UnitName | None = None,
    start: IssuedFrom = None,
    end: IssuedTo = None,
    reader: Reader = AGENT_READER,
) -> Response:
    """List the instructions that were issued to you, newest first, with their volumes and cost."""

    def read(tx: Transaction) -> list[OwnAcceptanceListItemView]:
        by_id = acceptance_repository.list_acceptances(tx, page, unit=unit, agent=reader.agent, start=start, end=end)
        return [
            OwnAcceptanceListItemView.from_acceptance(
                as_seen_by(reader.agent, by_id[key]), id=key, **PricedView.price_fields(volumes)
            )
            for key, volumes in claim_service.list_adjusted_volumes(tx, by_id).items()
        ]

    return await reader.json(read)


@router.get("/units/{name}/acceptances/{number}", tags=["Your acceptances"], response_model=OwnAcceptanceView)
async def show_acceptance(name: UnitName, number: AcceptanceNumber, reader: Reader = AGENT_READER) -> Response:
    """Return an instruction that was issued to you, with its volumes and cost."""
    return await reader.json(lambda tx: load_acceptance_view(tx, name, number, str(reader.agent)))


def load_acceptance_view(tx: Transaction, name: str, number: int, agent: str) -> OwnAcceptanceView:
    acceptance = acceptance_repository.get_acceptance(tx, name, number, agent=agent)
    priced = PricedView.price_fields(claim_service.adjusted_volumes(tx, acceptance))
    return OwnAcceptanceView.from_acceptance(as_seen_by(agent, acceptance), **priced)
