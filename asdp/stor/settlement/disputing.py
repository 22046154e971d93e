"""Dispute a metering file that the real-time readings contradict, and let settlement staff accept it (ruling 49)."""

from datetime import date

from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import pending_reports
from asdp.stor.contracts.repository import contracts, tenures
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.metering import filing
from asdp.stor.metering.repository import files
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.messages import SettlementMetering, format_decimal
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement import instructed, measuring
from asdp.stor.settlement.repository import disputes
from asdp.stor.settlement.repository.disputes import Dispute
from asdp.stor.settlement.rules.amounts import rounded
from asdp.stor.settlement.rules.performance import Measured
from asdp.time.days import OperationalDay


def take_file(tx: Transaction, arrival: Arrival[SettlementMetering]) -> Reply:
    """Take a metering file, and tell its sender if it is disputed."""
    return filing.take_file(tx, arrival, check=_check_new_file)


def review(tx: Transaction, contract_id: str, day: OperationalDay) -> Dispute | None:
    """Bring the dispute over a day's latest file, and its alarm, into line with the metering. Return an open one."""
    contracts.get(tx, contract_id, lock=True)
    if not (version := files.latest_version(tx, contract_id, day)):
        return None
    known, held = disputes.get(tx, contract_id, day.date, version), tenures.one(tx, contract_id)
    if known and known.accepted_at:
        return None
    given = instructed.during(tx, covered_span(day), contract_id)
    measured = (measuring.measure(tx, each, held) for each in given if each.minutes.length)
    why = " ".join(_in_words(each) for each in measured if day in each.delivered.disputed_days)
    dispute = Dispute(day.date, contract_id, version, why) if why else None
    if dispute == known:
        return dispute
    alarms.clear_alarm(tx, _cause(contract_id, day))
    if dispute:
        disputes.save(tx, dispute)
        message = f"Version {version} of the file for {day} is disputed. {why}"
        party, severity = held.file_owner(day), Severity.WARNING
        alarms.raise_alarm(
            tx, _cause(contract_id, day), message, party=party, severity=severity, closes_when_acknowledged=True
        )
    elif known:
        disputes.remove(tx, known)
    return dispute


def accept(tx: Transaction, contract_id: str, date: date, version: int, *, note: str, actor: str) -> Dispute:
    """Pay on a disputed file after all. `version` is the one that was looked at, and must still be the latest."""
    contracts.get(tx, contract_id, lock=True)
    day = OperationalDay(date)
    if not (latest := files.latest_version(tx, contract_id, day)):
        raise NotFound(f"{contract_id} has no metering file for {day}")
    if version != latest:
        why = f"the latest file of {contract_id} for {day} is version {latest}, not {version}: look at that one"
        raise Refused(why, reasons=["changed"])
    if (known := disputes.get(tx, contract_id, date, version)) and known.accepted_at:
        return known
    if (dispute := review(tx, contract_id, day)) is None:
        raise Refused(f"the file of {contract_id} for {day} is not disputed", reasons=["not_disputed"])
    disputes.save(tx, accepted := dispute._replace(accepted_at=tx.now, accepted_by=actor, note=note))
    alarms.clear_alarm(tx, _cause(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, filing.affected_by(tx, contract_id, day))
    audit.record(tx, actor=actor, action="file.accept", subject=contract_id, day=date, version=version, note=note)
    return accepted


def _check_new_file(tx: Transaction, contract_id: str, day: OperationalDay) -> str | None:
    alarms.clear_alarm(tx, _cause(contract_id, day))
    _review_neighbours(tx, contract_id, day)
    if dispute := review(tx, contract_id, day):
        return f"{dispute.why} Those minutes are paid on the readings, unless settlement staff accept the file."
    return None


def _review_neighbours(tx: Transaction, contract_id: str, day: OperationalDay) -> None:
    """Review the other days that share a dispatch or a baseline with this one."""
    others = {each for span in filing.affected_by(tx, contract_id, day)[1:] for each in OperationalDay.touching(span)}
    for other in sorted(others - {day}):
        review(tx, contract_id, other)


def _in_words(measured: Measured) -> str:
    compared = measured.delivered.comparison
    assert compared
    instructed_mwh, by_file, by_readings = (format_decimal(rounded(each, 3)) for each in compared)
    return (
        f"In the minutes of {measured.instructed.dispatch.dui} that have real-time readings, the file shows "
        f"{by_file} MWh delivered and the readings {by_readings}, of {instructed_mwh} instructed."
    )


def _cause(contract_id: str, day: OperationalDay) -> AlarmKey:
    return AlarmKey(kind=StorAlarm.SETTLEMENT_FILE_DISPUTED, subject=contract_id, about=str(day))
