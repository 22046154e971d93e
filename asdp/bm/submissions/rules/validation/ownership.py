"""Section 3.2 of the validation rules: whose unit it is."""

from collections.abc import Iterator

from asdp.bm.rules.unit import UNIT_NAME, Register, Unit
from asdp.bm.submissions.rules.validation.bounds import Fault


def faults(name: str, agent: str | None, register: Register | None) -> Iterator[Fault]:
    """What needs the agent or the register is skipped without it."""
    if not UNIT_NAME.fullmatch(name):
        yield "V_GEN_4", f"{name[:40]!r} is not a BM unit's name, which has 2 or more letters, digits, - or _."
    elif register is not None and name not in register:
        yield "V_GEN_4", f"No BM unit is registered as {name}. Names must match exactly, in case too."
    elif register is not None and agent is not None and register[name].agent != agent:
        yield "V_GEN_3", f"{agent} has no right to submit data for {name}."


def owned(name: str, agent: str | None, register: Register | None) -> Unit | None:
    """Another agent's unit is withheld, so that no rejection gives its terms away."""
    unit = register.get(name) if register else None
    return unit if unit and agent in (None, unit.agent) else None
