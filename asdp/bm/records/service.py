"""Enter and withdraw BC1's records, and check Physical Notifications (PNs) against them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import chain

from asdp.bm.records import repository, rules
from asdp.bm.records.repository import get_record as get_record
from asdp.bm.records.repository import list_in_force as list_in_force
from asdp.bm.records.rules import Bc1Record, RecordEntry, RecordKind, Switching
from asdp.bm.register import repository as register_repository
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.rules.data import Level, SubmissionFinding, UnitData
from asdp.bm.submissions.repository import unit_data
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused, Throttled
from asdp.core.monitoring import audit
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, NEVER, Span, just_after
from asdp.time.text import iso

RATE_LIMIT_PER_HOUR = 60
"""How many records an agent may send for one unit."""
_switchings = UnitCache[list[Switching]](limit=100_000, size=lambda times: 1 + len(times), part=Part.DATA)


def enter(tx: Transaction, entry: RecordEntry, *, actor: str, replaces: int | None = None) -> Bc1Record:
    """Save a record. If an identical one is in force, return that instead, so that a request can be repeated."""
    _validate_names(tx, entry)
    fields = asdict(entry)
    only = [entry.unit] if entry.unit else None
    for existing in repository.list_in_force(tx, Span(entry.start, entry.until), [entry.kind], only=only):
        if fields.items() <= asdict(existing).items() and replaces in (None, existing.id, existing.replaces):
            return existing
    replaced = None if replaces is None else repository.get_record(tx, replaces)
    if replaced:
        if (replaced.kind, replaced.unit, replaced.party) != (entry.kind, entry.unit, entry.party):
            raise Invalid(f"record {replaces} is of another kind, unit or party, so this cannot replace it")
        _withdraw(tx, _get_unless_withdrawn(tx, replaced.id), actor=actor, note="Replaced")
    record = repository.create_record(
        tx, entry, actor=actor, late=rules.is_late(entry, tx.now, replaced), replaces=replaces
    )
    audit.record(tx, actor=actor, action="bm_record.enter", subject=_subject(entry), id=record.id, kind=entry.kind)
    return record


def enter_for_agent(tx: Transaction, agent: str, entry: RecordEntry, *, replaces: int | None) -> Bc1Record:
    """Save a record that a trading agent sent for one of its units, within the rate limit."""
    if entry.unit is None or entry.unit not in register_repository.list_unit_names(tx, agent):
        raise NotFound(f"{agent} has no BM unit {entry.unit}")
    if repository.count_since(tx, entry.unit, tx.now - HOUR) >= RATE_LIMIT_PER_HOUR:
        raise Throttled(f"{entry.unit} has had {RATE_LIMIT_PER_HOUR} records in the last hour, which is the limit")
    return enter(tx, entry, actor=f"agent:{agent}", replaces=replaces)


def withdraw(tx: Transaction, record_id: int, *, actor: str, note: str) -> Bc1Record:
    record = _get_unless_withdrawn(tx, record_id)
    consequences.declare(tx, lambda: _consequences_of_withdrawing(tx, record))
    return _withdraw(tx, record, actor=actor, note=note)


def _consequences_of_withdrawing(tx: Transaction, withdrawn: Bc1Record) -> list[str]:
    if not withdrawn.is_standing:
        return []
    at_its_start = Span(withdrawn.start, just_after(withdrawn.start))
    only = [withdrawn.unit] if withdrawn.unit else None
    for record in repository.list_in_force(tx, at_its_start, [withdrawn.kind], only=only, without=withdrawn.id):
        if (record.unit, record.party) == (withdrawn.unit, withdrawn.party):
            entered = f"{record.actor} entered at {iso(record.received)}"
            return [f"Record {record.id}, which {entered}, will stand again in its place."]
    subject = _subject(withdrawn)
    return [f"No earlier record will stand in its place, so {subject} will have none of this kind from then."]


def _get_unless_withdrawn(tx: Transaction, record_id: int) -> Bc1Record:
    """Lock and return a record. Raise `Refused` if it has been withdrawn."""
    if (record := repository.get_record(tx, record_id, lock=True)).withdrawn:
        raise Refused(f"record {record_id} has been withdrawn or replaced already", reasons=["withdrawn"])
    return record


def _withdraw(tx: Transaction, record: Bc1Record, *, actor: str, note: str) -> Bc1Record:
    repository.mark_withdrawn(tx, record.id)
    audit.record(tx, actor=actor, action="bm_record.withdraw", subject=_subject(record), id=record.id, note=note)
    return repository.get_record(tx, record.id)


def with_warnings(tx: Transaction, records: Sequence[Bc1Record]) -> list[tuple[Bc1Record, list[str]]]:
    """Return each record with the ways in which its unit's current PN breaks it."""

    def warnings(record: Bc1Record) -> list[str]:
        if record.kind not in rules.PN_LIMIT_CODES or not record.unit:
            return []
        pn = unit_data.prevailing_levels(tx, Level.PN, record.binding, only=[record.unit])
        return list(rules.pn_warnings(record, pn.get(record.unit, ())))

    return [(record, warnings(record)) for record in records]


