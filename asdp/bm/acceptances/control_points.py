"""A control point's side of its instructions. It has the login of its units' agent."""

from asdp.bm.acceptances import answering, repository
from asdp.bm.acceptances.rules.acceptance import Acceptance, State
from asdp.bm.register.repository import units
from asdp.bm.rules import gates
from asdp.core.backup import restores
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import NotFound
from asdp.time.span import Span


def collect(database: Database, agent: str) -> list[Acceptance]:
    """Those that have yet to end, oldest first. It writes only when one is new, so it can be asked often."""
    found = database.query(_current, agent)
    if new := [each for each in found if each.collected is None]:
        database.commit(repository.note_collected, new)
    return found


def answer(tx: Transaction, agent: str, name: str, number: int, state: State, *, note: str) -> Acceptance:
    if name not in units.of_agent(tx, agent):
        raise NotFound(f"{agent} has no BM unit {name}")
    return answering.answer(tx, name, number, state, actor=f"agent:{agent}", note=note)


def _current(tx: Transaction, agent: str) -> list[Acceptance]:
    """While a restored store is paused, a control point is given none that it has not had already."""
    found = repository.during(tx, Span(tx.now, gates.window_end(tx.now)), only=units.of_agent(tx, agent))
    return [each for each in found if each.collected or not restores.paused(tx)]
