"""Set what margins are worked out from and judged by: forecasts, boundaries and requirements."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, replace
from datetime import datetime
from typing import NamedTuple

from asdp.bm.margin import requirement_changes
from asdp.bm.margin.repository import boundaries, forecasts, requirements
from asdp.bm.margin.repository.requirements import FIGURES
from asdp.bm.margin.rules.adequacy import LOCALISED_ALLOWANCE, SYSTEM_ALLOWANCE, Requirement
from asdp.bm.margin.rules.margin import NATIONAL, Boundary, Direction, Forecast
from asdp.bm.register import editable
from asdp.bm.register.repository import units
from asdp.core.db import consequences
from asdp.core.db.changes import Values
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span

MAX_BOUNDARIES = 100

Forecasts = Mapping[tuple[str, datetime], Forecast]
"""By boundary and the start of the period."""


class Revision(NamedTuple):
    boundary: str
    start: datetime
    old: Forecast | None
    new: Forecast


def forecast(tx: Transaction, given: Forecasts, *, actor: str) -> list[Revision]:
    """A figure of None leaves the one that stands. Gives the periods that have changed."""
    tx.advisory_lock("forecasts")
    for name in {name for name, _ in given}:
        known_boundary(tx, name)
    starts = [start for _, start in given]
    span = Span(min(starts), max(starts) + SETTLEMENT_PERIOD)
    standing, changes = forecasts.standing(tx, span), []
    for (name, start), figures in sorted(given.items()):
        old = standing[name].get(start)
        new = (old or Forecast())._replace(**{key: mw for key, mw in figures._asdict().items() if mw is not None})
        if new != old:
            changes.append(Revision(name, start, old, new))
    if changes:
        forecasts.add(tx, {(each.boundary, each.start): each.new for each in changes}, actor=actor)
        audit.record(tx, actor=actor, action="forecast.put", subject="forecast", periods=len(changes), **asdict(span))
    return changes


def put_boundary(tx: Transaction, boundary: Boundary, *, actor: str) -> None:
    if boundary.name == NATIONAL:
        raise Invalid(f"{NATIONAL} stands for the whole system: give the boundary another name")
    if unknown := set(boundary.units) - units.every(tx).keys():
        raise Invalid(f"there is no BM unit {min(unknown)}: register it first")
    with audited(tx, editable.boundary(boundary.name), actor=actor, action="boundary.put"):
        if len(boundaries.every(tx).keys() | {boundary.name}) > MAX_BOUNDARIES:
            raise Invalid(f"there can be at most {MAX_BOUNDARIES} boundaries")
        boundaries.save(tx, boundary)


def remove_boundary(tx: Transaction, name: str, *, actor: str) -> None:
    with audited(tx, editable.boundary(name), actor=actor, action="boundary.remove"):
        if not boundaries.remove(tx, name):
            raise NotFound(f"there is no boundary {name}")
        consequences.declare(tx, lambda: requirement_changes.of_removing_boundary(tx, name))
        requirements.withdraw(tx, boundary=name)


def require(tx: Transaction, requirement: Requirement, *, keep: Collection[str] = (), actor: str) -> int:
    """Set the requirement for a boundary and these very times, and return its number.

    It takes the place of any earlier one, whose figures named in `keep` carry over.
    """
    key = requirement.boundary, requirement.start, requirement.end
    thing = editable.requirement(*key)
    before, standing = thing.locked_values(tx), requirements.matching(tx, *key)
    if standing:
        requirement = replace(requirement, **{name: getattr(standing[1], name) for name in keep})
        if requirement == standing[1]:
            return standing[0]
    _check(tx, requirement)
    requirements.withdraw(tx, boundary=requirement.boundary, start=requirement.start, end=requirement.end)
    number = requirements.add(tx, requirement)
    _audit(tx, number, before, thing, actor=actor, action="requirement.put")
    return number


def withdraw_requirement(tx: Transaction, number: int, *, actor: str) -> None:
    held = requirements.get(tx, number, in_force=False)
    thing = editable.requirement(held.boundary, held.start, held.end)
    before = thing.locked_values(tx)
    if not requirements.withdraw(tx, id=number):
        raise NotFound(f"there is no requirement {number} in force")
    consequences.declare(tx, lambda: requirement_changes.of_withdrawing(tx, held))
    _audit(tx, number, before, thing, actor=actor, action="requirement.withdraw")


def _check(tx: Transaction, requirement: Requirement) -> None:
    boundary = known_boundary(tx, requirement.boundary)
    scope, most = ("localised", LOCALISED_ALLOWANCE) if boundary else ("system", SYSTEM_ALLOWANCE)
    if all(getattr(requirement, name) is None for name in FIGURES):
        raise Invalid("give a margin, an NRAPM or an allowance, or withdraw the requirement")
    if (requirement.allowance_percent or 0) > most:
        raise Invalid(f"the allowance for {scope} NRAPM is at most {most}% of forecast demand (BC1.5.5(b))")
    if boundary and boundary.direction is Direction.EXPORT and requirement.margin_mw:
        raise Invalid(f"{boundary.name} is an export constraint, which has no operating margin: require NRAPM")


def _audit(tx: Transaction, number: int, before: Values | None, thing: Editable, *, actor: str, action: str) -> None:
    subject = f"requirement {number}"
    audit.record_change(tx, before, thing.values(tx), actor=actor, action=action, subject=subject, about=str(thing))


def known_boundary(tx: Transaction, name: str) -> Boundary | None:
    """None for the whole system."""
    if name == NATIONAL:
        return None
    if (found := boundaries.every(tx).get(name)) is None:
        raise Invalid(f"there is no boundary {name}: register it first")
    return found
