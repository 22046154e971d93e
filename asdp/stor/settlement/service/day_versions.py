"""Hash each finished date's inputs, so that a pull with a cursor can skip the dates that have not changed."""

from datetime import date

from pydantic_core import to_json

from asdp.core.db.database import Transaction
from asdp.core.files.pulls import Version, Versions
from asdp.stor.rules.settlement_file import file_deadline
from asdp.stor.settlement.repository import inputs
from asdp.stor.settlement.repository.record_hashes import stable_hash
from asdp.stor.settlement.rules.contract_day import MODEL_VERSION
from asdp.stor.settlement.service import contract_days, kept_days, records
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay


def of_figures(tx: Transaction, selection: Selection, known: Versions) -> Versions:
    """Return the versions of the dates' figures. A date with a `known` hash was finished then, and so still is."""
    histories, days = selection.contracts(tx), kept_days.past_their_readings(tx, selection.days(tx))
    if selection.run is not None:
        frozen = Version(_hash(histories, records.read_rewinds(tx), selection.run))
        return {day.date: frozen for day in days}
    writes = _hash(records.hash_writes(tx, histories))
    unwritten = {day.date: known[day.date] for day in days if day.date in known and known[day.date].note == writes}
    if not (others := [day for day in days if day.date not in unwritten]):
        return unwritten
    days = list(others[0].through(others[-1]))
    hashes = kept_days.hash_days(tx, days, histories)
    found: dict[date, Version] = {
        day.date: Version(_hash([hashes[day.date, key] for key in histories]), writes) for day in others
    }
    new = [day for day, version in found.items() if day not in known or known[day].hash != version.hash]
    unfinished = kept_days.find_unfinished(
        tx, days, histories, {(day, key): hashes[day, key] for day in new for key in histories}
    )
    return unwritten | {day: version for day, version in found.items() if day not in unfinished}


def of_changes(tx: Transaction, selection: Selection, known: Versions) -> Versions:
    """Return the versions of the dates' differences from the runs that last settled them."""
    earlier = contract_days.earlier_runs(tx, contract_days.get_selected_run(tx, selection), selection.days(tx))
    of_own = {day: Version(hashed.partition("/")[0], note) for day, (hashed, note) in known.items()}
    found = of_figures(tx, selection, of_own)
    return {day: Version(f"{hashed}/{earlier.get(day)}", note) for day, (hashed, note) in found.items()}


def of_records(tx: Transaction, selection: Selection) -> Versions:
    """Return one version for all the dates, for a list of records that is about as quick to read as to hash."""
    return dict.fromkeys(selection.dates, Version(_hash(records.hash_writes(tx, selection.contracts(tx)))))


def of_file_statuses(tx: Transaction, selection: Selection) -> Versions:
    """Return the versions of the dates whose metering files are past their deadline."""
    found = of_records(tx, selection)
    return {day: version for day, version in found.items() if file_deadline(OperationalDay(day)) <= tx.now}


def of_readings(tx: Transaction, selection: Selection) -> Versions:
    """Return the versions of the dates' real-time readings. Once no more can come, only retention changes them."""
    shared = _hash(selection.contracts(tx), records.read_rewinds(tx))
    days = kept_days.past_their_readings(tx, selection.days(tx))
    return {day.date: Version(_hash(shared, inputs.summarise_readings(tx, day.span))) for day in days}


def _hash(*values: object) -> str:
    return f"{stable_hash(to_json((MODEL_VERSION, values)).decode()):x}"
