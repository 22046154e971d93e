"""The Balancing Mechanism's registers and events, as things that have a version (see `core.versions`)."""

from collections.abc import Callable
from contextlib import suppress

from asdp.bm.register.repository import agents, units
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, fields_except_name, password_version
from asdp.core.errors import NotFound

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
            return fields_except_name(units.get(tx, name))
        return None

    return Editable(kind="BM unit", name=name, lock=_turn("BM units"), read=read, names=units.every)


def _turn(topic: str) -> _Lock:
    return lambda tx: tx.advisory_lock(topic)
