"""Which metering files have arrived or are owed, and disputes over those that real-time readings contradict.

A disputed file is not paid on until settlement staff accept it (ruling 49).
"""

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
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import Dispatch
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
    """The status of one contract's metering file for one operational day."""

    contract_id: str
    provider: str
    operational_day: date
    status: FileStatus
    due: datetime
    first_received: datetime | None = None
    last_received: datetime | None = None
    versions: int = 0
    dispute: Dispute | None = None
    """The dispute over its latest version, if any."""

    @property
    def disputed(self) -> bool:
        return self.dispute is not None and self.dispute.accepted_at is None


def list_expected_files(tx: Transaction, selection: Selection) -> Iterator[ExpectedFile]:
    """Yield the status of each file for the operational days that start on the selected dates and have ended."""
    last = min(OperationalDay(selection.last), OperationalDay.containing(tx.now) - 1)
    histories = selection.contracts(tx)
    for day in OperationalDay(selection.first).through(last):
        files = _files_for_day(tx, histories, day)
        yield from (file for file in files if selection.includes(file.contract_id, file.provider))


def require_final(tx: Transaction, selection: Selection) -> None:
    """Raise `Refused` if a selection has provisional rows. This is checked before any row is sent."""
    if run := contract_days.get_selected_run(tx, selection):
        if run.summary.totals.provisional_periods:
            _require_final_in_run(tx, selection, run.id)
    elif tx.now < selection.span.end:
        raise Refused(f"the figures are not final: {selection.last} is not over", reasons=["provisional"])
    elif owed := _list_owed_files(tx, selection):
        first = f"the first from {owed[0].contract_id} for {owed[0].operational_day}"
        count = f"{len(owed):,} metering file{'s are' if owed[1:] else ' is'}"
        raise Refused(f"the figures are not final: {count} still owed, {first}", reasons=["provisional"])
    elif undecided := _find_undecided_dispatch(tx, selection):
        why = f"dispatch {undecided.dui} of {undecided.contract_id} could yet lose its window's availability"
        raise Refused(f"the figures are not final: {why}, and is not yet final itself", reasons=["provisional"])


def _require_final_in_run(tx: Transaction, selection: Selection, run_id: int) -> None:
    for contract_day in contract_days.list_contract_days(tx, selection):
        if any(group.provisional for group in contract_day.groups):
            first = f"the first for {contract_day.contract_id} on {contract_day.settlement_date}"
            why = f"run {run_id} has provisional rows, {first}: make another when the metering files are in"
            raise Refused(why, reasons=["provisional_run"])


def _find_undecided_dispatch(tx: Transaction, selection: Selection) -> Dispatch | None:
    """Return a dispatch that outlasts the selection's files, is not final, and began in one of its awarded windows."""
    end = selection.span.end
    calendar = calendar_repository.get_calendar(tx)
    rest_of_day = Span(end, OperationalDay.containing(end).end)
    for instructed in measurement.list_instructed(tx, rest_of_day, selection.contract):
        dispatch = instructed.dispatch
        in_selected_window = instructed.tendered and calendar.window_at(dispatch.started).span.overlaps(selection.span)
        if in_selected_window and selection.includes(dispatch.contract_id, dispatch.provider):
            history = contract_repository.get_history(tx, dispatch.contract_id)
            measured = measurement.measure_during(tx, rest_of_day, dispatch.contract_id, history)
            if any(other.provisional for other in measured if other.instructed.entry_id == instructed.entry_id):
                return dispatch
    return None


def _list_owed_files(tx: Transaction, selection: Selection) -> list[ExpectedFile]:
    """Return the files still owed. After a transfer, that includes the new holder's file with the old one's hours."""
    histories = selection.contracts(tx)
    return [
        file
        for day in OperationalDay.touching(selection.span)
        for file in _files_for_day(tx, histories, day)
        if not file.versions
        and selection.provider in (None, file.provider, histories[file.contract_id].at(day.start - MINUTE).provider)
    ]


def _files_for_day(
    tx: Transaction, histories: Mapping[str, ContractHistory], day: OperationalDay
) -> Iterator[ExpectedFile]:
    received = metering_repository.get_file_receipts(tx, day)
    due = file_deadline(day)
    disputes = manual_inputs.list_disputes(tx, day.date)
    for contract_id, history in histories.items():
        identity = (contract_id, history.file_owner(day), day.date)
        if receipts := received[contract_id]:
            status = FileStatus.LATE if receipts[0].late else FileStatus.ON_TIME
            dispute = disputes.get((contract_id, receipts[-1].version))
            versions = (receipts[0].received, receipts[-1].received, len(receipts))
            yield ExpectedFile(*identity, status, due, *versions, dispute)
        elif history.owes_file(day):
            yield ExpectedFile(*identity, FileStatus.MISSING if tx.now >= due else FileStatus.AWAITED, due)


