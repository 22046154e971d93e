"""Send the SAA the bid-offer data that historic price limits revise (Q5.5.3)."""

from dataclasses import replace

from asdp.bm.events.repository import directions, interruptions
from asdp.bm.events.rules import price_limits
from asdp.bm.events.rules.price_limits import Direction
from asdp.bm.rules import gates
from asdp.bm.submissions.repository import layers, submissions
from asdp.core.db.database import Transaction
from asdp.reporting.repository import bulletins
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from asdp.time.text import iso

DATASET = "BOD_REVISED"


def revise_next(tx: Transaction, direction_id: int) -> bool:
    """One period. False if its gate is open, or a file that beat the gate has yet to be judged."""
    tx.advisory_lock(directions.TURN)
    held = directions.get(tx, direction_id)
    period, gate = gates.period_containing(held.next_period), gates.gate_closure(held.next_period)
    if held.finished or tx.now < gate:
        return False
    if any(each.notified <= gate for each in submissions.waiting(tx)):
        return False
    suspended = interruptions.during(tx, interruptions.Kind.SUSPENSION, period)
    rows = [] if suspended or period.start >= held.until else _rows(tx, held, period)
    if rows or period.start in held.revised:
        bulletins.post(tx, DATASET, f"{held.id}/{iso(period.start)}", rows)
    revised = held.revised | {period.start} if rows else held.revised - {period.start}
    directions.save(tx, replace(held, next_period=period.end, revised=revised))
    return True


def _rows(tx: Transaction, held: Direction, period: Span) -> list[dict[str, object]]:
    """The whole ladder of each unit that has a pair to revise."""
    day, rows = SettlementDay.containing(period.start), list[dict[str, object]]()
    for unit, (own,) in layers.pair_sets(tx, period, only=list(held.limits)).items():
        revised = tuple(price_limits.limited(pair, held.limits[unit]) for pair in own.pairs)
        rows += [
            {
                "settlementDate": day.date,
                "settlementPeriod": day.period_number(period.start),
                "timeFrom": period.start,
                "timeTo": period.end,
                "levelFrom": pair.mw,
                "levelTo": pair.mw,
                "pairId": pair.number,
                "offer": pair.offer,
                "bid": pair.bid,
                "nationalGridBmUnit": unit,
            }
            for pair in (revised if revised != own.pairs else ())
        ]
    return rows
