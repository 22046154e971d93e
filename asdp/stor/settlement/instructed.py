"""Dispatches as settlement sees them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.settlement.rules.energy import Instructed
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span, floor_to


def during(tx: Transaction, span: Span, contract_id: str | None = None, *, forecast: bool = False) -> list[Instructed]:
    """Oldest first. One that is not ceased counts until now, or in a forecast until its window ends."""
    stored = dispatches.during(tx, span, contract_id)
    found = [(entry_id, state_machine.apply_time(each, tx.now)) for entry_id, each in stored]
    tendered = _tendered(tx, [each for _, each in found]) if found else set()

    def until(dispatch: Dispatch) -> datetime:
        return floor_to(MINUTE, max(dispatch.window_end, tx.now) if forecast else tx.now)

    return [Instructed.of(entry_id, each, tendered=each.dui in tendered, until=until(each)) for entry_id, each in found]


def _tendered(tx: Transaction, found: Sequence[Dispatch]) -> set[str]:
    calendar, by_day = calendar_repository.calendar(tx), defaultdict(list)
    for each in found:
        if not calendar.window_at(each.started).optional:
            by_day[OperationalDay.containing(each.started)].append(each)
    tendered = set[str]()
    for day, own in by_day.items():
        awarded = award_repository.standing(tx, day, day, {each.contract_id for each in own})
        tendered.update(each.dui for each in own if (each.contract_id, day) in awarded)
    return tendered
