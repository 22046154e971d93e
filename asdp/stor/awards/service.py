"""Take awards, and warn while there is still time to declare them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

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
from asdp.stor.awards import repository as award_repository
from asdp.stor.awards.repository import current_awards as current_awards
from asdp.stor.awards.repository import latest_awards as latest_awards
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports.amendments import ReportInput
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


def in_term(award: Award, contract: Contract, held: ContractHistory) -> bool:
    """Now, or as the term stood on that day."""
    return award.day.start in contract.term or held.had_term_on(award.day)


def validate_mw(award: Award, contract: Contract, *, called: str = "mw") -> None:
    """`called` is the sender's name for it."""
    if award.mw > contract.prequalified_mw:
        limit = format_decimal(contract.prequalified_mw)
        raise Invalid(
            f"{called} is {format_decimal(award.mw)}, above the {limit} MW for which {contract.id} is prequalified"
        )


def validate_windows(tx: Transaction, calendar: Calendar, award: Award, stored: Award | None) -> None:
    """On a live store, refuse a new or changed award for a day whose windows are only assumed (ruling 52)."""
    if award.mw and calendar.assumed(award.day) and not _same(stored, award) and not installation.is_sandbox(tx):
        why = f"the windows of {award.day} are only assumed, so an award would be paid for the wrong hours"
        raise Refused(f"{why}: register its season first, as with asdp import seasons", reasons=["assumed_windows"])


def _same(old: Award | None, new: Award) -> bool:
    return old is not None and (old.mw, old.availability_price) == (new.mw, new.availability_price)


def save_awards(
    tx: Transaction, checked: Sequence[Award], locked: Sequence[Contract], *, actor: str
) -> list[tuple[Award | None, Award]]:
    """Those that changed anything, each after the one that it replaced."""
    first, last, ids = min(it.day for it in checked), max(it.day for it in checked), [it.id for it in locked]
    before = repository.latest_awards(tx, first, last, ids)
    changes = [
        (old, replace(new, version=old.version + 1 if old else 1, received=tx.now))
        for new in checked
        if not _same(old := before.get(new.key), new)
    ]
    if changes:
        saved = {new.key: new for _, new in changes}
        repository.add_awards(tx, list(saved.values()))
        lives = dispatch_repository.instructed_spans(tx, Span(first.start, last.end), ids)
        retendered = (life for whose, life in lives if (whose, OperationalDay.containing(life.start)) in saved)
        pending_reports.invalidate(tx, ReportInput.DISPATCHES, retendered)
        by_contract: dict[str, dict[str, dict[str, object]]] = defaultdict(lambda: {"before": {}, "after": {}})
        for old, new in changes:
            by_contract[new.contract_id]["before"][str(new.day)] = old and str(old)
            by_contract[new.contract_id]["after"][str(new.day)] = str(new)
        audit.record_many(tx, by_contract, actor=actor, action="award.put")
        review_alarms(tx, locked)
    return changes


def list_warnings(tx: Transaction, contract_id: str, days: Span) -> list[str]:
    """About these days' windows whose gates are still open."""
    first, last = OperationalDay.containing(days.start), OperationalDay.containing(days.end) - 1
    return [why for _, _, why in undeclared_windows(tx, [contract_id], first, last)]


def review_alarms(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Bring these contracts' alarms into line with their awards and declarations, and set their timers."""
    by_id, today = {each.id: each for each in locked}, OperationalDay.containing(tx.now)
    wanted, due = {}, defaultdict[str, list[datetime]](list)
    for award, window, why in undeclared_windows(tx, by_id, today, today + 1):
        if window.start in by_id[award.contract_id].term:
            near = award_alarm_period(window)
            due[award.contract_id].append(near.end if tx.now in near else near.start)
            if tx.now in near:
                wanted[award.contract_id, iso(window.start)] = why
    for contract_id, day in repository.next_award_days(tx, by_id, after=today + 1).items():
        due[contract_id].append((day - 1).start)  # None of its gates is near before then.
    for alarm in alarms.list_open(tx, subjects=by_id):
        if alarm.kind == StorAlarm.AWARD_NOT_DECLARED and wanted.get((alarm.subject, alarm.about)) != alarm.message:
            clear_alarm(tx, alarm.subject, StorAlarm.AWARD_NOT_DECLARED, about=alarm.about)
    for (contract_id, about), why in wanted.items():
        raise_alarm(tx, by_id[contract_id], StorAlarm.AWARD_NOT_DECLARED, why, about=about, critical=False)
    contract_repository.set_timers(tx, AWARD_TIMER, {each: min(due[each], default=None) for each in by_id})


def undeclared_windows(
    tx: Transaction, contract_ids: Collection[str], first: OperationalDay, last: OperationalDay
) -> Iterator[tuple[Award, Window, str]]:
    by_day = defaultdict(list)
    for award in repository.current_awards(tx, first, last, contract_ids).values():
        by_day[award.day].append(award)
    for day, own in by_day.items():
        for window in calendar_repository.get_calendar(tx).windows(day):
            if not window.optional and tx.now < window.mw_gate:
                declared = availability_repository.declarations_for_window(
                    tx, window.start, [each.contract_id for each in own]
                )
                for award in own:
                    if why := award_warning(award, window, effective_offer(declared[award.contract_id])):
                        yield award, window, why


def editable_award(contract_id: str, day: OperationalDay) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = award_repository.latest_awards(tx, day, day, [contract_id]).get((contract_id, day))
        return {"mw": found.mw, "availability_price": found.availability_price} if found else None

    return Editable(
        kind="award",
        name=f"of {contract_id} for {day}",
        lock=lambda tx: contract_repository.get_contract(tx, contract_id, lock=True),
        read=read,
    )
