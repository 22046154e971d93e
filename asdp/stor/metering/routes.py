"""The API by which a sandbox keeps units' heartbeats."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from asdp.core.errors import NotFound
from asdp.core.schemas import NORMALISED, Body, Name, Number, View
from asdp.core.web.dependencies import Admin, Db
from asdp.core.web.editing import ConditionalWrite, ETagRead
from asdp.stor.metering import kept_heartbeats

router = APIRouter(prefix="/sandbox/heartbeats", tags=["Sandbox"])

_Mw = Annotated[Number, Field(ge=-100_000, le=100_000, decimal_places=4), NORMALISED]
_MW_HELP = "What the unit meters. If null, it meters what it is instructed to do, and 0 when idle"


class KeptHeartbeatBody(Body):
    mw: _Mw | None = Field(default=None, description=_MW_HELP)


class KeptHeartbeatView(View):
    contract_id: str
    mw: Number | None = Field(description=_MW_HELP)


@router.get("")
def list_kept_heartbeats(database: Db, actor: Admin) -> list[KeptHeartbeatView]:
    """List the units whose readings the sandbox supplies. Role: admin."""
    return [KeptHeartbeatView.from_object(kept) for kept in database.query(kept_heartbeats.list_all)]


@router.get("/{contract_id}")
def show_kept_heartbeat(contract_id: Name, read: ETagRead, actor: Admin) -> KeptHeartbeatView:
    """Show what the sandbox supplies for one unit. Role: admin."""
    with read.reading(kept_heartbeats.editable(contract_id)) as tx:
        for kept in kept_heartbeats.list_all(tx):
            if kept.contract_id == contract_id:
                return KeptHeartbeatView.from_object(kept)
    raise NotFound(f"the sandbox keeps no heartbeat for {contract_id}")


@router.put("/{contract_id}")
def keep_heartbeat(
    contract_id: Name, edit: ConditionalWrite, actor: Admin, body: KeptHeartbeatBody | None = None
) -> KeptHeartbeatView:
    """Have the sandbox supply each real-time reading that the unit's provider does not send. Role: admin."""
    mw = body.mw if body else None
    with edit.writing(kept_heartbeats.editable(contract_id)) as tx:
        kept_heartbeats.keep(tx, contract_id, mw, actor=actor)
    return KeptHeartbeatView(contract_id=contract_id, mw=mw)


@router.delete("/{contract_id}", status_code=204)
def release_heartbeat(contract_id: Name, edit: ConditionalWrite, actor: Admin) -> None:
    """Stop supplying the unit's readings. Role: admin."""
    with edit.writing(kept_heartbeats.editable(contract_id)) as tx:
        kept_heartbeats.release(tx, contract_id, actor=actor)
