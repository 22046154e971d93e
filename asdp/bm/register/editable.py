"""The Balancing Mechanism's registers and events, as things that have a version (see `core.versions`)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from typing import Any

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.events.repository import demand_controls, directions
from asdp.bm.margin.repository import boundaries, interconnectors, requirements
from asdp.bm.margin.rules.margin import NATIONAL
from asdp.bm.register.repository import agents, units
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, password_version
from asdp.core.errors import NotFound
from asdp.time.span import LONG_AGO, NEVER, Span
from asdp.time.text import iso

_Lock = Callable[[Transaction], None]


def agent(name: str, *, password_only: bool = False) -> Editable:
    """Return a trading agent. Its sequence number moves with each file, which need not hold up a new password."""

    def lock(tx: Transaction) -> None:
        tx.advisory_lock("trading agents")
        with suppress(NotFound):
            agents.get(tx, name, lock=True)

    def read(tx: Transaction) -> dict[str, object] | None:
        if (found := agents.every(tx).get(name)) is None:
            return None
        progress = {} if password_only else {"last_sequence": found.last_sequence, "locked_at": found.locked_at}
        return {"password": password_version(found.password_hash), **progress}

    return Editable(kind="trading agent", name=name, lock=lock, read=read)


def unit(name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        with suppress(NotFound):
            return _fields(units.get(tx, name))
        return None

    return Editable(kind="BM unit", name=name, lock=_turn("BM units"), read=read, names=units.every)


def boundary(name: str) -> Editable:
    return Editable(kind="boundary", name=name, lock=_MARGIN, read=lambda tx: _fields(boundaries.every(tx).get(name)))


def interconnector(name: str) -> Editable:
    return Editable(
        kind="interconnector",
        name=name,
        lock=_turn("interconnectors"),
        read=lambda tx: _fields(interconnectors.every(tx).get(name)),
    )


def requirement(boundary_name: str, start: datetime | None, end: datetime | None) -> Editable:
    """Return the requirement for a boundary and these very times. With no times, it is the default."""

    def read(tx: Transaction) -> dict[str, object] | None:
        found = requirements.matching(tx, boundary_name, start, end)
        return {name: getattr(found[1], name) for name in requirements.FIGURES} if found else None

    scope = "the system" if boundary_name == NATIONAL else boundary_name
    if start and end:
        return Editable(
            kind="requirement", name=f"for {scope} from {iso(start)} to {iso(end)}", lock=_MARGIN, read=read
        )
    return Editable(kind="default requirement", name=f"for {scope}", lock=_MARGIN, read=read)


def all_requirements() -> Editable:
    """Return the requirements as one list. A requirement never changes: a new one takes its place."""
    return Editable(
        kind="list of requirements",
        name="",
        lock=_MARGIN,
        read=lambda tx: {"numbers": list(requirements.during(tx, Span(LONG_AGO, NEVER)))},
    )


def price_limits(direction_id: int, unit_name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = directions.get(tx, direction_id).limits.get(unit_name)
        return found._asdict() if found else None

    name = f"for {unit_name} under direction {direction_id}"
    return Editable(kind="set of price limits", name=name, lock=_turn(directions.TURN), read=read)


def direction_end(direction_id: int) -> Editable:
    return Editable(
        kind="direction",
        name=str(direction_id),
        lock=_turn(directions.TURN),
        read=lambda tx: end_values(directions.get(tx, direction_id).until),
    )


def end_values(until: datetime) -> dict[str, object]:
    """Return the end of an outage, a suspension or a direction as a field, which is None if it is not known."""
    return {"end": None if until == NEVER else iso(until)}


def disconnections(event_id: int) -> Editable:
    def read(tx: Transaction) -> dict[str, object]:
        named = demand_controls.get(tx, event_id).disconnected
        listed = [f"{each.unit} {iso(each.start)}/{iso(each.until)}" for each in named or ()]
        return {"recorded": named is not None, "units": listed}

    return Editable(
        kind="list of disconnected units",
        name=f"for demand control {event_id}",
        lock=lambda tx: demand_controls.get(tx, event_id, lock=True),
        read=read,
    )


def acceptance_profile(unit_name: str, number: int) -> Editable:
    def read(tx: Transaction) -> dict[str, object]:
        return {
            "points": [
                f"{mw} MW at {iso(time)}" for time, mw in acceptance_repository.get(tx, unit_name, number).points
            ]
        }

    return Editable(
        kind="profile",
        name=f"of acceptance {number} of {unit_name}",
        lock=lambda tx: units.get(tx, unit_name, lock=True),
        read=read,
    )


def _fields(registered: Any) -> dict[str, object] | None:
    return {name: value for name, value in asdict(registered).items() if name != "name"} if registered else None


def _turn(topic: str) -> _Lock:
    return lambda tx: tx.advisory_lock(topic)


_MARGIN = _turn("boundaries and requirements")
