"""`StorOfferSource`, through which STOR's units join the merit order."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any, cast

from propcache.api import cached_property
from sqlalchemy import Select

from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.merit_order import repository as batch_repository
from asdp.merit_order.rules.offers import Candidate, Need, Offer, Quote, QuoteChange, Reason, UnitNote
from asdp.merit_order.sources import OfferSource
from asdp.stor.availability.repository import declarations_for_window, declarations_in
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.lifecycle import lock_with_dispatches
from asdp.stor.metering import repository as metering_repository
from asdp.stor.offers import repository, rules
from asdp.stor.offers.rules import MARKET, StorCandidate, StorMember
from asdp.stor.offers.schemas import StorMemberView, StorQuoteBody
from asdp.stor.rules import state_machine
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, ComingCease, Dispatch, DispatchState
from asdp.stor.rules.offer import Declaration, effective_offer
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.readiness import StorUnit
from asdp.time.span import DAY, Span
from asdp.time.text import format_time


class StorOfferSource(OfferSource):
    market = MARKET
    quote_body = StorQuoteBody
    member_view = StorMemberView
    field_prefix = ""

    def list_offers(
        self, tx: Transaction, need: Need, *, excluding: Collection[str] = (), by_hand: bool = False
    ) -> Iterator[Offer | UnitNote]:
        foresee = CeaseForecast(tx).for_new_dispatch
        for unit in list_units(tx):
            if (name := unit.contract.id) not in excluding:
                offer = rules.make_offer(unit, need, foresee, by_hand=by_hand)
                yield UnitNote(MARKET, name, *offer) if isinstance(offer, Reason) else offer

    def lock(self, tx: Transaction, names: Collection[str]) -> None:
        if unknown := set(names) - {contract.id for contract in lock_with_dispatches(tx, names)}:
            raise NotFound(f"there is no contract {min(unknown)!r}")

    def requote(self, tx: Transaction, need: Need, quotes: Sequence[Quote]) -> list[Candidate | QuoteChange]:
        units = {unit.contract.id: unit for unit in dispatch_service.get_units(tx, {quote.name for quote in quotes})}
        foresee = CeaseForecast(tx).for_new_dispatch
        any_speed = replace(need, within_min=None)
        return [rules.requote(quote, units[quote.name], any_speed, foresee) for quote in quotes]

    def instruct(
        self, tx: Transaction, need: Need, candidates: Sequence[Candidate], batch_id: int, *, actor: str, note: str
    ) -> list[str]:
        units = [cast(StorCandidate, candidate).unit for candidate in candidates]
        if need.dispatching:
            duis = [dispatch_service.dispatch_unit(tx, unit, actor=actor) for unit in units]
        else:
            kind = rules.cease_kind(need)
            sent = (dispatch_service.cease(tx, unit.contract.id, kind, actor=actor, note=note) for unit in units)
            duis = [dui.removeprefix(EMERGENCY_PREFIX) for dui in sent]
        repository.add_members(tx, batch_id, duis)
        return duis

    def follow(self, tx: Transaction, needs: Mapping[int, Need]) -> Iterator[tuple[int, StorMember]]:
        batches_of = repository.get_batches_by_dui(tx, needs.keys())
        stored = dispatch_repository.list_with_instructions(tx, repository.select_duis(needs.keys()))
        over = (DispatchState.FAILED, DispatchState.FINISHED)
        ended = {dispatch.contract_id for dispatch, _ in stored if dispatch.state in over}
        latest = dispatch_repository.get_latest_many(tx, ended) if ended else {}
        substitutes = _list_substitutes(tx, latest.values())
        current = [(state_machine.apply_time(dispatch, tx.now), instructions) for dispatch, instructions in stored]
        running = {dispatch.contract_id for dispatch, _ in current if dispatch.state is DispatchState.RUNNING}
        heartbeats = metering_repository.get_heartbeats(tx, running) if running else {}
        for dispatch, instructions in current:
            newest = latest.get(dispatch.contract_id, dispatch)
            heartbeat = heartbeats.get(dispatch.contract_id) if dispatch.state is DispatchState.RUNNING else None
            for batch_id in batches_of[dispatch.dui]:
                stands_in = newest.dui in substitutes and batch_id not in batches_of.get(newest.dui, ())
                member = StorMember(
                    dispatch=dispatch,
                    instructions=[*instructions[:-1], dispatch.instruction],
                    ceasing=not needs[batch_id].dispatching,
                    dispatched_again=newest if stands_in else None,
                    heartbeat=heartbeat,
                    silent=heartbeat is not None and not heartbeat.alive(tx.now),
                )
                yield batch_id, member

    def select_active_batches(self, since: datetime) -> Select[Any]:
        recent = dispatch_repository.select_recent_duis(since - PARAMETERS.confirmation_limit)
        return repository.select_batch_ids(recent)

    def list_declared_reserve(self, tx: Transaction, span: Span) -> Iterable[tuple[Span, Decimal]]:
        """Return each window's total of the declarations that have both MW and a price, and are not withdrawn."""
        by_window = defaultdict[datetime, Decimal](Decimal)
        for (_, start), declared in declarations_in(tx, Span(span.start - DAY, span.end)).items():
            offer = effective_offer(declared)
            if offer.mw and offer.complete and not offer.withdrawn:
                by_window[start] += offer.mw
        calendar = calendar_repository.get_calendar(tx)
        return [(Span(start, calendar.window_at(start).end), mw) for start, mw in by_window.items()]

    def list_running_reserve(self, tx: Transaction, span: Span) -> Iterable[tuple[Decimal, datetime]]:
        """Count each unit in full from its dispatch to its cease, so that nobody orders its MW again while it starts.

        That includes the automatic cease that a later window, in which the unit cannot run, will bring.
        """
        latest = dispatch_repository.get_latest_many(tx, None).values()
        current = (state_machine.apply_time(dispatch, tx.now) for dispatch in latest)
        running = {dispatch.contract_id: dispatch for dispatch in current if dispatch.active and not dispatch.ceased}
        ends = {key: dispatch.cease_due or span.end for key, dispatch in running.items()}
        crossing = [
            key for key, dispatch in running.items() if dispatch.window_end < span.end and not dispatch.cease_due
        ]
        forecast = CeaseForecast(tx)
        for contract in contract_repository.list_contracts(tx, crossing) if crossing else ():
            if cease := forecast.coming_cease(running[contract.id], contract.term, span.end):
                ends[contract.id] = cease.at
        return [(dispatch.mw, ends[key]) for key, dispatch in running.items()]


