"""Routes that reset a sandbox, seed it, and make its units ready to dispatch."""

from fastapi import APIRouter

from asdp.bm import sandbox as bm_sandbox
from asdp.bm.register.schemas import UnitName
from asdp.core.schemas import Name
from asdp.core.web.dependencies import Admin, Context, Db
from asdp.seeding import service
from asdp.seeding.schemas import Offer, Seed, Seeded, Start
from asdp.stor import sandbox as stor_sandbox

router = APIRouter(prefix="/sandbox", tags=["Sandbox"])

_EMPTY, _USUAL_OFFER = Start(), Offer()


@router.post("/reset")
async def reset_sandbox(context: Context, actor: Admin, body: Start = _EMPTY) -> Seeded:
    """Empty the store, apart from the staff's tokens and users, and then add any seed that is given. Role: admin.

    The clock runs at the real time unless `now` is given, and can be set back until a unit is added.
    """
    return await service.reset(context, body, actor=actor)


@router.post("/seed")
def seed_sandbox(body: Seed, context: Context, actor: Admin) -> Seeded:
    """Add or replace providers, contracts, agents and BM units, with defaults: all of them or none. Role: admin."""
    return service.add(context.database, context.secret_key, body, actor=actor)


@router.post("/units/{contract_id}/ready", status_code=204)
def make_unit_ready(contract_id: Name, database: Db, actor: Admin, body: Offer = _USUAL_OFFER) -> None:
    """Declare for the rest of today and for tomorrow, whatever the gates, and supply one reading. Role: admin."""
    database.commit(stor_sandbox.make_ready, contract_id, **dict(body), actor=actor)


@router.post("/bm/units/{name}/ready", status_code=204)
def make_bm_unit_ready(name: UnitName, database: Db, actor: Admin, body: Offer = _USUAL_OFFER) -> None:
    """Submit all that an acceptance needs, for the rest of today and for tomorrow, whatever the gates. Role: admin."""
    database.commit(bm_sandbox.make_ready, name, **dict(body), actor=actor)
