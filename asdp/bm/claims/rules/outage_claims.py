"""Compensation for outages (Q8)."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from asdp.time import business_days
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, Span, ceil_to

FULL_NOTICE = 12 * HOUR
UNCOMPENSATED = 2 * HOUR
CLAIM_BUSINESS_DAYS = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class OutageClaim:
    id: int
    outage_id: int
    agent: str
    received: datetime
    statement: str
    decided_on: date | None = None
    decision_note: str = ""
    compensation_gbp: Decimal | None = None

    @property
    def state(self) -> str:
        return "open" if self.decided_on is None else "compensated" if self.compensation_gbp else "dismissed"


def compensation_period(outage: Span, notice_given: datetime) -> Span | None:
    """Q8.1.1(a)."""
    start = outage.start + UNCOMPENSATED if outage.start - notice_given >= FULL_NOTICE else outage.start
    return Span(start, outage.end) if start < outage.end else None


def relevant_periods(compensated: Span) -> list[datetime]:
    """Q8.1.1(b): those whose gates closed in it."""
    gates = Span(ceil_to(SETTLEMENT_PERIOD, compensated.start), compensated.end).every(SETTLEMENT_PERIOD)
    return [each + GATE_CLOSURE for each in gates]


def claim_by(compensated: Span) -> date:
    """Q8.2.1: the last day."""
    return business_days.after(SettlementDay.containing(compensated.end).date, CLAIM_BUSINESS_DAYS)
