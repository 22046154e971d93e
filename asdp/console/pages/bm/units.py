"""The BM units as they are now, and their register."""

from urllib.parse import urlencode

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.register import editable, registration
from asdp.bm.register import removal as register_removal
from asdp.bm.register.repository import agents, units
from asdp.bm.register.schemas import BmUnitBody, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.bm.submissions.repository import layers
from asdp.console import editing
from asdp.console.bm.unit_day import EXPECTED, source_of
from asdp.console.fragments import Fragments, fragment
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted, Staff
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.web.values import Text
from asdp.time.span import MINUTE, Span, floor_to

router = APIRouter(prefix="/bm")

_SHOWN = 200


class _Entered(BmUnitBody):
    name: UnitName


@router.get("/units")
def units_page(visit: Staff, q: Text = "", after: Text = "") -> Response:
    words = q.lower().split()

    def fill(tx: Transaction, live: Fragments) -> None:
        every, minute = units.every(tx).values(), floor_to(MINUTE, tx.now)
        found = [it for it in every if all(word in f"{it.name} {it.agent}".lower() for word in words)]
        left = [each for each in found if each.name > after]
        shown, now = left[:_SHOWN], Span(minute, minute + MINUTE)
        held = [layers.levels(tx, kind, now, only=[each.name for each in shown]) for kind in EXPECTED]
        rows = ((unit, [_level(own.get(unit.name, [])) for own in held]) for unit in shown)
        live.put_list("rows", (fragment(f"unit {it[0].name}", "bm.unit_row", *it, visit.actor) for it in rows))
        gate, limit = gates.window_end(tx.now), gates.submission_maximum_date(tx.now)
        live.put("gates", "bm.gates", gates.gate_closure(gate), gates.period_containing(gate), limit, len(every))
        onward = f"bm/units?{urlencode({'q': q, 'after': shown[-1].name})}" if left[_SHOWN:] else None
        live.put("more", "bm.more_units", onward, len(left) - _SHOWN)

    return page(visit, "bm/units.html", changing=fill, fixed=lambda tx: {"q": q})


def _level(this_minute: list[Segment]) -> tuple[int | None, str]:
    segment = this_minute[0] if this_minute else None
    return segment.level_from if segment else None, source_of(segment)


@router.get("/unit")
def unit_dialog(visit: Admin, edit: UnitName | None = None) -> Response:
    with visit.store.read() as tx:
        unit, names = units.get(tx, edit) if edit else None, list(agents.every(tx))
        version = editing.version(tx, editable.unit(edit)) if edit else editing.EMPTY
    if not names:
        raise Refused("register a trading agent first: a BM unit belongs to one", reasons=["no_agent"])
    return dialog("bm_unit", unit=unit, agents=names, version=version)


@router.post("/unit")
def save_unit(visit: Admin, form: Posted) -> Response:
    ticks = {name: bool(form[name]) for name in ("has_edl", "interconnector")}
    entered = _Entered.model_validate(form.filled("name", "agent", "cec_mw", "default_rule") | ticks)
    unit = BmUnitBody.model_validate(entered.model_dump(exclude={"name"})).unit(entered.name)
    with editing.saving(visit, form, editable.unit(unit.name), adding=not form["edit"]) as save:
        registration.put_unit(save.tx, unit, actor=visit.actor.name)
    return done(save.said(f"BM unit {unit.name} is saved."), reload=True)


@router.post("/units/{name}/remove")
def remove_unit(name: UnitName, visit: Admin) -> Response:
    visit.store.commit(register_removal.remove_bm_unit, name, actor=visit.actor.name)
    return done(f"BM unit {name} is removed.", reload=True)
