"""Exceptional events and claims. What can be done to them is in `event_forms`."""

from datetime import date

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.claims import service as claim_service
from asdp.bm.claims.rules import compensation_period, outage_claim_deadline, relevant_periods
from asdp.bm.events.rules import Interruption, InterruptionKind
from asdp.bm.events.service import demand_control, interruptions, price_limits
from asdp.bm.rules import gates
from asdp.console.fragments import Fragments
from asdp.console.replies import page
from asdp.console.visits import Staff
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.web.values import Id
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import NEVER

router = APIRouter(prefix="/bm")

_LATEST = Page(20)


@router.get("/events")
def events_page(visit: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        now, actor = tx.now, visit.actor
        outages = [
            (it, _compensation(tx, it)) for it in interruptions.list_interruptions(tx, InterruptionKind.OUTAGE, _LATEST)
        ]
        errors = [(it, *claim_service.acceptance_costs(tx, it)) for it in claim_service.list_error_claims(tx, _LATEST)]
        live.put("outages", "events.outages", outages, now, NEVER, actor)
        live.put(
            "suspensions",
            "events.suspensions",
            interruptions.list_interruptions(tx, InterruptionKind.SUSPENSION, _LATEST),
            now,
            NEVER,
            actor,
        )
        live.put("demand", "events.demand_control", demand_control.list_demand_controls(tx, _LATEST), now, actor)
        live.put("directions", "events.directions", price_limits.list_directions(tx, _LATEST), now, NEVER, actor)
        live.put("errors", "events.error_claims", errors, actor)
        live.put("claims", "events.outage_claims", claim_service.list_outage_claims(tx, _LATEST), actor)

    return page(visit, "bm/events.html", changing=fill, fixed=lambda tx: {"shown": _LATEST.limit})


@router.get("/events/price-limits/{number}")
def direction_page(number: Id, visit: Staff) -> Response:
    """With the breaches in the last period whose gate has closed, or in the nearest that the direction covers."""

    def read(tx: Transaction) -> dict[str, object]:
        held = price_limits.get_direction(tx, number)
        latest = min(gates.window_end(tx.now), held.until) - SETTLEMENT_PERIOD
        period = gates.period_containing(max(latest, held.start))
        return {"direction": held, "period": period, "breaches": price_limits.list_breaches(tx, held, period)}

    return page(visit, "bm/price_limits.html", fixed=read)


def _compensation(tx: Transaction, outage: Interruption) -> tuple[int, date] | None:
    """How many periods are relevant, and the last day for a claim."""
    span = compensation_period(outage.span, outage.notice_given) if outage.until <= tx.now else None
    return (len(relevant_periods(span)), outage_claim_deadline(span)) if span else None
