"""What passes between the courier, the market whose messages it carries, and the wire that it sends them on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Protocol

from asdp.core.auth.login import Login
from asdp.core.db.database import Transaction
from asdp.core.outbox.repository import Item


@dataclass(frozen=True, slots=True, kw_only=True)
class Letter:
    service: str
    fields: dict[str, Any]
    url: str
    login: Login
    deadline: timedelta
    connect_by: datetime | None = None
    """The real time after which it must not leave."""
    still_ours: Callable[[], bool] = lambda: True
    """Asked at the last moment. Another node may have taken it over, and sent what comes after it."""


@dataclass(frozen=True, slots=True)
class Withheld:
    why: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Receipt:
    problem: str | None = None
    """None if it was answered 200."""
    may_have_arrived: bool = True
    interrupted: bool = False
    """By a fault of ours, so there is no cause to wait before the next try."""
    text: str | None = None
    """What was sent, without its password."""


class Sender(Protocol):
    """A market's rules for its own messages."""

    def lock(self, tx: Transaction, subjects: Collection[str]) -> set[str]:
        """Gives those that it could. It waits for none, or one subject would hold up every other's messages."""

    def prepare(self, tx: Transaction, item: Item) -> Letter | Withheld:
        """Called before each try."""

    def conclude(self, tx: Transaction, item: Item, receipt: Receipt) -> timedelta | None:
        """Called after each try. Gives the wait before the next, if there is to be one."""


class Wire(Protocol):
    async def deliver(self, letter: Letter) -> Receipt: ...

    def transcript(self, service: str, fields: dict[str, Any]) -> str: ...
