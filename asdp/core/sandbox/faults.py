"""Platform faults: an admin's requests that a sandbox should mishandle the next few messages of a service.

They are neither SOAP faults nor the faults of simulated units.
"""

import threading
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Any

from sqlalchemy import Column, Float, Integer, Row, Table, Text, bindparam, select

from asdp.core.columns import Serial, metadata
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.db.database import Database, Transaction

TOPIC = "platform faults"

table = Table(
    "platform_faults",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("service", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text),
    Column("delay_s", Float),
    Column("count", Integer, nullable=False),
    Column("applied", Integer, nullable=False),
    sqlite_autoincrement=True,
)
_all = select(table).order_by(table.c.id)
_has_some_left = table.c.applied < table.c["count"]
_pending = _all.where(_has_some_left)
_apply_once = (
    table.update()
    .where(table.c.id == bindparam("fault_id"), _has_some_left)
    .values(applied=table.c.applied + 1)
    .returning(table.c.applied)
)


class PlatformFaultKind(StrEnum):
    DELAY = "delay"
    UNAVAILABLE = "unavailable"
    ERROR = "error"
    DROP = "drop"
    LOSE_REPLY = "lose_reply"
    DUPLICATE = "duplicate"
    REORDER = "reorder"
    WRONG_MW = "wrong_mw"
    STALE_STAMP = "stale_stamp"


@dataclass(frozen=True, slots=True, kw_only=True)
class PlatformFault:
    id: int
    service: str
    kind: PlatformFaultKind
    subject: str | None
    """The only subject whose messages it applies to, or None for any."""
    delay_s: float | None
    count: int
    applied: int

    @property
    def left(self) -> int:
        return self.count - self.applied

    def matches(self, service: str, subject: str | None) -> bool:
        return self.service == service and self.subject in (None, subject)


def lock(tx: Transaction) -> None:
    """Keep other transactions from adding, applying or removing a fault."""
    tx.advisory_lock(TOPIC)


def add(
    tx: Transaction, *, service: str, kind: PlatformFaultKind, subject: str | None, delay_s: float | None, count: int
) -> PlatformFault:
    row = {"service": service, "kind": kind, "subject": subject, "delay_s": delay_s, "count": count, "applied": 0}
    tx.notify(TOPIC)
    return _from_row(tx.execute(table.insert().returning(table), row).one())


def list_all(tx: Transaction) -> list[PlatformFault]:
    """Return the faults, oldest first, including those that have been used up."""
    return [_from_row(row) for row in tx.execute(_all)]


def list_pending(tx: Transaction, service: str | None = None) -> list[PlatformFault]:
    """Return the faults that have messages left, oldest first."""
    return [_from_row(row) for row in tx.execute(_pending.filter_by(service=service) if service else _pending)]


def remove(tx: Transaction, **equal: object) -> None:
    """Remove the faults that have these values. With none, remove all."""
    tx.execute(table.delete().filter_by(**equal))
    tx.notify(TOPIC)


def take(
    tx: Transaction, service: str, subject: str | None, *, unless: Callable[[PlatformFault], bool] = lambda _: False
) -> PlatformFault | None:
    """Count a message against the oldest fault that matches it, and return that fault, if there is one."""
    for fault in tx.cached((table, service), partial(list_pending, tx, service)):
        if fault.matches(service, subject) and not unless(fault):
            lock(tx)
            applied = tx.scalar(_apply_once, {"fault_id": fault.id})  # None if another node has used its last.
            if applied in (None, fault.count):
                tx.cache.pop((table, service), None)
                tx.notify(TOPIC)
            if applied:
                return fault
    return None


def _from_row(row: Row[Any]) -> PlatformFault:
    values: dict[str, Any] = row._asdict() | {"kind": PlatformFaultKind(row.kind)}
    return PlatformFault(**values)


class PendingFaults:
    """A node's copy of the faults that have messages left, so that other messages need no transaction to pass."""

    def __init__(self, database: Database) -> None:
        self.faults: list[PlatformFault] = []
        self._database = database
        self._lock = threading.Lock()
        self._reloads = SingleFlight("faults", self._reload)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            if self._database.clock.sandbox:
                await self._reloads.call()
            with self._database.subscribe(TOPIC, self._reload):
                yield
        finally:
            await self._reloads.close()

    async def any_for(self, service: str, subject: str) -> bool:
        """Return True if a fault may apply to a message. Only `take` can say for sure."""
        if self._database.follow_clock:  # Another node may have added one.
            await self._reloads.call()
        return any(fault.matches(service, subject) for fault in self.faults)

    def _reload(self) -> None:
        with self._lock:  # Or an older list could replace a newer one.
            self.faults = self._database.quick_read(list_pending)
