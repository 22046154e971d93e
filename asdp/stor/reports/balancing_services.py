"""What STOR gives to the imbalance price: the figures of its DISBSAD and NETBSAD reports, and its windows."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from asdp.core.db.database import Transaction
from asdp.market import BalancingServices, ServiceAction
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports import repository
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.service import measurement
from asdp.time.days import SettlementDay
from asdp.time.span import Span


class StorServices(BalancingServices):
    def list_actions(self, tx: Transaction, span: Span) -> dict[datetime, list[ServiceAction]]:
        actions = {}
        for day in SettlementDay.touching(span) if dispatch_repository.list_during(tx, span) else ():
            instructed = measurement.list_instructed(tx, part := day.span.within(span))
            for period in filter(part.overlaps, day.periods if instructed else ()):
                tx.checkpoint()
                if rows := list(extract_tables.disbsad_rows(period, instructed)):
                    actions[period.start] = [_to_action(row) for row in rows]
        return actions

    def list_price_adjustments(self, tx: Transaction, span: Span) -> dict[datetime, tuple[Decimal, Decimal]]:
        days = SettlementDay.containing(span.start).date, SettlementDay.containing(span.end).date
        entered = repository.list_price_adjustments(tx, *days)
        starts = {SettlementDay(day).periods[number - 1].start: both for (day, number), both in entered.items()}
        return {start: both for start, both in starts.items() if start in span}

    def list_stor_windows(self, tx: Transaction, span: Span) -> list[Span]:
        return [window.span for window in calendar_repository.get_calendar(tx).firm_windows(span)]


def _to_action(row: Any) -> ServiceAction:
    cells = dict(zip(extract_tables.disbsad.columns, row, strict=True))
    return ServiceAction(*(cells[name] for name in ("id", "assetId", "volume", "cost", "soFlag", "storFlag")))