def warnings_on_submission(tx: Transaction, accepted: Mapping[str, UnitData]) -> list[SubmissionFinding]:
    """Return a warning for each PN cap and network constraint that a submission's PNs break."""
    pns = {unit: data.levels[Level.PN] for unit, data in accepted.items() if data.levels.get(Level.PN)}
    if not pns:
        return []
    earliest = min(line.start for pn in pns.values() for line in pn)
    return [
        SubmissionFinding(rules.PN_LIMIT_CODES[record.kind], why, record.unit)
        for record in repository.list_in_force(tx, Span(earliest, NEVER), list(rules.PN_LIMIT_CODES))
        for why in rules.pn_warnings(record, pns.get(record.unit or "", ()))
    ]


def synchronising_times(tx: Transaction, day: OperationalDay) -> dict[str, list[Switching]]:
    """Return when each network operator's units synchronise and desynchronise in the day, in time order."""
    operators = repository.list_in_force(tx, day.span, [RecordKind.NETWORK_OPERATOR])
    units_by_party = {str(record.party): record.details["units"] for record in operators}
    # Wider than the day: a change at 05:00 needs the PN before it, and a slow ramp cut short would round to zero.
    around = Span(day.start - DAY, day.end + DAY)

    def load(names: Sequence[str]) -> dict[str, list[Switching]]:
        pns = unit_data.prevailing_levels(tx, Level.PN, around, only=names)
        found = {name: rules.find_switchings(name, pns.get(name, ())) for name in names}
        return {name: [switching for switching in found[name] if switching.time in day.span] for name in names}

    by_unit = _switchings.get(tx, load, set(chain(*units_by_party.values())), key=day.start)
    return {
        party: sorted(switching for name in names for switching in by_unit.get(name, ()))
        for party, names in sorted(units_by_party.items())
    }


def _validate_names(tx: Transaction, entry: RecordEntry) -> None:
    """Lock the entry's unit, and check that the units and the network operator that it names exist."""
    if entry.unit:
        register_repository.get_unit(tx, entry.unit, lock=True)
    if entry.kind is RecordKind.NETWORK_OPERATOR:
        unknown = set(entry.details["units"]) - register_repository.list_units(tx).keys()
        if unknown:
            raise Invalid(f"there is no BM unit {', '.join(sorted(unknown)[:10])}")
    if entry.kind is RecordKind.NETWORK_CONSTRAINT:
        day = OperationalDay.containing(entry.start)
        in_force = repository.list_in_force(tx, day.span, [RecordKind.NETWORK_OPERATOR])
        operators = {record.party: record for record in in_force}
        if entry.party not in operators:
            raise Invalid(f"there is no network operator {entry.party} on {day}: enter it first")
        if entry.unit and entry.unit not in operators[entry.party].details["units"]:
            raise Invalid(f"{entry.unit} is not among {entry.party}'s units on {day}")


def _subject(entry: RecordEntry) -> str:
    return entry.unit or entry.party or ""
