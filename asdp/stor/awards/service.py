"""Save awards, and warn of any that is not declared while there is still time to declare it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence, Set
from datetime import date, datetime
from functools import cache, partial
from itertools import chain, starmap
from typing import Any, NamedTuple

from asdp.core.columns import microseconds
from asdp.core.concurrency.tasks import batched
from asdp.core.db import installation, staging
from asdp.core.db.database import Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.db.staging import Plan, Step
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.decimals import format_decimal
from asdp.reporting.repository import pending_reports
from asdp.stor.alarms import clear_alarm, raise_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository
from asdp.stor.awards.repository import AwardChange
from asdp.stor.awards.repository import current_awards as current_awards
from asdp.stor.awards.repository import latest_awards as latest_awards
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import Contract, ContractHistory
from asdp.stor.rules.offer import (
    Award,
    WindowOffer,
    award_alarm_period,
    award_warning,
    effective_offer,
    format_award,
    matches_award,
)
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import iso

AWARD_TIMER = "award"

Undeclared = tuple[Award, Window, WindowOffer]

_AWARDS_AT_ONCE = 3000
_CONTRACTS_AT_ONCE = 125
_NO_OFFER = effective_offer([])


def put_award(tx: Transaction, award: Award, *, actor: str) -> None:
    contract = _lock(tx, award.contract_id)
    if award.mw and not in_term(award, contract, contract_repository.get_history(tx, contract.id)):
        raise Invalid(f"{award.day} is outside the term of {contract.id}, {contract.start_date} to {contract.end_date}")
    validate_mw(award, contract)
    stored = repository.find_award(tx, *award.key)
    validate_windows(award, stored, unusable_days(tx, [award.day]))
    save_awards(tx, [award], [contract], actor=actor)


def _lock(tx: Transaction, contract_id: str) -> Contract:
    repository.lock_awards(tx)
    return contract_repository.get_contract(tx, contract_id, lock=True)


def in_term(award: Award, contract: Contract, history: ContractHistory) -> bool:
    """Return True if the award's day is in the contract's term, either as it is now or as it was on that day."""
    return contract.start_date <= award.day.date <= contract.end_date or history.had_term_on(award.day)


def validate_mw(award: Award, contract: Contract, *, called: str = "mw") -> None:
    """Raise `Invalid` if the award is above the prequalified MW. `called` is the sender's name for the value."""
    if award.mw > contract.prequalified_mw:
        mw, limit = format_decimal(award.mw), format_decimal(contract.prequalified_mw)
        raise Invalid(f"{called} is {mw}, above the {limit} MW for which {contract.id} is prequalified")


def unusable_days(tx: Transaction, days: Iterable[OperationalDay]) -> set[OperationalDay]:
    """Return the days that can have no new award: on a live platform, those whose windows are only assumed."""
    return set() if installation.is_sandbox(tx) else set(filter(calendar_repository.get_calendar(tx).assumed, days))


def validate_windows(award: Award, stored: Award | None, unusable: Container[OperationalDay]) -> None:
    """Refuse a new or changed award for one of the `unusable_days` (ruling 52)."""
    if award.mw and award.day in unusable and not is_same(stored, award):
        why = f"the windows of {award.day} are only assumed, so an award would be paid for the wrong hours"
        raise Refused(f"{why}: register its season first, as with asdp import seasons", reasons=["assumed_windows"])


def is_same(old: Award | None, new: Award) -> bool:
    return old is not None and (old.mw, old.availability_price) == (new.mw, new.availability_price)


def save_awards(tx: Transaction, awards: Sequence[Award], locked: Sequence[Contract], *, actor: str) -> None:
    """Store the validated awards that change anything."""
    repository.lock_awards(tx)
    days = [award.day for award in awards]
    before = repository.latest_awards(tx, min(days), max(days), [contract.id for contract in locked])
    if changes := [(old, new) for new in awards if not is_same(old := before.get(new.key), new)]:
        plan_changes(tx, changes, actor=actor).run(tx)


