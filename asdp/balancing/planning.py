"""Set what margins are worked out from and judged by: forecasts, boundaries and requirements."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from typing import NamedTuple

from asdp.balancing.rules.system.adequacy import LOCALISED_ALLOWANCE, SYSTEM_ALLOWANCE, Requirement
from asdp.balancing.rules.system.margin import NATIONAL, Boundary, Direction, Forecast
from asdp.balancing.store import boundaries, forecasts, requirements, units
from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Invalid, NotFound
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
    tx.take_turn("forecasts")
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
    if len(boundaries.every(tx).keys() | {boundary.name}) > MAX_BOUNDARIES:
        raise Invalid(f"there can be at most {MAX_BOUNDARIES} boundaries")
    boundaries.save(tx, boundary)
    audit.record(tx, actor=actor, action="boundary.put", subject=boundary.name, **asdict(boundary))


def remove_boundary(tx: Transaction, name: str, *, actor: str) -> None:
    if not boundaries.remove(tx, name):
        raise NotFound(f"there is no boundary {name}")
    requirements.withdraw(tx, boundary=name)
    audit.record(tx, actor=actor, action="boundary.remove", subject=name)


def require(tx: Transaction, requirement: Requirement, *, actor: str) -> int:
    """It replaces any for the same boundary and the very same times, as one default does another."""
    boundary = known_boundary(tx, requirement.boundary)
    scope, most = ("localised", LOCALISED_ALLOWANCE) if boundary else ("system", SYSTEM_ALLOWANCE)
    if (requirement.allowance_percent or 0) > most:
        raise Invalid(f"the allowance for {scope} NRAPM is at most {most}% of forecast demand (BC1.5.5(b))")
    if boundary and boundary.direction is Direction.EXPORT and requirement.margin_mw:
        raise Invalid(f"{boundary.name} is an export constraint, which has no operating margin: require NRAPM")
    requirements.withdraw(tx, boundary=requirement.boundary, start=requirement.start, end=requirement.end)
    number = requirements.add(tx, requirement)
    audit.record(tx, actor=actor, action="requirement.put", subject=f"requirement {number}", **asdict(requirement))
    return number


def withdraw_requirement(tx: Transaction, number: int, *, actor: str) -> None:
    if not requirements.withdraw(tx, id=number):
        raise NotFound(f"there is no requirement {number} in force")
    audit.record(tx, actor=actor, action="requirement.withdraw", subject=f"requirement {number}")


def known_boundary(tx: Transaction, name: str) -> Boundary | None:
    """None for the whole system."""
    if name == NATIONAL:
        return None
    if (found := boundaries.every(tx).get(name)) is None:
        raise Invalid(f"there is no boundary {name}: register it first")
    return found