def review_dispute(tx: Transaction, contract_id: str, day: OperationalDay) -> Dispute | None:
    """Open, update or close the dispute over a day's latest file, and its alarm. Return the dispute if it is open."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    if not (version := metering_repository.latest_file_version(tx, contract_id, day)):
        return None
    stored = manual_inputs.get_dispute(tx, contract_id, day.date, version)
    history = contract_repository.get_history(tx, contract_id)
    if stored and stored.accepted_at:
        return None
    measured = measurement.measure_during(tx, covered_span(day), contract_id, history)
    why = " ".join(_describe_dispute(dispatch) for dispatch in measured if day in dispatch.delivered.disputed_days)
    dispute = Dispute(day.date, contract_id, version, why) if why else None
    if dispute == stored:
        return dispute
    key = _alarm_key(contract_id, day)
    alarms.clear_alarm(tx, key)
    if dispute:
        manual_inputs.save_dispute(tx, dispute)
        message = f"Version {version} of the file for {day} is disputed. {why}"
        party = history.file_owner(day)
        alarms.raise_alarm(tx, key, message, party=party, severity=Severity.WARNING, closes_when_acknowledged=True)
    elif stored:
        manual_inputs.delete_dispute(tx, stored)
    return dispute


def accept_file(tx: Transaction, contract_id: str, date: date, version: int, *, note: str, actor: str) -> Dispute:
    """Accept a disputed file, so that it is paid on. `version` is the one reviewed, and must still be the latest."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    day = OperationalDay(date)
    if not (latest := metering_repository.latest_file_version(tx, contract_id, day)):
        raise NotFound(f"{contract_id} has no metering file for {day}")
    if version != latest:
        why = f"the latest file of {contract_id} for {day} is version {latest}, not {version}: look at that one"
        raise Refused(why, reasons=["changed"])
    if (stored := manual_inputs.get_dispute(tx, contract_id, date, version)) and stored.accepted_at:
        return stored
    if (dispute := review_dispute(tx, contract_id, day)) is None:
        raise Refused(f"the file of {contract_id} for {day} is not disputed", reasons=["not_disputed"])
    accepted = dispute._replace(accepted_at=tx.now, accepted_by=actor, note=note)
    manual_inputs.save_dispute(tx, accepted)
    alarms.clear_alarm(tx, _alarm_key(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    affected = metering_service.spans_affected_by_file(tx, contract_id, day)
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, affected)
    audit.record(tx, actor=actor, action="file.accept", subject=contract_id, day=date, version=version, note=note)
    return accepted


def check_new_file(tx: Transaction, contract_id: str, day: OperationalDay) -> str | None:
    """Review the disputes that a new file bears on. Return a warning for its sender if the file is disputed."""
    alarms.clear_alarm(tx, _alarm_key(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    if dispute := review_dispute(tx, contract_id, day):
        return f"{dispute.why} Those minutes are paid on the readings, unless settlement staff accept the file."
    return None


def _review_neighbours(tx: Transaction, contract_id: str, day: OperationalDay) -> None:
    """Review the other days that share a dispatch or a baseline with this one."""
    spans = metering_service.spans_affected_by_file(tx, contract_id, day)[1:]
    others = {other for span in spans for other in OperationalDay.touching(span)}
    for other in sorted(others - {day}):
        review_dispute(tx, contract_id, other)


def _describe_dispute(measured: MeasuredDispatch) -> str:
    compared = measured.delivered.comparison
    assert compared
    instructed_mwh, by_file, by_readings = (format_decimal(rounded(mwh, 3)) for mwh in compared)
    return (
        f"In the minutes of {measured.instructed.dispatch.dui} that have real-time readings, the file shows "
        f"{by_file} MWh delivered and the readings {by_readings}, of {instructed_mwh} instructed."
    )


def _alarm_key(contract_id: str, day: OperationalDay) -> AlarmKey:
    return AlarmKey(kind=StorAlarm.SETTLEMENT_FILE_DISPUTED, subject=contract_id, about=str(day))
