"""An agent sends its units' matrices and other relevant data, and reads what the system operator asks of them."""

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, LoggedIn, TheGateway
from asdp.bm.records import repository as record_repository
from asdp.bm.records import service as record_service
from asdp.bm.records.schemas import AgentRecordBody, Bc1RecordView, DayQuery, requested_span
from asdp.bm.register.repository import units

router = APIRouter(prefix="/records", tags=["Records"])
_body = TypeAdapter[AgentRecordBody](AgentRecordBody)


@router.post("", status_code=201, openapi_extra=bodies.documented("application/json"))
async def send_record(request: Request, agent: LoggedIn, gateway: TheGateway) -> Bc1RecordView:
    """Its `kind` is `ccgt_matrix`, `cascade_hydro_matrix`, `power_park_matrix` or `other_data`."""
    body = await bodies.read_json(request, gateway, agent, _body)

    def enter() -> Bc1RecordView:
        with gateway.database.write() as tx:
            return Bc1RecordView.from_records(
                tx, [record_service.enter_for_agent(tx, agent, body.entry(), replaces=body.replaces)]
            )[0]

    return await gateway.off_loop(agent, enter)


@router.get("")
async def list_records(agent: ControlPoint, gateway: TheGateway, day: DayQuery = None) -> list[Bc1RecordView]:
    """Those in force for the agent's units, with their PN caps, special actions and network constraints."""

    def read() -> list[Bc1RecordView]:
        with gateway.database.read() as tx:
            return Bc1RecordView.from_records(
                tx, record_repository.list_in_force(tx, requested_span(tx, day), only=units.of_agent(tx, agent))
            )

    return await gateway.off_loop(agent, read)
