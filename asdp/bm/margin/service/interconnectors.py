"""Register interconnectors, and warn about their users' data, which the validation rules do not reject."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict

from asdp.bm.margin import repository
from asdp.bm.margin.repository import list_interconnectors as list_interconnectors
from asdp.bm.margin.repository import list_notes as list_notes
from asdp.bm.margin.rules.interconnectors import (
    ALARM,
    LEVELS,
    Interconnector,
    InterconnectorBreach,
    InterconnectorNote,
    find_breaches,
)
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import SubmissionFinding, UnitData
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited, fields_except_name
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.time.span import Span

_MAX_LISTED = 3


def editable_interconnector(name: str) -> Editable:
    return Editable(
        kind="interconnector",
        name=name,
        lock=lambda tx: tx.advisory_lock("interconnectors"),
        read=lambda tx: fields_except_name(repository.list_interconnectors(tx).get(name)),
    )


def put_interconnector(tx: Transaction, link: Interconnector, *, actor: str) -> None:
    """Register or replace an interconnector. A BM unit can belong to only one user, on one interconnector."""
    with audited(tx, editable_interconnector(link.name), actor=actor, action="interconnector.put"):
        register = register_repository.list_units(tx)
        others = (other for other in repository.list_interconnectors(tx).values() if other.name != link.name)
        link_of_unit = {unit: other.name for other in others for unit in other.units}
        for unit in link.units:
            if unit not in register or not register[unit].interconnector:
                raise Invalid(f"{unit} is not registered as an interconnector BM unit")
            if unit in link_of_unit:
                raise Invalid(f"{unit} already has a place on {link_of_unit[unit]}")
            link_of_unit[unit] = link.name
        repository.save_interconnector(tx, link)


def add_note(tx: Transaction, note: InterconnectorNote, *, actor: str) -> None:
    if (link := repository.list_interconnectors(tx).get(note.link)) is None:
        raise NotFound(f"there is no interconnector {note.link}")
    if (note.import_mw or 0) > link.import_mw or (note.export_mw or 0) > link.export_mw:
        raise Invalid(f"{link.name} is registered for {link.import_mw:,} MW of import and {link.export_mw:,} of export")
    repository.create_note(tx, note)
    audit.record(tx, actor=actor, action=f"interconnector.{note.kind}", subject=link.name, **asdict(note))


def warnings_on_submission(tx: Transaction, accepted: Mapping[str, UnitData]) -> Iterator[SubmissionFinding]:
    """Yield the breaches that there will be, at the times that a submission covers, once it has been saved."""
    for link in repository.list_interconnectors(tx).values():
        submitted = {unit: accepted[unit] for unit in link.units if unit in accepted}
        lines = [line for data in submitted.values() for kind in LEVELS for line in data.levels.get(kind, ())]
        if not lines:
            continue
        span = Span(min(line.start for line in lines), max(line.end for line in lines))
        for breach in _find_breaches(tx, link, span, submitted):
            if unit := next((unit for unit in breach.units if unit in submitted), None):
                yield SubmissionFinding(breach.code, breach.why, unit)


def find_conditions(tx: Transaction) -> Iterator[AlarmCondition]:
    """Yield an alarm condition for each interconnector and each rule that its users' data breaks."""
    span = Span(gates.period_containing(tx.now).start, gates.submission_maximum_date(tx.now))
    for link in repository.list_interconnectors(tx).values():
        by_code = defaultdict[str, list[InterconnectorBreach]](list)
        for breach in _find_breaches(tx, link, span, {}):
            by_code[breach.code].append(breach)
        for code, breaches in by_code.items():
            urgent = any(breach.spans[0].start < gates.window_end(tx.now) for breach in breaches)
            yield AlarmCondition(ALARM, f"Link {link.name}", f"{_summarise(breaches)} ({code}).", urgent, about=code)


def _summarise(breaches: Sequence[InterconnectorBreach]) -> str:
    parts = [breach.why for breach in breaches[:_MAX_LISTED]]
    if len(breaches) > _MAX_LISTED:
        parts.append(f"and {len(breaches) - _MAX_LISTED} more")
    return "; ".join(parts)


def _find_breaches(
    tx: Transaction, link: Interconnector, span: Span, unsaved: Mapping[str, UnitData]
) -> Iterator[InterconnectorBreach]:
    levels = {kind: unit_data.prevailing_levels(tx, kind, span, only=link.units) for kind in LEVELS}
    for kind, by_unit in levels.items():
        for unit, data in unsaved.items():
            by_unit[unit] = profile.prevailing([sorted(data.levels.get(kind, ())), by_unit.get(unit, [])], span)
    return find_breaches(link, repository.list_notes(tx, span), levels, span)
