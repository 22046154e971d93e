"""Which metering files have come, and which are still owed."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.decimals import format_decimal, rounded
from asdp.reporting.repository import pending_reports
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints.messaging import InboundMessage, Reply
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.messages import SettlementMetering
from asdp.stor.rules.settlement_file import covered_span, file_deadline
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.repository.manual_inputs import Dispute
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.stor.settlement.service import contract_days, measurement
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span


class FileStatus(StrEnum):
    MISSING = "missing"
    LATE = "late"
    AWAITED = "awaited"
    ON_TIME = "on_time"


class ExpectedFile(NamedTuple):
    contract_id: str
    provider: str
    operational_day: date
    status: FileStatus
    due: datetime
    first_received: datetime | None
    last_received: datetime | None
    versions: int
    dispute: Dispute | None = None
    """About its latest version."""

    @property
    def disputed(self) -> bool:
        return self.dispute is not None and self.dispute.accepted_at is None


def list_expected_files(tx: Transaction, selection: Selection) -> Iterator[ExpectedFile]:
    """For the operational days that start on the selected dates, and have ended."""
    last = min(OperationalDay(selection.last), OperationalDay.containing(tx.now) - 1)
    held = selection.contracts(tx)
    for day in OperationalDay(selection.first).through(last):
        yield from (each for each in _of_day(tx, held, day) if selection.has(each.contract_id, each.provider))


def require_final(tx: Transaction, selection: Selection) -> None:
    """Refuse a selection that has provisional rows, before any row of it is given."""
    if run := contract_days.get_selected_run(tx, selection):
        for account in (
            contract_days.list_contract_days(tx, selection) if run.summary.totals.provisional_periods else ()
        ):
            if any(each.provisional for each in account.periods):
                first = f"the first for {account.contract_id} on {account.settlement_date}"
                why = f"run {run.id} has provisional rows, {first}: make another when the metering files are in"
                raise Refused(why, reasons=["provisional_run"])
    elif tx.now < selection.span.end:
        raise Refused(f"the figures are not final: {selection.last} is not over", reasons=["provisional"])
    elif owed := _owed(tx, selection):
        first = f"the first from {owed[0].contract_id} for {owed[0].operational_day}"
        count = f"{len(owed):,} metering file{'s are' if owed[1:] else ' is'}"
        raise Refused(f"the figures are not final: {count} still owed, {first}", reasons=["provisional"])
    elif undecided := _undecided(tx, selection):
        why = f"dispatch {undecided.dui} of {undecided.contract_id} could yet lose its window's availability"
        raise Refused(f"the figures are not final: {why}, and is not yet final itself", reasons=["provisional"])


def _undecided(tx: Transaction, selection: Selection) -> Dispatch | None:
    """Return a dispatch that outlasts the selection's files, is not final, and began in one of its awarded windows."""
    end, calendar = selection.span.end, calendar_repository.get_calendar(tx)
    for each in measurement.list_instructed(tx, Span(end, OperationalDay.containing(end).end), selection.contract):
        it = each.dispatch
        bears = each.tendered and calendar.window_at(it.started).span.overlaps(selection.span)
        wanted = bears and selection.has(it.contract_id, it.provider)
        if (
            wanted
            and measurement.measure_dispatch(tx, each, contract_repository.get_history(tx, it.contract_id)).provisional
        ):
            return it
    return None


def _owed(tx: Transaction, selection: Selection) -> list[ExpectedFile]:
    """With a later holder's file for the day of a transfer, which has the earlier holder's hours too."""
    held = selection.contracts(tx)
    return [
        each
        for day in OperationalDay.touching(selection.span)
        for each in _of_day(tx, held, day)
        if not each.versions
        and selection.provider in (None, each.provider, held[each.contract_id].at(day.start - MINUTE).provider)
    ]


def _of_day(tx: Transaction, held: Mapping[str, ContractHistory], day: OperationalDay) -> Iterator[ExpectedFile]:
    received, due, disputed = (
        metering_repository.get_file_receipts(tx, day),
        file_deadline(day),
        manual_inputs.list_disputes(tx, day.date),
    )
    for contract_id, own_tenures in held.items():
        whose = (contract_id, own_tenures.file_owner(day), day.date)
        if own := received[contract_id]:
            status = FileStatus.LATE if own[0].late else FileStatus.ON_TIME
            dispute = disputed.get((contract_id, own[-1].version))
            yield ExpectedFile(*whose, status, due, own[0].received, own[-1].received, len(own), dispute)
        elif own_tenures.owes_file(day):
            yield ExpectedFile(*whose, FileStatus.MISSING if tx.now >= due else FileStatus.AWAITED, due, None, None, 0)


