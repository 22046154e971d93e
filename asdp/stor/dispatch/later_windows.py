"""Foresee the automatic ceases (ruling 25) that the windows to come will bring, from what is declared now."""

from datetime import datetime
from functools import cached_property

from asdp.core.db.database import Transaction
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.rules import state_machine
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.dispatch import ComingCease, Dispatch
from asdp.stor.rules.offer import Declaration, effective_offer
from asdp.time.span import Span
from asdp.time.text import format_time


class LaterWindows:
    """Each window's declarations are read once for all units, and only if they are needed."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._declared: dict[datetime, dict[str, list[Declaration]]] = {}

    @cached_property
    def _calendar(self) -> Calendar:
        return calendar_repository.calendar(self._tx)

    def coming_cease(self, dispatch: Dispatch, term: Span, until: datetime) -> ComingCease | None:
        """Return the cease that a window starting by `until` will bring on a dispatch whose contract has this term."""
        while dispatch.window_end <= until:
            window = self._calendar.window_at(dispatch.window_end)
            if window.start not in self._declared:
                self._declared[window.start] = availability_repository.for_window(self._tx, window.start)
            offer, in_term = effective_offer(self._declared[window.start][dispatch.contract_id]), window.start in term
            dispatch = state_machine.apply_event(
                dispatch, state_machine.WindowBegan(window, offer, in_term=in_term), window.start
            )
            if due := dispatch.cease_due:
                lack = "withdrawn from" if offer.withdrawn else "no price for" if offer.mw else "no MW for"
                cause = f"it has {lack} the window that starts" if in_term else "its term ends"
                when = "then" if due == window.start else f"at {format_time(window.start, seen_from=self._tx.now)}"
                return ComingCease(due, f"{cause} {when}")
        return None