class CeaseForecast:
    """Predicts the automatic ceases (ruling 25) that later windows will bring, from what is declared now.

    Each window's declarations are read once for all units, and only if they are needed.
    """

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._declared: dict[datetime, dict[str, list[Declaration]]] = {}

    @cached_property
    def _calendar(self) -> Calendar:
        return calendar_repository.get_calendar(self._tx)

    def coming_cease(self, dispatch: Dispatch, term: Span, until: datetime) -> ComingCease | None:
        """Return the cease that a window starting by `until` will bring on a dispatch whose contract has this term."""
        while dispatch.window_end <= until:
            window = self._calendar.window_at(dispatch.window_end)
            if window.start not in self._declared:
                self._declared[window.start] = declarations_for_window(self._tx, window.start)
            offer = effective_offer(self._declared[window.start][dispatch.contract_id])
            event = state_machine.WindowBegan(window, offer, in_term=window.start in term)
            dispatch = state_machine.apply_event(dispatch, event, window.start)
            if due := dispatch.cease_due:
                when = "then" if due == window.start else f"at {format_time(window.start, seen_from=self._tx.now)}"
                return ComingCease(due, f"{self._cause(event)} {when}")
        return None

    def for_new_dispatch(self, unit: StorUnit, until: datetime) -> ComingCease | None:
        """Return the cease that a unit would get by `until`, if it were dispatched now."""
        return self.coming_cease(state_machine.start("", unit), unit.contract.term, until)

    @staticmethod
    def _cause(event: state_machine.WindowBegan) -> str:
        if not event.in_term:
            return "its term ends"
        if event.offer.withdrawn:
            return "it has withdrawn from the window that starts"
        return f"it has no {'price' if event.offer.mw else 'MW'} for the window that starts"


def list_units(tx: Transaction) -> list[StorUnit]:
    """Return every unit in merit order. They are read once, so this is not for a transaction that changes them."""
    return tx.cached("STOR units", lambda: dispatch_service.list_units_in_merit_order(tx))


def _list_substitutes(tx: Transaction, later: Collection[Dispatch]) -> set[str]:
    """Return the DUIs of those dispatches that can make up for MW which their units lost in an earlier batch.

    A dispatch that replaces another batch's shortfall cannot. Nor can one that has failed unseen, in no batch.
    """
    if not later:
        return set()
    memberships = repository.list_memberships(tx, [dispatch.dui for dispatch in later])
    in_a_batch = {dui for _, dui in memberships}
    replacing = batch_repository.list_replacements(tx, {batch_id for batch_id, _ in memberships})
    current = (state_machine.apply_time(dispatch, tx.now) for dispatch in later)
    alive = {dispatch.dui for dispatch in current if dispatch.state is not DispatchState.FAILED}
    return (alive | in_a_batch) - replacing