def receive_file(tx: Transaction, arrival: InboundMessage[SettlementMetering]) -> Reply:
    """Take a metering file, and tell its sender if it is disputed."""
    return metering_service.receive_file(tx, arrival, check=_check_new_file)


def review_dispute(tx: Transaction, contract_id: str, day: OperationalDay) -> Dispute | None:
    """Bring the dispute over a day's latest file, and its alarm, into line with the metering. Return an open one."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    if not (version := metering_repository.latest_file_version(tx, contract_id, day)):
        return None
    known, held = (
        manual_inputs.get_dispute(tx, contract_id, day.date, version),
        contract_repository.get_history(tx, contract_id),
    )
    if known and known.accepted_at:
        return None
    given = measurement.list_instructed(tx, covered_span(day), contract_id)
    measured = (measurement.measure_dispatch(tx, each, held) for each in given if each.minutes.length)
    why = " ".join(_in_words(each) for each in measured if day in each.delivered.disputed_days)
    dispute = Dispute(day.date, contract_id, version, why) if why else None
    if dispute == known:
        return dispute
    alarms.clear_alarm(tx, _cause(contract_id, day))
    if dispute:
        manual_inputs.save_dispute(tx, dispute)
        message = f"Version {version} of the file for {day} is disputed. {why}"
        party, severity = held.file_owner(day), Severity.WARNING
        alarms.raise_alarm(
            tx, _cause(contract_id, day), message, party=party, severity=severity, closes_when_acknowledged=True
        )
    elif known:
        manual_inputs.delete_dispute(tx, known)
    return dispute


def accept_file(tx: Transaction, contract_id: str, date: date, version: int, *, note: str, actor: str) -> Dispute:
    """Pay on a disputed file after all. `version` is the one that was looked at, and must still be the latest."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    day = OperationalDay(date)
    if not (latest := metering_repository.latest_file_version(tx, contract_id, day)):
        raise NotFound(f"{contract_id} has no metering file for {day}")
    if version != latest:
        why = f"the latest file of {contract_id} for {day} is version {latest}, not {version}: look at that one"
        raise Refused(why, reasons=["changed"])
    if (known := manual_inputs.get_dispute(tx, contract_id, date, version)) and known.accepted_at:
        return known
    if (dispute := review_dispute(tx, contract_id, day)) is None:
        raise Refused(f"the file of {contract_id} for {day} is not disputed", reasons=["not_disputed"])
    manual_inputs.save_dispute(tx, accepted := dispute._replace(accepted_at=tx.now, accepted_by=actor, note=note))
    alarms.clear_alarm(tx, _cause(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    pending_reports.invalidate(
        tx, ReportInput.METERING_FILES, metering_service.spans_affected_by_file(tx, contract_id, day)
    )
    audit.record(tx, actor=actor, action="file.accept", subject=contract_id, day=date, version=version, note=note)
    return accepted


def _check_new_file(tx: Transaction, contract_id: str, day: OperationalDay) -> str | None:
    alarms.clear_alarm(tx, _cause(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    if dispute := review_dispute(tx, contract_id, day):
        return f"{dispute.why} Those minutes are paid on the readings, unless settlement staff accept the file."
    return None


def _review_neighbours(tx: Transaction, contract_id: str, day: OperationalDay) -> None:
    """Review the other days that share a dispatch or a baseline with this one."""
    others = {
        each
        for span in metering_service.spans_affected_by_file(tx, contract_id, day)[1:]
        for each in OperationalDay.touching(span)
    }
    for other in sorted(others - {day}):
        review_dispute(tx, contract_id, other)


def _in_words(measured: MeasuredDispatch) -> str:
    compared = measured.delivered.comparison
    assert compared
    instructed_mwh, by_file, by_readings = (format_decimal(rounded(each, 3)) for each in compared)
    return (
        f"In the minutes of {measured.instructed.dispatch.dui} that have real-time readings, the file shows "
        f"{by_file} MWh delivered and the readings {by_readings}, of {instructed_mwh} instructed."
    )


def _cause(contract_id: str, day: OperationalDay) -> AlarmKey:
    return AlarmKey(kind=StorAlarm.SETTLEMENT_FILE_DISPUTED, subject=contract_id, about=str(day))
