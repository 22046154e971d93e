"""A BM unit's page: one operational day of its data."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.acceptances.service import instructions
from asdp.bm.records import service as record_service
from asdp.bm.register.repository import units
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import profile
from asdp.bm.submissions.repository import dynamics, rr_bids
from asdp.console import typed
from asdp.console.bm import accepted, unit_day
from asdp.console.bm.chart import Chart, Line
from asdp.console.field_errors import about
from asdp.console.fragments import Fragments
from asdp.console.replies import page
from asdp.console.visits import Staff
from asdp.core.auth.roles import Role
from asdp.core.db.database import Transaction
from asdp.core.web.values import Day
from asdp.time.days import OperationalDay
from asdp.time.text import iso

router = APIRouter(prefix="/bm")


@router.get("/units/{name}")
def unit_page(
    name: UnitName,
    visit: Staff,
    day: Day | None = None,
    entered: Annotated[str, Query(alias="as_of")] = "",
    as_of_zone: str = "",
) -> Response:
    with about("as_of"):
        as_of = min(typed.moment(entered, as_of_zone), visit.store.clock.now()) if entered else None

    def shown(tx: Transaction) -> OperationalDay:
        return OperationalDay(day) if day else OperationalDay.containing(as_of or tx.now)

    def fill(tx: Transaction, live: Fragments) -> None:
        held = unit_day.read(tx, units.get(tx, name), shown(tx).span, as_of)
        levels = {kind: unit_day.with_gaps(own, held.span) for kind, own in held.levels.items()}
        live.put("days", "bm_unit.days", name, shown(tx), iso(as_of) if as_of else "")
        issued = accepted.as_they_stood(instructions.list_overlapping(tx, held.span, only=[name]), held.seen_at)
        instructed = profile.prevailing(accepted.layers_of(issued), held.span)
        chart = Chart(held, Line("Accepted", "accepted", instructed)) if instructed else Chart(held)
        live.put("chart", "bm_chart.chart", chart, "Then" if as_of else "Now")
        listed = [accepted.told(each, held.seen_at) for each in reversed(issued)]
        live.put("acceptances", "acceptances.of_a_day", listed, visit.actor.has_any((Role.OPERATOR,)) and not as_of)
        bids = rr_bids.prevailing(tx, held.span, only=[name], as_of=as_of)
        live.put("bids", "bm_unit.rr_bids", bids.get(name, []))
        live.put("warnings", "bm_unit.warnings", held.warnings, held.span.start)
        own = (
            record_service.with_warnings(tx, record_service.list_in_force(tx, held.span, only=[name]))
            if not as_of
            else []
        )
        live.put("records", "bm_records.of_unit", own, shown(tx), visit.actor)
        live.put("levels", "bm_unit.levels", levels)
        live.put("pairs", "bm_unit.pairs", unit_day.with_gaps(held.pair_sets, held.span))
        live.put("dynamics", "bm_unit.dynamics", dynamics.prevailing(tx, only=[name], as_of=as_of).get(name, {}))

    def values(tx: Transaction) -> dict[str, object]:
        return {"unit": units.get(tx, name), "day": shown(tx), "as_of": as_of}

    return page(visit, "bm/unit.html", changing=fill, fixed=values)
