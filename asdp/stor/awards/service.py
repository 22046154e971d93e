"""Save awards, and warn of any that is not declared while there is still time to declare it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.decimals import format_decimal
from asdp.reporting.repository import pending_reports
from asdp.stor.alarms import clear_alarm, raise_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository
from asdp.stor.awards.repository import current_awards as current_awards
from asdp.stor.awards.repository import latest_awards as latest_awards
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.contract import Contract, ContractHistory
from asdp.stor.rules.offer import Award, award_alarm_period, award_warning, effective_offer
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import iso

AWARD_TIMER = "award"


def put_award(tx: Transaction, award: Award, *, actor: str) -> None:
    contract = contract_repository.get_contract(tx, award.contract_id, lock=True)
    if award.mw and not in_term(award, contract, contract_repository.get_history(tx, contract.id)):
        raise Invalid(f"{award.day} is outside the term of {contract.id}, {contract.start_date} to {contract.end_date}")
    validate_mw(award, contract)
    stored = repository.current_awards(tx, award.day, award.day, [contract.id]).get(award.key)
    validate_windows(tx, calendar_repository.get_calendar(tx), award, stored)
    save_awards(tx, [award], [contract], actor=actor)


def in_term(award: Award, contract: Contract, history: ContractHistory) -> bool:
    """Return True if the award's day is in the contract's term, either as it is now or as it was on that day."""
    return award.day.start in contract.term or history.had_term_on(award.day)


def validate_mw(award: Award, contract: Contract, *, called: str = "mw") -> None:
    """Raise `Invalid` if the award is above the prequalified MW. `called` is the sender's name for the value."""
    if award.mw > contract.prequalified_mw:
        mw, limit = format_decimal(award.mw), format_decimal(contract.prequalified_mw)
        raise Invalid(f"{called} is {mw}, above the {limit} MW for which {contract.id} is prequalified")


def validate_windows(tx: Transaction, calendar: Calendar, award: Award, stored: Award | None) -> None:
    """On a live platform, refuse a new or changed award for a day whose windows are only assumed (ruling 52)."""
    if award.mw and calendar.assumed(award.day) and not _same(stored, award) and not installation.is_sandbox(tx):
        why = f"the windows of {award.day} are only assumed, so an award would be paid for the wrong hours"
        raise Refused(f"{why}: register its season first, as with asdp import seasons", reasons=["assumed_windows"])


def _same(old: Award | None, new: Award) -> bool:
    return old is not None and (old.mw, old.availability_price) == (new.mw, new.availability_price)


def save_awards(
    tx: Transaction, awards: Sequence[Award], locked: Sequence[Contract], *, actor: str
) -> list[tuple[Award | None, Award]]:
    """Store the validated awards that change anything. Return each as a pair of the old award and the new."""
    days = [award.day for award in awards]
    first, last = min(days), max(days)
    contract_ids = [contract.id for contract in locked]
    before = repository.latest_awards(tx, first, last, contract_ids)
    changes = [
        (old, replace(new, version=old.version + 1 if old else 1, received=tx.now))
        for new in awards
        if not _same(old := before.get(new.key), new)
    ]
    if changes:
        saved = {new.key: new for _, new in changes}
        repository.add_awards(tx, list(saved.values()))
        dispatched = dispatch_repository.instructed_spans(tx, Span(first.start, last.end), contract_ids)
        affected = (span for key, span in dispatched if (key, OperationalDay.containing(span.start)) in saved)
        pending_reports.invalidate(tx, ReportInput.DISPATCHES, affected)
        _audit_changes(tx, changes, actor=actor)
        review_alarms(tx, locked)
    return changes


def _audit_changes(tx: Transaction, changes: Sequence[tuple[Award | None, Award]], *, actor: str) -> None:
    by_contract: dict[str, dict[str, dict[str, object]]] = defaultdict(lambda: {"before": {}, "after": {}})
    for old, new in changes:
        by_contract[new.contract_id]["before"][str(new.day)] = old and str(old)
        by_contract[new.contract_id]["after"][str(new.day)] = str(new)
    audit.record_many(tx, by_contract, actor=actor, action="award.put")


def list_warnings(tx: Transaction, contract_id: str, days: Span) -> list[str]:
    """Return a warning for each window of these days that is not declared as awarded, and still could be."""
    first, last = OperationalDay.containing(days.start), OperationalDay.containing(days.end) - 1
    return [why for _, _, why in undeclared_windows(tx, [contract_id], first, last)]


def review_alarms(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Raise and clear these contracts' alarms for undeclared awards, and set their timers."""
    by_id = {contract.id: contract for contract in locked}
    today = OperationalDay.containing(tx.now)
    wanted = {}
    due: dict[str, list[datetime]] = defaultdict(list)
    for award, window, why in undeclared_windows(tx, by_id, today, today + 1):
        if window.start in by_id[award.contract_id].term:
            period = award_alarm_period(window)
            due[award.contract_id].append(period.end if tx.now in period else period.start)
            if tx.now in period:
                wanted[award.contract_id, iso(window.start)] = why
    for contract_id, day in repository.next_award_days(tx, by_id, after=today + 1).items():
        due[contract_id].append((day - 1).start)  # No alarm for that day can be due before then.
    for alarm in alarms.list_open(tx, subjects=by_id):
        if alarm.kind == StorAlarm.AWARD_NOT_DECLARED and wanted.get((alarm.subject, alarm.about)) != alarm.message:
            clear_alarm(tx, alarm.subject, StorAlarm.AWARD_NOT_DECLARED, about=alarm.about)
    for (contract_id, about), why in wanted.items():
        raise_alarm(tx, by_id[contract_id], StorAlarm.AWARD_NOT_DECLARED, why, about=about, critical=False)
    contract_repository.set_timers(tx, AWARD_TIMER, {key: min(due[key], default=None) for key in by_id})


def undeclared_windows(
    tx: Transaction, contract_ids: Collection[str], first: OperationalDay, last: OperationalDay
) -> Iterator[tuple[Award, Window, str]]:
    """Yield the award, window and warning for each firm window that is not declared as awarded, and still could be."""
    by_day = defaultdict(list)
    for award in repository.current_awards(tx, first, last, contract_ids).values():
        by_day[award.day].append(award)
    for day, awards in by_day.items():
        awarded = [award.contract_id for award in awards]
        for window in calendar_repository.get_calendar(tx).windows(day):
            if window.optional or tx.now >= window.mw_gate:
                continue
            declared = availability_repository.declarations_for_window(tx, window.start, awarded)
            for award in awards:
                if why := award_warning(award, window, effective_offer(declared[award.contract_id])):
                    yield award, window, why


def editable_award(contract_id: str, day: OperationalDay) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        award = repository.find_award(tx, contract_id, day)
        return {"mw": award.mw, "availability_price": award.availability_price} if award else None

    lock = partial(contract_repository.get_contract, contract_id=contract_id, lock=True)
    return Editable(kind="award", name=f"of {contract_id} for {day}", lock=lock, read=read)
