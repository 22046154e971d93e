"""The hooks through which a market takes part in a restore, in the repair after a clock step, and in retention."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, ClassVar, NamedTuple

from sqlalchemy import Column, ColumnElement, Table, true

from asdp.core.auth.suspensions import LoginKind
from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.jobs.steps_back import StepBack
from asdp.core.settings import Settings


@dataclass(frozen=True)
class LoginColumns:
    """Where one kind of login is stored."""

    name: Column[str]
    secret_hash: ColumnElement[str]
    role: ColumnElement[str] | None = None
    in_force: ColumnElement[bool] = field(default_factory=true)


class DatedTable(NamedTuple):
    """A table with times that a step back of the system clock could leave in the future."""

    table: Table
    columns: tuple[str, ...] = ("since", "until")
    numbered: bool = True
    """Its ids rise, so a row's id says whether the row was added after a step."""

    @property
    def holds_spans(self) -> bool:
        return self.columns == ("since", "until")


class RecoveryHooks:
    """A market overrides the hooks that it needs. Each does nothing by default."""

    logins: ClassVar[Mapping[LoginKind, LoginColumns]] = {}
    """The logins that a restore suspends."""
    numbers_per_minute: ClassVar[Mapping[Column[Any], int]] = {}
    """Numbers that outsiders keep, and how fast they could be used up. A restore skips those that may have been."""
    dated_tables: ClassVar[Sequence[DatedTable]] = ()
    step_follow_ups: ClassVar[Sequence[FollowUp]] = ()
    """The work that `on_step_back` and `undo_step_back` may queue, so that their own transaction is brief."""

    def after_restore(self, tx: Transaction) -> list[str]:
        """Withhold the queued instructions that must never be sent twice, and return their units."""
        return []

    def list_dispatched(self, tx: Transaction) -> list[str]:
        """Return the units that an operator should check before resuming."""
        return []

    def withhold_stale(self, database: Database) -> int:
        """Withhold, in brief transactions, the messages that a restore's pause has made stale. Return how many."""
        return 0

    def on_resume(self, tx: Transaction, *, actor: str) -> None:
        """Act in the transaction that ends a restore's pause."""

    def on_step_back(self, tx: Transaction, step: timedelta) -> list[str]:
        """Bring back times that `dated_tables` does not cover. Return names to be given to `undo_step_back`."""
        return []

    def undo_step_back(self, tx: Transaction, step: StepBack, moved: Sequence[str]) -> None:
        """Undo `on_step_back`, because the clock has been put right."""

    def reset_real_time_limits(self, tx: Transaction) -> None:
        """After a step back, forget counts that are kept in real time, even on a sandbox."""

    def after_skipped_time(self, tx: Transaction) -> None:
        """Allow for messages that may have been missed in the time that a step forward skipped."""

    def delete_expired(self, database: Database, settings: Settings) -> Iterator[None]:
        """Delete rows that need be kept no longer, yielding after each short transaction."""
        return iter(())
