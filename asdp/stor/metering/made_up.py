"""Store the metering that a replay has made up. It passes no check, and is in no message log."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal

from asdp.core.db.database import Transaction
from asdp.reporting.repository import pending_reports
from asdp.stor.metering import repository, service
from asdp.stor.metering.repository import Reading, SettlementFile
from asdp.stor.reports.rules import ReportInput
from asdp.stor.rules.realtime import Heartbeat
from asdp.time.days import OperationalDay


def add_readings(tx: Transaction, mw_by_contract: Mapping[str, Mapping[datetime, Decimal]]) -> None:
    """Store each contract's readings by their times. Its heartbeat counts as unbroken, and is no longer watched."""
    readings = [Reading(time, key, mw, time) for key, mws in mw_by_contract.items() for time, mw in mws.items()]
    readings.sort()
    repository.add_readings(tx, readings)
    latest = {reading.contract_id: (Heartbeat(reading.time, reading.time, reading.mw), None) for reading in readings}
    repository.save_heartbeats(tx, latest)


def add_files(tx: Transaction, day: OperationalDay, mw_by_contract: Mapping[str, Sequence[Decimal]]) -> None:
    """Store each contract's first metering file for a day."""
    spans = set()
    for key, mw in mw_by_contract.items():
        repository.add_file(tx, SettlementFile(key, day, version=1, received=tx.now, late=False, mw=mw, headroom=None))
        spans.update(service.spans_affected_by_file(tx, key, day))
    pending_reports.invalidate(tx, ReportInput.METERING_FILES, spans)
