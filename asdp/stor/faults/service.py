"""Add, list and clear a sandbox's platform faults, and say which kinds each service can have."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import NamedTuple

from pydantic import Field

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.sandbox import faults
from asdp.core.sandbox.faults import PlatformFault, PlatformFaultKind
from asdp.core.schemas import Body, Name, Text
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules import messages

MAX_FAULTS = 1000


class Effect(NamedTuple):
    """What a kind of fault does to a service's messages."""

    words: str
    default_delay_s: float | None = None
    """None if it takes no `delay_s`."""


_HOSTED = {
    PlatformFaultKind.DELAY: Effect("Takes it, and replies late", 5),
    PlatformFaultKind.UNAVAILABLE: Effect("Replies 503, and does not take it"),
    PlatformFaultKind.ERROR: Effect("Replies 500, and does not take it"),
    PlatformFaultKind.DROP: Effect("Does not take it, and hangs up", 0),
    PlatformFaultKind.LOSE_REPLY: Effect("Takes it, and hangs up", 0),
}
_CALLED = {
    PlatformFaultKind.DELAY: Effect("Sends it late", 5),
    PlatformFaultKind.DROP: Effect("Loses it on the way"),
    PlatformFaultKind.DUPLICATE: Effect("Sends it twice"),
    PlatformFaultKind.REORDER: Effect("Sends it after the next one", 30),
    PlatformFaultKind.STALE_STAMP: Effect("Stamps it too early", 120),
}
EFFECTS = {
    **{kind.service: _HOSTED for kind in messages.TO_PLATFORM},
    **{kind.service: _CALLED for kind in messages.TO_PROVIDER},
    messages.Instruction.service: _CALLED
    | {PlatformFaultKind.WRONG_MW: Effect("Asks for 1 MW too many in an Instruction")},
}
"""The kinds of fault that each service can have."""
GROUPS = {
    "The platform hosts": ([kind.service for kind in messages.TO_PLATFORM], _HOSTED),
    "The platform calls": ([kind.service for kind in messages.TO_PROVIDER], EFFECTS[messages.Instruction.service]),
}
"""The services and the kinds that a form offers, under each heading."""


class NewFault(Body):
    service: Text = Field(description="As in the message log", json_schema_extra={"enum": [*EFFECTS]})
    kind: Text = Field(json_schema_extra={"enum": [*PlatformFaultKind]})
    count: int = Field(1, ge=1, le=1_000_000, description="How many messages it applies to")
    contract_id: Name | None = Field(None, description="Without it, the fault applies to any contract")
    delay_s: float | None = Field(None, ge=0, le=3600, description="How long it waits, or how stale a stamp is")


def list_faults(tx: Transaction) -> list[PlatformFault]:
    """Return the faults, oldest first. Raise `Refused` unless this is a sandbox."""
    installation.require_sandbox(tx, "can have platform faults")
    return faults.list_all(tx)


def get_fault(tx: Transaction, fault_id: int) -> PlatformFault:
    for fault in list_faults(tx):
        if fault.id == fault_id:
            return fault
    raise NotFound(f"there is no fault {fault_id}")


def add_fault(tx: Transaction, new: NewFault, *, actor: str) -> PlatformFault:
    faults.lock(tx)
    if len(list_faults(tx)) >= MAX_FAULTS:
        raise Refused(f"there are {MAX_FAULTS:,} faults already: clear some first", reasons=["too_many_faults"])
    delay_s = _validate(new)
    if new.contract_id and not contract_repository.find_contract(tx, new.contract_id):
        raise Invalid(f"contract_id: there is no contract {new.contract_id!r}")
    kind = PlatformFaultKind(new.kind)
    fault = faults.add(tx, service=new.service, kind=kind, subject=new.contract_id, delay_s=delay_s, count=new.count)
    details = new.model_dump(exclude_none=True)
    audit.record(tx, actor=actor, action="fault.add", subject=f"fault {fault.id}", **details)
    return fault


def _validate(new: NewFault) -> float | None:
    """Raise `Invalid` unless the service can have this fault. Return its delay."""
    if (effects := EFFECTS.get(new.service)) is None:
        raise Invalid(f"service: it is not one of {', '.join(EFFECTS)}")
    if new.kind not in effects:
        raise Invalid(f"kind: a fault of {new.service} is one of {', '.join(effects)}")
    default = effects[PlatformFaultKind(new.kind)].default_delay_s
    if default is None and new.delay_s is not None:
        timed = ", ".join(kind for kind, effect in effects.items() if effect.default_delay_s is not None)
        raise Invalid(f"delay_s: {new.kind} takes none; for {new.service}, it goes with {timed}")
    return default if new.delay_s is None else new.delay_s


def clear_fault(tx: Transaction, fault_id: int, *, actor: str) -> None:
    """Remove a fault, and send the messages that it is holding back."""
    faults.lock(tx)
    fault = get_fault(tx, fault_id)
    _audit_clearing(tx, [fault], actor=actor)
    faults.remove(tx, id=fault_id)
    outbox_repository.release_held(tx, fault=fault.kind, service=fault.service, subject=fault.subject)


def clear_faults(tx: Transaction, *, actor: str) -> None:
    """Remove every fault, and send the messages that they are holding back."""
    faults.lock(tx)
    _audit_clearing(tx, list_faults(tx), actor=actor)
    faults.remove(tx)
    outbox_repository.release_held(tx)


def _audit_clearing(tx: Transaction, cleared: list[PlatformFault], *, actor: str) -> None:
    entries = {f"fault {each.id}": {"service": each.service, "kind": each.kind, "left": each.left} for each in cleared}
    audit.record_many(tx, entries, actor=actor, action="fault.clear")


def editable_faults(fault_id: int | None = None) -> Editable:
    """Return how to lock and read one fault, or the list of all of them."""

    def read(tx: Transaction) -> Mapping[str, object] | None:
        found = {str(fault.id): asdict(fault) for fault in list_faults(tx) if fault_id in (None, fault.id)}
        return found if found or fault_id is None else None

    kind, name = ("list of faults", "") if fault_id is None else ("fault", str(fault_id))
    return Editable(kind=kind, name=name, lock=faults.lock, read=read)
