"""Faults for the simulated units."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.fragments import Fragments, fragment
from asdp.console.replies import done, page
from asdp.console.visits import Operator, Posted, Visit
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.monitoring import audit
from asdp.core.web.app_context import FaultInjector
from asdp.core.web.values import Body

router = APIRouter(prefix="/training")


class _Switch(Body):
    unit: str
    fault: str
    on: bool


@router.get("")
def training_page(visit: Operator) -> Response:
    fleet = _fleet(visit)

    def fill(_: Transaction, live: Fragments) -> None:
        drilling, faults = sorted(fleet.drilling().items()), fleet.drills()
        live.put_list("drills", (fragment(f"drill {key}", "training.row", key, faults, on) for key, on in drilling))
        live.put("faulty", "training.faulty", sum(bool(on) for _, on in drilling))

    return page(visit, "training.html", changing=fill, fixed=lambda _: {"faults": fleet.drills()})


@router.post("")
async def switch(visit: Operator, form: Posted) -> Response:
    fleet = _fleet(visit)
    asked = _Switch.model_validate(form.filled(*_Switch.model_fields))
    if asked.unit not in fleet.drilling():
        raise NotFound(f"there is no simulated unit {asked.unit!r}")
    if asked.fault not in fleet.drills():
        raise NotFound(f"there is no fault {asked.fault!r}")
    state = "on" if asked.on else "off"
    await visit.store.commit_async(
        audit.record, actor=visit.actor.name, action=f"training.{state}", subject=asked.unit, fault=asked.fault
    )
    others = set(fleet.drilling()[asked.unit]) - {asked.fault}
    fleet.drill(asked.unit, others | {asked.fault} if asked.on else others)
    return done(f"{asked.unit}: “{fleet.drills()[asked.fault]}” is {state}.")


@router.post("/reset")
async def switch_all_off(visit: Operator) -> Response:
    fleet = _fleet(visit)
    if faulty := {key: {"fault": ", ".join(on)} for key, on in fleet.drilling().items() if on}:
        await visit.store.commit_async(audit.record_many, faulty, actor=visit.actor.name, action="training.off")
    for contract_id in faulty:
        fleet.drill(contract_id, [])
    return done("Every fault is off.")


def _fleet(visit: Visit) -> FaultInjector:
    if visit.site.parts.drills is None:
        raise NotFound("training needs the simulated fleet of `asdp demo`")
    return visit.site.parts.drills
