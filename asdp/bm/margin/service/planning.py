"""Set what margins are worked out from and judged by: forecasts, boundaries and requirements."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.margin import repository
from asdp.bm.margin.repository import count_forecasts_from as count_forecasts_from
from asdp.bm.margin.repository import find_requirement as find_requirement
from asdp.bm.margin.repository import get_requirement as get_requirement
from asdp.bm.margin.repository import latest_forecasts as latest_forecasts
from asdp.bm.margin.repository import list_boundaries as list_boundaries
from asdp.bm.margin.repository import list_requirements as list_requirements
from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.adequacy import LOCALISED_ALLOWANCE, REQUIREMENT_FIGURES, SYSTEM_ALLOWANCE, Requirement
from asdp.bm.margin.rules.indicators import NATIONAL, Boundary, ConstraintDirection, Forecast
from asdp.bm.margin.service import outlook
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence, DeferredConsequences
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited, fields_except_name
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.core.monitoring.audit import Values
from asdp.decimals import format_count
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, NEVER, Span
from asdp.time.text import iso

MAX_BOUNDARIES = 100

Forecasts = Mapping[tuple[str, datetime], Forecast]
"""By boundary and the start of the period."""


class ForecastRevision(NamedTuple):
    boundary: str
    start: datetime
    old: Forecast | None
    new: Forecast


def save_forecasts(tx: Transaction, given: Forecasts, *, actor: str) -> list[ForecastRevision]:
    """A figure of None leaves the one that stands. Gives the periods that have changed."""
    tx.advisory_lock("forecasts")
    for name in {name for name, _ in given}:
        require_boundary(tx, name)
    starts = [start for _, start in given]
    span = Span(min(starts), max(starts) + SETTLEMENT_PERIOD)
    standing, changes = repository.latest_forecasts(tx, span), []
    for (name, start), figures in sorted(given.items()):
        old = standing[name].get(start)
        new = (old or Forecast())._replace(**{key: mw for key, mw in figures._asdict().items() if mw is not None})
        if new != old:
            changes.append(ForecastRevision(name, start, old, new))
    if changes:
        repository.create_forecasts(tx, {(each.boundary, each.start): each.new for each in changes}, actor=actor)
        audit.record(tx, actor=actor, action="forecast.put", subject="forecast", periods=len(changes), **asdict(span))
    return changes


def put_boundary(tx: Transaction, boundary: Boundary, *, actor: str) -> None:
    if boundary.name == NATIONAL:
        raise Invalid(f"{NATIONAL} stands for the whole system: give the boundary another name")
    if unknown := set(boundary.units) - register_repository.list_units(tx).keys():
        raise Invalid(f"there is no BM unit {min(unknown)}: register it first")
    with audited(tx, editable_boundary(boundary.name), actor=actor, action="boundary.put"):
        if len(repository.list_boundaries(tx).keys() | {boundary.name}) > MAX_BOUNDARIES:
            raise Invalid(f"there can be at most {MAX_BOUNDARIES} boundaries")
        repository.save_boundary(tx, boundary)


def remove_boundary(tx: Transaction, name: str, *, actor: str) -> None:
    with audited(tx, editable_boundary(name), actor=actor, action="boundary.remove"):
        if not repository.delete_boundary(tx, name):
            raise NotFound(f"there is no boundary {name}")
        consequences.declare(tx, lambda: of_removing_boundary(tx, name))
        repository.withdraw_requirements(tx, boundary=name)


def set_requirement(tx: Transaction, requirement: Requirement, *, keep: Collection[str] = (), actor: str) -> int:
    """Set the requirement for a boundary and these very times, and return its number.

    It takes the place of any earlier one, whose figures named in `keep` carry over.
    """
    key = requirement.boundary, requirement.start, requirement.end
    thing = editable_requirement(*key)
    before, standing = thing.locked_values(tx), repository.find_requirement(tx, *key)
    if standing:
        requirement = replace(requirement, **{name: getattr(standing[1], name) for name in keep})
        if requirement == standing[1]:
            return standing[0]
    _check(tx, requirement)
    repository.withdraw_requirements(tx, boundary=requirement.boundary, start=requirement.start, end=requirement.end)
    number = repository.create_requirement(tx, requirement)
    _audit(tx, number, before, thing, actor=actor, action="requirement.put")
    return number


def withdraw_requirement(tx: Transaction, number: int, *, actor: str) -> None:
    held = repository.get_requirement(tx, number, in_force=False)
    thing = editable_requirement(held.boundary, held.start, held.end)
    before = thing.locked_values(tx)
    if not repository.withdraw_requirements(tx, id=number):
        raise NotFound(f"there is no requirement {number} in force")
    consequences.declare(tx, lambda: of_withdrawing(tx, held))
    _audit(tx, number, before, thing, actor=actor, action="requirement.withdraw")


def _check(tx: Transaction, requirement: Requirement) -> None:
    boundary = require_boundary(tx, requirement.boundary)
    scope, most = ("localised", LOCALISED_ALLOWANCE) if boundary else ("system", SYSTEM_ALLOWANCE)
    if all(getattr(requirement, name) is None for name in REQUIREMENT_FIGURES):
        raise Invalid("give a margin, an NRAPM or an allowance, or withdraw the requirement")
    if (requirement.allowance_percent or 0) > most:
        raise Invalid(f"the allowance for {scope} NRAPM is at most {most}% of forecast demand (BC1.5.5(b))")
    if boundary and boundary.direction is ConstraintDirection.EXPORT and requirement.margin_mw:
        raise Invalid(f"{boundary.name} is an export constraint, which has no operating margin: require NRAPM")


def _audit(tx: Transaction, number: int, before: Values | None, thing: Editable, *, actor: str, action: str) -> None:
    subject = f"requirement {number}"
    audit.record_change(tx, before, thing.values(tx), actor=actor, action=action, subject=subject, about=str(thing))


def require_boundary(tx: Transaction, name: str) -> Boundary | None:
    """None for the whole system."""
    if name == NATIONAL:
        return None
    if (found := repository.list_boundaries(tx).get(name)) is None:
        raise Invalid(f"there is no boundary {name}: register it first")
    return found


def editable_boundary(name: str) -> Editable:
    return Editable(
        kind="boundary",
        name=name,
        lock=_lock_planning,
        read=lambda tx: fields_except_name(repository.list_boundaries(tx).get(name)),
    )


def editable_requirement(boundary_name: str, start: datetime | None, end: datetime | None) -> Editable:
    """Return the requirement for a boundary and these very times. With no times, it is the default."""

    def read(tx: Transaction) -> dict[str, object] | None:
        found = repository.find_requirement(tx, boundary_name, start, end)
        return {name: getattr(found[1], name) for name in adequacy.REQUIREMENT_FIGURES} if found else None

    scope = "the system" if boundary_name == NATIONAL else boundary_name
    if start and end:
        return Editable(
            kind="requirement", name=f"for {scope} from {iso(start)} to {iso(end)}", lock=_lock_planning, read=read
        )
    return Editable(kind="default requirement", name=f"for {scope}", lock=_lock_planning, read=read)


def editable_requirement_list() -> Editable:
    """Return the requirements as one list. A requirement never changes: a new one takes its place."""
    return Editable(
        kind="list of requirements",
        name="",
        lock=_lock_planning,
        read=lambda tx: {"numbers": list(repository.list_requirements(tx, Span(LONG_AGO, NEVER)))},
    )


def _lock_planning(tx: Transaction) -> None:
    tx.advisory_lock("boundaries and requirements")


def of_withdrawing(tx: Transaction, withdrawn: Requirement) -> Iterator[Consequence]:
    """Yield the consequences. The requirement has been withdrawn already in this transaction."""
    since = gates.period_containing(tx.now).start
    found = repository.list_requirements(tx, Span(since, NEVER)).values()
    left = [each for each in found if each.boundary == withdrawn.boundary]
    yield _described(withdrawn)
    if withdrawn.start and withdrawn.end:
        own = Span(max(withdrawn.start, since), withdrawn.end)
        inner = (edge for each in left for edge in (each.start, each.end) if edge and edge in own)
        for start, end in pairwise(sorted({own.start, own.end, *inner}) if own.start < own.end else []):
            then = adequacy.prevailing_requirement(left, withdrawn.boundary, start)
            yield f"From {iso(start)} to {iso(end)}, {_what_applies(then)}."
    else:
        dated = f"Except in the periods of {format_count(len(left), 'dated requirement')}," if left else "From then on,"
        yield f"{dated} {_what_applies(Requirement())}."
    yield DeferredConsequences(left, lambda view: _shortages(view, withdrawn.boundary, left))


def of_removing_boundary(tx: Transaction, name: str) -> list[str]:
    return [
        _described(it) for it in repository.list_requirements(tx, Span(tx.now, NEVER)).values() if it.boundary == name
    ]


def _described(it: Requirement) -> str:
    whose = "the system" if it.boundary == NATIONAL else it.boundary
    times = f" from {iso(it.start)} to {iso(it.end)}" if it.start and it.end else ""
    return f"The {'' if times else 'default '}requirement for {whose}{times} is withdrawn. It is {_figures(it)}."


def _figures(it: Requirement) -> str:
    named = ((it.margin_mw, "margin {:,} MW"), (it.nrapm_mw, "NRAPM {:,} MW"), (it.allowance_percent, "allowance {}%"))
    return ", ".join(form.format(value) for value, form in named if value is not None)


def _what_applies(it: Requirement) -> str:
    if figures := _figures(it):
        return f"the requirement will be {figures}"
    return "no requirement will apply, so only a negative margin or NRAPM will count as short"


def _shortages(tx: Transaction, name: str, left: Sequence[Requirement]) -> Iterator[str]:
    """Yield each change in the number of periods that are short, among those that the alarms watch."""
    before, zone = (
        outlook.assess(tx, adequacy.monitored_span(tx.now), boundary=name)[name],
        repository.list_boundaries(tx).get(name),
    )
    after = [adequacy.assess(each.indicated, zone, left) for each in before]
    for what, figure in (("Margin", "margin_short"), ("NRAPM", "nrapm_short")):
        was, will_be = (sum(bool(getattr(each, figure)) for each in periods) for periods in (before, after))
        if was != will_be:
            then = f"{will_be:,}" if will_be else "none, so its alarm will close"
            yield f"{what} is now short in {format_count(was, 'period')}. It will be shown as short in {then}."
