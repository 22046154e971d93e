"""Register interconnectors, and check their users' data. The validation rules reject none of it, so this warns."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict
from itertools import chain

from asdp.bm.margin import repository
from asdp.bm.margin.repository import list_interconnectors as list_interconnectors
from asdp.bm.margin.repository import list_notes as list_notes
from asdp.bm.margin.rules import interconnectors
from asdp.bm.margin.rules.interconnectors import Interconnector, InterconnectorBreach, InterconnectorNote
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


def put_interconnector(tx: Transaction, link: Interconnector, *, actor: str) -> None:
    thing = editable_interconnector(link.name)
    thing.lock(tx)
    register = register_repository.list_units(tx)
    taken = {
        unit: it.name
        for it in repository.list_interconnectors(tx).values()
        if it.name != link.name
        for unit in it.units
    }
    for unit in link.units:
        if unit not in register or not register[unit].interconnector:
            raise Invalid(f"{unit} is not registered as an interconnector BM unit")
        if unit in taken:
            raise Invalid(f"{unit} already has a place on {taken[unit]}")
        taken[unit] = link.name
    with audited(tx, thing, actor=actor, action="interconnector.put"):
        repository.save_interconnector(tx, link)


def add_note(tx: Transaction, given: InterconnectorNote, *, actor: str) -> None:
    if (link := repository.list_interconnectors(tx).get(given.link)) is None:
        raise NotFound(f"there is no interconnector {given.link}")
    if (given.import_mw or 0) > link.import_mw or (given.export_mw or 0) > link.export_mw:
        raise Invalid(f"{link.name} is registered for {link.import_mw:,} MW of import and {link.export_mw:,} of export")
    repository.create_note(tx, given)
    audit.record(tx, actor=actor, action=f"interconnector.{given.kind}", subject=link.name, **asdict(given))


def warnings_on_submission(tx: Transaction, accepted: Mapping[str, UnitData]) -> Iterator[SubmissionFinding]:
    """Before it is stored: what would be wrong with it laid over the data that stands, at the times that it covers."""
    for link in repository.list_interconnectors(tx).values():
        own = {unit: accepted[unit] for unit in link.units if unit in accepted}
        if pieces := list(
            chain.from_iterable(it.levels.get(kind, ()) for it in own.values() for kind in interconnectors.LEVELS)
        ):
            span = Span(min(it.start for it in pieces), max(it.end for it in pieces))
            for breach in _breaches(tx, link, span, own):
                yield from [SubmissionFinding(breach.code, breach.why, unit) for unit in breach.units if unit in own][
                    :1
                ]


def concerns(tx: Transaction) -> Iterator[AlarmCondition]:
    """One for each link and rule."""
    span = Span(gates.period_containing(tx.now).start, gates.submission_maximum_date(tx.now))
    for link in repository.list_interconnectors(tx).values():
        found = list(_breaches(tx, link, span, {}))
        for code in dict.fromkeys(each.code for each in found):
            own = [each for each in found if each.code == code]
            urgent = any(each.spans[0].start < gates.window_end(tx.now) for each in own)
            yield AlarmCondition(
                interconnectors.ALARM, f"Link {link.name}", f"{_listed(own)} ({code}).", urgent, about=code
            )


def _listed(breaches: Collection[InterconnectorBreach], most: int = 3) -> str:
    more = [f"and {len(breaches) - most} more"] * (len(breaches) > most)
    return "; ".join([each.why for each in breaches][:most] + more)


def _breaches(
    tx: Transaction, link: Interconnector, span: Span, coming: Mapping[str, UnitData]
) -> Iterator[InterconnectorBreach]:
    levels = {kind: unit_data.prevailing_levels(tx, kind, span, only=link.units) for kind in interconnectors.LEVELS}
    for kind, held in levels.items():
        for unit, data in coming.items():
            held[unit] = profile.prevailing([sorted(data.levels.get(kind, ())), held.get(unit, [])], span)
    return interconnectors.find_breaches(link, repository.list_notes(tx, span), levels, span)


def editable_interconnector(name: str) -> Editable:
    return Editable(
        kind="interconnector",
        name=name,
        lock=lambda tx: tx.advisory_lock("interconnectors"),
        read=lambda tx: fields_except_name(repository.list_interconnectors(tx).get(name)),
    )
