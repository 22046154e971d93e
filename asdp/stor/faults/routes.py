"""Routes that add, list and clear a sandbox's platform faults."""

from fastapi import APIRouter
from pydantic import Field

from asdp.core.sandbox.faults import PlatformFaultKind
from asdp.core.schemas import Id, View
from asdp.core.web.dependencies import Admin, Db
from asdp.core.web.editing import ConditionalWrite, ETagRead
from asdp.stor.faults import service
from asdp.stor.faults.service import NewFault

router = APIRouter(prefix="/sandbox/faults", tags=["Sandbox"])


class FaultView(View):
    id: int
    service: str
    kind: PlatformFaultKind
    contract_id: str | None = Field(validation_alias="subject")
    delay_s: float | None
    count: int
    applied: int = Field(description="How many messages it has been applied to")
    left: int


@router.post("", status_code=201)
def add_fault(body: NewFault, database: Db, actor: Admin) -> FaultView:
    """Make a sandbox mishandle the next `count` messages of a SOAP service. Role: admin.

    A service that the platform hosts can have `delay`, `unavailable`, `error`, `drop` or `lose_reply`. One that it
    calls can have `delay`, `drop`, `duplicate`, `reorder` or `stale_stamp`, and Instruction can have `wrong_mw`.
    """
    return FaultView.model_validate(database.commit(service.add_fault, body, actor=actor))


@router.get("")
def list_faults(read: ETagRead, _: Admin) -> list[FaultView]:
    """List a sandbox's faults, oldest first, including those that have been used up. Role: admin."""
    with read.reading(service.editable_faults()) as tx:
        return [FaultView.model_validate(fault) for fault in service.list_faults(tx)]


@router.get("/{fault_id}")
def show_fault(fault_id: Id, read: ETagRead, _: Admin) -> FaultView:
    """Show one fault, with how often it has been applied. Role: admin."""
    with read.reading(service.editable_faults(fault_id)) as tx:
        return FaultView.model_validate(service.get_fault(tx, fault_id))


@router.delete("", status_code=204)
def clear_faults(edit: ConditionalWrite, actor: Admin) -> None:
    """Clear every fault, and send the messages that they are holding back. Role: admin."""
    with edit.writing(service.editable_faults()) as tx:
        service.clear_faults(tx, actor=actor)


@router.delete("/{fault_id}", status_code=204)
def clear_fault(fault_id: Id, edit: ConditionalWrite, actor: Admin) -> None:
    """Clear one fault, and send the messages that it is holding back. Role: admin."""
    with edit.writing(service.editable_faults(fault_id)) as tx:
        service.clear_fault(tx, fault_id, actor=actor)
