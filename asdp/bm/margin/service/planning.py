"""Maintain the inputs to the margin: demand forecasts, constraint boundaries and requirements."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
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
from asdp.core.concurrency.tasks import batched
from asdp.core.db import consequences, staging
from asdp.core.db.consequences import Consequence, DeferredConsequences
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.db.versions import Editable, audited, fields_except_name
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.core.monitoring.audit import Values
from asdp.decimals import format_count
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, NEVER, Span
from asdp.time.text import iso

MAX_BOUNDARIES = 100
FORECASTS_TOPIC = "forecasts"

Forecasts = Mapping[tuple[str, datetime], Forecast]
"""By boundary and the start of the period."""


class ForecastRevision(NamedTuple):
    boundary: str
    start: datetime
    old: Forecast | None
    new: Forecast


def save_forecasts(tx: Transaction, forecasts: Forecasts, *, actor: str) -> None:
    """Save a few forecasts in this transaction."""
    tx.advisory_lock(FORECASTS_TOPIC)
    if plan := plan_forecasts(tx, forecasts, actor=actor)[1]:
        plan.run(tx)


def plan_forecasts(tx: Transaction, forecasts: Forecasts, *, actor: str) -> tuple[list[ForecastRevision], Plan | None]:
    """Return the forecasts that would change, and the plan that saves them. A figure of None keeps its value."""
    for name in {name for name, _ in forecasts}:
        require_boundary(tx, name)
    starts = [start for _, start in forecasts]
    span = Span(min(starts), max(starts) + SETTLEMENT_PERIOD)
    latest = repository.latest_forecasts(tx, span)
    changes = []
    for (name, start), figures in sorted(forecasts.items()):
        old = latest[name].get(start)
        new = (old or Forecast())._replace(**figures.given())
        if new != old:
            changes.append(ForecastRevision(name, start, old, new))

    def commit(tx: Transaction, _: int | None) -> None:
        staging.count_change(tx, FORECASTS_TOPIC)
        audit.record(tx, actor=actor, action="forecast.put", subject="forecast", periods=len(changes), **asdict(span))

    prepare = partial(repository.prepare_forecasts, actor=actor, received=tx.now, is_sqlite=tx.is_sqlite)
    steps = map(prepare, batched(((change.boundary, change.start, change.new) for change in changes), 2000))
    return changes, Plan(steps=steps, commit=commit) if changes else None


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
        if name not in repository.list_boundaries(tx):
            raise NotFound(f"there is no boundary {name}")
        consequences.declare(tx, lambda: map(_describe_withdrawal, _list_requirements_for(tx, name, tx.now)))
        repository.delete_boundary(tx, name)
        repository.withdraw_requirements(tx, boundary=name)


def set_requirement(tx: Transaction, requirement: Requirement, *, keep: Collection[str] = (), actor: str) -> int:
    """Set the requirement for a boundary and exactly these times, and return its number.

    It replaces any earlier requirement for them, from which the figures named in `keep` are copied.
    """
    key = requirement.boundary, requirement.start, requirement.end
    editable = editable_requirement(*key)
    before = editable.locked_values(tx)
    if existing := repository.find_requirement(tx, *key):
        number, earlier = existing
        requirement = replace(requirement, **{name: getattr(earlier, name) for name in keep})
        if requirement == earlier:
            return number
    _validate_requirement(tx, requirement)
    repository.withdraw_requirements(tx, boundary=requirement.boundary, start=requirement.start, end=requirement.end)
    number = repository.create_requirement(tx, requirement)
    _audit_requirement(tx, number, before, editable, actor, "requirement.put")
    return number


def withdraw_requirement(tx: Transaction, number: int, *, actor: str) -> None:
    requirement = repository.get_requirement(tx, number, in_force=False)
    editable = editable_requirement(requirement.boundary, requirement.start, requirement.end)
    before = editable.locked_values(tx)
    repository.get_requirement(tx, number)  # Under the lock, it must still be in force.
    consequences.declare(tx, lambda: _consequences_of_withdrawing(tx, requirement))
    repository.withdraw_requirements(tx, id=number)
    _audit_requirement(tx, number, before, editable, actor, "requirement.withdraw")


def _validate_requirement(tx: Transaction, requirement: Requirement) -> None:
    boundary = require_boundary(tx, requirement.boundary)
    scope, most = ("localised", LOCALISED_ALLOWANCE) if boundary else ("system", SYSTEM_ALLOWANCE)
    if all(getattr(requirement, name) is None for name in REQUIREMENT_FIGURES):
        raise Invalid("give a margin, an NRAPM or an allowance, or withdraw the requirement")
    if (requirement.allowance_percent or 0) > most:
        raise Invalid(f"the allowance for {scope} NRAPM is at most {most}% of forecast demand (BC1.5.5(b))")
    if boundary and boundary.direction is ConstraintDirection.EXPORT and requirement.margin_mw:
        raise Invalid(f"{boundary.name} is an export constraint, which has no operating margin: require NRAPM")


def _audit_requirement(
    tx: Transaction, number: int, before: Values | None, editable: Editable, actor: str, action: str
) -> None:
    change = before, editable.values(tx)
    audit.record_change(tx, *change, actor=actor, action=action, subject=f"requirement {number}", about=str(editable))


def require_boundary(tx: Transaction, name: str) -> Boundary | None:
    """Return a boundary, or None for the whole system. Raise `Invalid` if there is none of that name."""
    if name == NATIONAL:
        return None
    if (boundary := repository.list_boundaries(tx).get(name)) is None:
        raise Invalid(f"there is no boundary {name}: register it first")
    return boundary


def editable_boundary(name: str) -> Editable:
    return Editable(
        kind="boundary", name=name, lock=_lock, read=lambda tx: fields_except_name(list_boundaries(tx).get(name))
    )


def editable_requirement(boundary_name: str, start: datetime | None, end: datetime | None) -> Editable:
    """Return the requirement for a boundary and exactly these times. With no times, it is the default."""

    def read(tx: Transaction) -> dict[str, object] | None:
        existing = repository.find_requirement(tx, boundary_name, start, end)
        return {name: getattr(existing[1], name) for name in REQUIREMENT_FIGURES} if existing else None

    kind = "requirement" if start and end else "default requirement"
    times = f" from {iso(start)} to {iso(end)}" if start and end else ""
    name = f"for {'the system' if boundary_name == NATIONAL else boundary_name}{times}"
    return Editable(kind=kind, name=name, lock=_lock, read=read)


def editable_requirement_list() -> Editable:
    """Return the requirements as one list. A requirement never changes: a new one takes its place."""
    return Editable(
        kind="list of requirements",
        name="",
        lock=_lock,
        read=lambda tx: {"numbers": list(repository.list_requirements(tx, Span(LONG_AGO, NEVER)))},
    )


def _lock(tx: Transaction) -> None:
    tx.advisory_lock("boundaries and requirements")


def _consequences_of_withdrawing(tx: Transaction, withdrawn: Requirement) -> Iterator[Consequence]:
    """Yield what will apply instead of a requirement that is about to be withdrawn."""
    since = gates.period_containing(tx.now).start
    remaining = [other for other in _list_requirements_for(tx, withdrawn.boundary, since) if other != withdrawn]
    yield _describe_withdrawal(withdrawn)
    if not (withdrawn.start and withdrawn.end):
        dated = format_count(len(remaining), "dated requirement")
        when = f"Except in the periods of {dated}," if remaining else "From then on,"
        yield f"{when} {_describe_what_applies(Requirement())}."
    elif since < withdrawn.end:
        span = Span(max(withdrawn.start, since), withdrawn.end)
        edges = (edge for other in remaining for edge in (other.start, other.end) if edge and edge in span)
        for start, end in pairwise(sorted({span.start, span.end, *edges})):
            applying = adequacy.prevailing_requirement(remaining, withdrawn.boundary, start)
            yield f"From {iso(start)} to {iso(end)}, {_describe_what_applies(applying)}."
    yield DeferredConsequences(remaining, lambda read_tx: _describe_shortages(read_tx, withdrawn.boundary, remaining))


def _list_requirements_for(tx: Transaction, boundary: str, since: datetime) -> list[Requirement]:
    requirements = repository.list_requirements(tx, Span(since, NEVER)).values()
    return [requirement for requirement in requirements if requirement.boundary == boundary]


def _describe_withdrawal(requirement: Requirement) -> str:
    name = editable_requirement(requirement.boundary, requirement.start, requirement.end)
    return f"The {name} is withdrawn. It is {_format_figures(requirement)}."


def _describe_what_applies(requirement: Requirement) -> str:
    if figures := _format_figures(requirement):
        return f"the requirement will be {figures}"
    return "no requirement will apply, so only a negative margin or NRAPM will count as short"


def _format_figures(requirement: Requirement) -> str:
    figures = (
        ("margin {:,} MW", requirement.margin_mw),
        ("NRAPM {:,} MW", requirement.nrapm_mw),
        ("allowance {}%", requirement.allowance_percent),
    )
    return ", ".join(template.format(value) for template, value in figures if value is not None)


def _describe_shortages(tx: Transaction, name: str, remaining: Sequence[Requirement]) -> Iterator[str]:
    """Yield each change in the number of periods that are short, among those that the alarms cover."""
    before = outlook.assess(tx, adequacy.monitored_span(tx.now), boundary=name)[name]
    boundary = repository.list_boundaries(tx).get(name)
    after = [adequacy.assess(period.indicated, boundary, remaining) for period in before]
    for label, figure in (("Margin", "margin_short"), ("NRAPM", "nrapm_short")):
        old, new = (sum(bool(getattr(period, figure)) for period in periods) for periods in (before, after))
        if old != new:
            outcome = f"{new:,}" if new else "none, so its alarm will close"
            yield f"{label} is now short in {format_count(old, 'period')}. It will be shown as short in {outcome}."
