"""An agent sends its units' matrices and other relevant data, and reads what the system operator asks of them."""

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, LoggedIn, TheGateway
from asdp.bm.records import repository as record_repository
from asdp.bm.records import service as record_service
from asdp.bm.records.routes import OnDay, RecordView, span_asked
from asdp.bm.records.schemas import AgentRecordBody
from asdp.bm.register.repository import units

router = APIRouter(prefix="/records", tags=["Records"])
_body = TypeAdapter[AgentRecordBody](AgentRecordBody)


@router.post("", status_code=201, openapi_extra=bodies.documented("application/json"))
async def send_record(request: Request, agent: LoggedIn, gateway: TheGateway) -> RecordView:
    """Its `kind` is `ccgt_matrix`, `cascade_hydro_matrix`, `power_park_matrix` or `other_data`."""
    body = await bodies.read_json(request, gateway, agent, _body)

    def enter() -> RecordView:
        with gateway.database.write() as tx:
            return RecordView.each(
                tx, [record_service.enter_for_agent(tx, agent, body.entry(), replaces=body.replaces)]
            )[0]

    return await gateway.off_loop(agent, enter)


@router.get("")
async def list_records(agent: ControlPoint, gateway: TheGateway, day: OnDay = None) -> list[RecordView]:
    """Those in force for the agent's units, with their PN caps, special actions and network constraints."""

    def read() -> list[RecordView]:
        with gateway.database.read() as tx:
            return RecordView.each(
                tx, record_repository.in_force(tx, span_asked(tx, day), only=units.of_agent(tx, agent))
            )

    return await gateway.off_loop(agent, read)