def plan_changes(tx: Transaction, changes: Sequence[AwardChange], *, actor: str) -> Plan:
    """Return the plan that stores these changes, audits them, and then reviews their contracts' alarms."""
    now, is_sqlite = tx.now, tx.is_sqlite
    by_contract = defaultdict[str, list[AwardChange]](list)
    for change in changes:
        by_contract[change[1].contract_id].append(change)

    def steps() -> Iterator[Step]:
        in_key_order = chain.from_iterable(by_contract[key] for key in sorted(by_contract))
        for batch in batched(in_key_order, _AWARDS_AT_ONCE):
            yield repository.prepare_insert(batch, received=now, is_sqlite=is_sqlite)
        day_text = cache(date.isoformat)
        for keys in batched(by_contract, min(500, 1 + 2 * _AWARDS_AT_ONCE * len(by_contract) // len(changes))):
            details = {key: _audit_details(by_contract[key], day_text) for key in keys}
            yield audit.prepare_entries(details, actor=actor, action="award.put", at=now, is_sqlite=is_sqlite)

    dates = {new.day.date for _, new in changes}
    days = {"first": str(min(dates)), "last": str(max(dates))}
    days_past = max(1, (min(max(dates), now.date()) - min(dates)).days + 1)  # The follow-up may read their awards.
    contracts_at_once = min(_CONTRACTS_AT_ONCE, 1 + _AWARDS_AT_ONCE // 2 // days_past)
    return Plan(
        steps=steps(),
        commit=lambda tx, _: staging.count_change(tx, repository.TOPIC),
        follow_up=FOLLOW_UP,
        follow_up_batches=[
            {"contracts": batch, "received": microseconds(now), **days}
            for batch in batched(sorted(by_contract), contracts_at_once)
        ],
    )


def _audit_details(changes: Sequence[AwardChange], day_text: Callable[[date], str]) -> dict[str, object]:
    days = [day_text(new.day.date) for _, new in changes]
    before = [old and str(old) for old, _ in changes]
    after = [format_award(new.mw, new.availability_price) for _, new in changes]
    return {"before": dict(zip(days, before, strict=True)), "after": dict(zip(days, after, strict=True))}


def _follow_changes(tx: Transaction, batch: dict[str, Any]) -> None:
    """Review some contracts' alarms, and have the reports corrected on any dispatch whose award has changed."""
    locked = contract_repository.lock_contracts(tx, batch["contracts"])
    first, last = (OperationalDay(date.fromisoformat(batch[name])) for name in ("first", "last"))
    if dispatched := dispatch_repository.instructed_spans(tx, Span(first.start, last.end), batch["contracts"]):
        latest_day = OperationalDay.containing(max(span.start for _, span in dispatched))
        latest = repository.latest_awards(tx, first, latest_day, {key for key, _ in dispatched})
        saved = {key for key, award in latest.items() if microseconds(award.received or tx.now) >= batch["received"]}
        affected = (span for key, span in dispatched if (key, OperationalDay.containing(span.start)) in saved)
        pending_reports.invalidate(tx, ReportInput.DISPATCHES, affected)
    review_alarms(tx, locked)


FOLLOW_UP = FollowUp("awards", _follow_changes)


def list_warnings(tx: Transaction, contract_id: str, days: Span) -> list[str]:
    """Return a warning for each window of these days that is not declared as awarded, and still could be."""
    return list(starmap(award_warning, _undeclared_on(tx, [contract_id], set(OperationalDay.touching(days)))))


def review_alarms(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Raise and clear these contracts' alarms for undeclared awards, and set their timers."""
    _update_alarms(tx, locked, _undeclared_on(tx, [contract.id for contract in locked], _watched_days(tx)))


def review_declarations(tx: Transaction, declared: Sequence[tuple[Contract, Span]]) -> dict[str, list[str]]:
    """Do as `review_alarms` for some locked contracts, and return what `list_warnings` would for each one's days."""
    watched, spans = _watched_days(tx), {contract.id: days for contract, days in declared}
    undeclared = _undeclared_on(tx, spans, watched.union(*map(OperationalDay.touching, set(spans.values()))))
    _update_alarms(tx, [contract for contract, _ in declared], [each for each in undeclared if each[0].day in watched])
    warnings: dict[str, list[str]] = {key: [] for key in spans}
    for award, window, offer in undeclared:
        if window.start in spans[award.contract_id]:
            warnings[award.contract_id].append(award_warning(award, window, offer))
    return warnings


def _watched_days(tx: Transaction) -> set[OperationalDay]:
    """Return today and tomorrow. No alarm for a later day can be due before tomorrow."""
    today = OperationalDay.containing(tx.now)
    return {today, today + 1}


def _undeclared_on(tx: Transaction, contract_ids: Collection[str], days: Set[OperationalDay]) -> list[Undeclared]:
    awards = repository.current_awards(tx, min(days), max(days), contract_ids).values()
    windows = undeclared_windows(tx, (award for award in awards if award.day in days))
    return [found for window in windows for found in window.each()]


def _update_alarms(tx: Transaction, locked: Sequence[Contract], undeclared: Iterable[Undeclared]) -> None:
    by_id, now = {contract.id: contract for contract in locked}, tx.now
    wanted = {}
    due: dict[str, list[datetime]] = defaultdict(list)
    for award, window, offer in undeclared:
        if window.start in by_id[award.contract_id].term:
            period = award_alarm_period(window)
            due[award.contract_id].append(period.end if now in period else period.start)
            if now in period:
                wanted[award.contract_id, iso(window.start)] = award_warning(award, window, offer)
    for contract_id, day in repository.next_award_days(tx, by_id, after=max(_watched_days(tx))).items():
        due[contract_id].append((day - 1).start)  # No alarm for that day can be due before then.
    for alarm in alarms.list_open(tx, subjects=by_id):
        if alarm.kind == StorAlarm.AWARD_NOT_DECLARED and wanted.get((alarm.subject, alarm.about)) != alarm.message:
            clear_alarm(tx, alarm.subject, StorAlarm.AWARD_NOT_DECLARED, about=alarm.about)
    for (contract_id, about), why in wanted.items():
        raise_alarm(tx, by_id[contract_id], StorAlarm.AWARD_NOT_DECLARED, why, about=about, critical=False)
    contract_repository.set_timers(tx, AWARD_TIMER, {key: min(due[key], default=None) for key in by_id})


class UndeclaredWindow(NamedTuple):
    """A firm window, and the awards that are not declared for it as they were awarded, and still could be."""

    window: Window
    awards: list[Award]
    offers: Mapping[str, WindowOffer]
    """By contract, for those that have declared anything."""

    def each(self) -> Iterator[Undeclared]:
        return ((award, self.window, self.offers.get(award.contract_id, _NO_OFFER)) for award in self.awards)


def undeclared_windows(tx: Transaction, awards: Iterable[Award]) -> Iterator[UndeclaredWindow]:
    """Yield the windows of these awards' days in order, each with its awards in the order of their contracts."""
    by_date = defaultdict[date, dict[str, Award]](dict)
    for award in awards:
        by_date[award.day.date][award.contract_id] = award
    for day, on_day in sorted(by_date.items()):
        windows = calendar_repository.get_calendar(tx).windows(OperationalDay(day))
        still_open = [window for window in windows if not window.optional and tx.now < window.mw_gate]
        starts, awarded = [window.start for window in still_open], sorted(on_day)
        for window, offers in zip(still_open, availability_repository.get_offers(tx, starts, awarded), strict=True):
            declared = {key for key, offer in offers.items() if matches_award(offer, on_day[key])}
            yield UndeclaredWindow(window, [on_day[key] for key in awarded if key not in declared], offers)


def editable_award(contract_id: str, day: OperationalDay) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        award = repository.find_award(tx, contract_id, day)
        return {"mw": award.mw, "availability_price": award.availability_price} if award else None

    lock = partial(_lock, contract_id=contract_id)
    return Editable(kind="award", name=f"of {contract_id} for {day}", lock=lock, read=read)
