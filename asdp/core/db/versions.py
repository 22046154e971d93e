"""Versions of the things that people edit, so that an edit never overwrites a change that its author has not seen.

A version is a digest of the stored values, so it needs no column, and every way of writing changes it.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from pydantic_core import to_jsonable_python

from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.monitoring.audit import Values
from asdp.core.names import case_warnings


@dataclass(frozen=True, slots=True, kw_only=True)
class Editable:
    """How to lock and read one stored thing that can be replaced or removed."""

    kind: str
    name: str
    lock: Callable[[Transaction], object]
    """Takes the lock that every writer of the thing takes first. It must work before the thing exists."""
    read: Callable[[Transaction], Mapping[str, object] | None]
    """Returns the thing's fields, or None if it does not exist."""
    names: Callable[[Transaction], Iterable[str]] = lambda _: ()
    """Returns the names of all things of this kind, if two of them can differ in letter case alone."""

    def __str__(self) -> str:
        return f"{self.kind} {self.name}".strip()

    def values(self, tx: Transaction) -> Values | None:
        """Return the thing's fields as JSON, or None if it does not exist."""
        values: Values | None = to_jsonable_python(self.read(tx))
        return values

    def locked_values(self, tx: Transaction) -> Values | None:
        """Lock the thing, and return the values that it has until this transaction changes them."""
        self.lock(tx)
        return self.values(tx)

    def require(self, tx: Transaction) -> Values:
        """Return its values. Raise `NotFound` if it does not exist."""
        if (values := self.values(tx)) is None:
            raise NotFound(f"there is no {self}")
        return values

    def require_new(self, tx: Transaction) -> None:
        """Raise `Refused` if its name is taken already."""
        if self.read(tx) is not None:
            raise Refused(f"there is a {self.kind} {self.name!r} already", reasons=["name_taken"])

    def name_warnings(self, tx: Transaction) -> list[str]:
        """Return a warning if its name is new, and differs from another only in letter case."""
        return case_warnings(self.kind, [self.name], self.names(tx))


def version_of(values: Values) -> str:
    return sha256_hex(json.dumps(values, sort_keys=True))[:32]


def password_version(stored: str) -> str:
    """Return a digest of a hashed or encrypted password. It changes when the password does, and reveals nothing."""
    return sha256_hex(stored)[:16]


@contextmanager
def audited(tx: Transaction, thing: Editable, *, actor: str, action: str, subject: str = "") -> Iterator[None]:
    """Lock a thing while the block changes it. Then audit its values before and after, unless they are the same."""
    before = thing.locked_values(tx)
    yield
    audit.record_change(tx, before, thing.values(tx), actor=actor, action=action, subject=subject or thing.name)


def fields_except_name(registered: Any) -> dict[str, object] | None:
    return {name: value for name, value in asdict(registered).items() if name != "name"} if registered else None
