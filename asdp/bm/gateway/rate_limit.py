"""Lock the account of an agent that sends files too fast for too long, until an operator unlocks it."""

from datetime import datetime
from typing import NamedTuple

from asdp.bm.gateway import repository
from asdp.bm.gateway.repository import SubmissionRate
from asdp.bm.register import repository as register_repository
from asdp.bm.register.repository import Agent
from asdp.core.clock import real_now
from asdp.core.db.database import Transaction
from asdp.core.errors import Forbidden
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.time.span import MINUTE
from asdp.time.text import iso

ALARM = "agent_locked"


class FileRateLimit(NamedTuple):
    """More than `files` a minute, for `minutes` in a row, is too fast."""

    files: int
    minutes: int

    def exceeded_by(self, pace: SubmissionRate) -> bool:
        return pace.files > self.files and pace.minutes_over + 1 >= self.minutes

    def with_one_more(self, pace: SubmissionRate | None, now: datetime) -> SubmissionRate:
        if pace and now < pace.minute_began + MINUTE:
            return pace._replace(files=pace.files + 1)
        if pace and now < pace.minute_began + 2 * MINUTE and pace.files > self.files:
            return SubmissionRate(pace.minute_began + MINUTE, 1, pace.minutes_over + 1)
        return SubmissionRate(now, 1, 0)


def get_unlocked_agent(tx: Transaction, name: str, *, lock: bool = False) -> Agent:
    agent = register_repository.get_agent(tx, name, lock=lock)
    if agent.locked_at:
        raise Forbidden(
            f"{name} was locked at {iso(agent.locked_at)} for sending files too fast: ask an operator to unlock it"
        )
    return agent


def count_file(tx: Transaction, name: str, rate: FileRateLimit) -> None:
    """With the agent's row locked. The file that crosses the limit is the last to be taken."""
    pace = rate.with_one_more(repository.get_submission_rate(tx, name), real_now())
    repository.save_submission_rate(tx, name, pace)
    if rate.exceeded_by(pace):
        register_repository.update_agent(tx, name, locked_at=tx.now)
        why = f"It sent over {rate.files:,} files a minute for {rate.minutes} min, and is refused until it is unlocked."
        alarms.raise_alarm(tx, _cause(name), why, party=name, severity=Severity.CRITICAL)
        audit.record(tx, actor="platform", action="bm_agent.lock", subject=name, **rate._asdict())


def unlock(tx: Transaction, name: str) -> None:
    register_repository.update_agent(tx, name, locked_at=None)
    repository.delete_submission_rate(tx, name)
    alarms.clear_alarm(tx, _cause(name))


def _cause(name: str) -> AlarmKey:
    return AlarmKey(kind=ALARM, subject=f"Agent {name}")  # A contract may have the bare name.
