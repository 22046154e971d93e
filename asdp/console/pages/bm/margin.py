"""The Margin tab: today and tomorrow, for the system or one boundary."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.margin import positions as margin_positions
from asdp.bm.margin.rules.adequacy import SYSTEM, Assessment
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import interconnectors, outlook, planning, system_warnings
from asdp.console.bm.margin_chart import MarginChart
from asdp.console.fragments import Fragments
from asdp.console.replies import page
from asdp.console.visits import Staff
from asdp.core.auth.roles import Role
from asdp.core.db.database import Transaction
from asdp.core.web.values import Text
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span

router = APIRouter(prefix="/bm")


@router.get("/margin")
def margin_page(visit: Staff, of: Text = SYSTEM) -> Response:
    """`of` is an alarm's subject."""
    name = of.removeprefix("Boundary ") if of.startswith("Boundary ") else NATIONAL
    operator = visit.actor.has_any((Role.OPERATOR,))
    kept: list[tuple[object, list[Assessment]]] = []

    def fill(tx: Transaction, live: Fragments) -> None:
        today = OperationalDay.containing(tx.now)
        span, ahead = Span(today.start, (today + 1).end), Span(tx.now, NEVER)
        inputs = outlook.inputs_fingerprint(tx, span)
        if not kept or kept[0][0] != inputs:  # An open page is built a few times a second.
            kept[:] = [(inputs, outlook.assess(tx, span, boundary=name)[name])]
        periods, national = kept[0][1], name == NATIONAL
        stor = margin_positions.stor_declared(tx, span) if national else {}
        to_come = [each for each in periods if each.indicated.span.end > tx.now]
        positions = margin_positions.positions(tx, [each.indicated for each in to_come]) if national else []
        required = {key: it for key, it in planning.list_requirements(tx, ahead).items() if it.boundary == name}
        live.put("chart", "bm_margin.chart", MarginChart(periods, stor, tx.now))
        live.put("shortfall", "bm_margin.shortfall", positions, operator)
        live.put(
            "warnings",
            "bm_margin.warnings",
            system_warnings.list_warnings_ending_after(tx, today.start),
            tx.now,
            operator,
        )
        live.put("requirements", "bm_margin.requirements", required, operator)
        live.put(
            "links",
            "bm_margin.links",
            interconnectors.list_interconnectors(tx),
            interconnectors.list_notes(tx, ahead),
            operator,
        )
        live.put("periods", "bm_margin.periods", to_come, stor)

    return page(
        visit,
        "bm/margin.html",
        changing=fill,
        fixed=lambda tx: {"name": name, "boundaries": planning.list_boundaries(tx)},
    )
