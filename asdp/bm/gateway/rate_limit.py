"""The rate limit on files: an agent that sends too many for too long is locked until an operator unlocks it."""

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
    """The limit is exceeded by more than `files` a minute, for `minutes` in a row."""

    files: int
    minutes: int

    def exceeded_by(self, rate: SubmissionRate) -> bool:
        return rate.files > self.files and rate.minutes_over + 1 >= self.minutes

    def count_one_more(self, rate: SubmissionRate | None, now: datetime) -> SubmissionRate:
        """Return an agent's rate once it has sent one more file."""
        if rate and now < rate.minute_began + MINUTE:
            return rate._replace(files=rate.files + 1)
        if rate and now < rate.minute_began + 2 * MINUTE and rate.files > self.files:
            return SubmissionRate(rate.minute_began + MINUTE, 1, rate.minutes_over + 1)
        return SubmissionRate(now, 1, 0)


def get_unlocked_agent(tx: Transaction, name: str, *, lock: bool = False) -> Agent:
    """Return an agent, or raise `Forbidden` if it is locked. `lock` locks its row."""
    agent = register_repository.get_agent(tx, name, lock=lock)
    if agent.locked_at:
        raise Forbidden(
            f"{name} was locked at {iso(agent.locked_at)} for sending files too fast: ask an operator to unlock it"
        )
    return agent


def count_file(tx: Transaction, name: str, limit: FileRateLimit) -> None:
    """Count a file, and lock the agent if it has exceeded the limit. That file is the last to be received.

    The caller must have locked the agent's row.
    """
    rate = limit.count_one_more(repository.get_submission_rate(tx, name), real_now())
    repository.save_submission_rate(tx, name, rate)
    if limit.exceeded_by(rate):
        register_repository.update_agent(tx, name, locked_at=tx.now)
        message = (
            f"It sent over {limit.files:,} files a minute for {limit.minutes} min, and is refused until it is unlocked."
        )
        alarms.raise_alarm(tx, _alarm_key(name), message, party=name, severity=Severity.CRITICAL)
        audit.record(tx, actor="platform", action="bm_agent.lock", subject=name, **limit._asdict())


def unlock(tx: Transaction, name: str) -> None:
    """Unlock an agent, reset its count and clear its alarm."""
    register_repository.update_agent(tx, name, locked_at=None)
    repository.delete_submission_rate(tx, name)
    alarms.clear_alarm(tx, _alarm_key(name))


def _alarm_key(name: str) -> AlarmKey:
    return AlarmKey(kind=ALARM, subject=f"Agent {name}")  # A contract may have the bare name.
