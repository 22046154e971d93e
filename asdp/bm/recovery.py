"""What the Balancing Mechanism does after a restore, and after a step of the system clock."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, ClassVar

from sqlalchemy import Column, delete, select

from asdp.bm.acceptances.repository import acceptances_table
from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT
from asdp.bm.gateway.repository import submission_rates_table
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.register.versions import Part
from asdp.bm.rules import gates
from asdp.bm.settlement import repository as settled_periods
from asdp.bm.submissions.repository import unit_data
from asdp.core.auth.suspensions import LoginKind
from asdp.core.db.database import Transaction
from asdp.core.jobs.clock_steps import cap
from asdp.core.jobs.steps_back import StepBack
from asdp.core.recovery import DatedTable, LoginColumns, RecoveryHooks


class BmRecovery(RecoveryHooks):
    logins: ClassVar[Mapping[LoginKind, LoginColumns]] = {
        LoginKind.AGENT: LoginColumns(*register_repository.agents_table.c["name", "password_hash"])
    }
    numbers_per_minute: ClassVar[Mapping[Column[Any], int]] = {acceptances_table.c.number: 10}
    dated_tables = (
        DatedTable(unit_data.profile_versions_table, ("notified", "hidden_since")),
        DatedTable(unit_data.dynamics_table, ("notified",)),
    )

    def on_step_back(self, tx: Transaction, step: timedelta) -> list[str]:
        _mark_times_changed(tx)
        early = acceptances_table.c.issued > tx.now
        cap(tx, acceptances_table.c.review_at, tx.now + ANSWER_TIMEOUT, early)
        versions.mark_changed(tx, Part.ACCEPTANCES, tx.scalars(select(acceptances_table.c.unit).where(early)))
        settled_periods.delete_from(tx, gates.period_containing(tx.now).start)
        return []

    def undo_step_back(self, tx: Transaction, step: StepBack, moved: Sequence[str]) -> None:
        _mark_times_changed(tx)

    def reset_real_time_limits(self, tx: Transaction) -> None:
        tx.execute(delete(submission_rates_table))


def _mark_times_changed(tx: Transaction) -> None:
    """Change every unit's version, since the times in `dated_tables` are about to be rewritten."""
    versions.mark_changed(tx, Part.DATA, versions.of_units(tx))
