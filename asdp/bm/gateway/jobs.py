"""Validate the EDT files that are waiting: each agent's in order, and the agents in turn.

Nodes share no lock. Each takes an agent's oldest file, and only the first result to be saved counts. A large EDT*
document also waits while it is being stored, and is finished here if its request has not done that first.
"""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from weakref import WeakKeyDictionary

from asdp.bm.gateway import service
from asdp.bm.register import repository as register_repository
from asdp.bm.submissions.formats import edt, edt_files, edt_star
from asdp.bm.submissions.jobs import next_defaulting_time
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel, Submission
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.jobs.scheduler import Job, Lag, earliest
from asdp.core.web import error_replies

_THREADS = 3
"""An agent uses one thread at a time, so its large files do not hold up other agents."""
_agent_locks = WeakKeyDictionary[Database, defaultdict[str, threading.Lock]]()
"""A node's workers share these, so that the report job waits for a file that is being validated, not repeating it."""


class ValidationWorker:
    """Validates waiting files in its own threads, and saves their results."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="validation")
        self._agent_locks = _agent_locks.setdefault(database, defaultdict(threading.Lock))
        self._woken: dict[str, bool] = {}
        """For each agent with a task queued or running, whether a file has arrived since the task began."""
        self._woken_lock = threading.Lock()

    @property
    def job(self) -> Job:
        """The job that finds waiting files. It is due with defaulting, which waits for files that are not validated."""
        return Job(
            name="file_validation",
            run=self.validate_all,
            run_live=self.wake_all,
            next_due=next_defaulting_time,
            lag=Lag("gateway", _first_due),
        )

    def wake(self, agent: str) -> None:
        """Start validating an agent's waiting files in the background."""
        with self._woken_lock, suppress(RuntimeError):  # The pool is closing: the file waits for the next start.
            if agent not in self._woken:
                self._threads.submit(self._run_task, agent)
            self._woken[agent] = True

    def wake_all(self) -> None:
        """Start validating every waiting file, such as those left by a crash, a database failure or another node."""
        for agent in self._database.quick_read(submissions.waiting_since):
            self.wake(agent)

    def validate_all(self) -> None:
        """Validate every waiting file before returning."""
        for agent in self._database.quick_read(submissions.waiting_since):
            while self._validate_oldest(agent):
                pass

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _run_task(self, agent: str) -> None:
        with self._woken_lock:
            self._woken[agent] = False
        try:
            more = self._validate_oldest(agent)
        except Exception as error:
            error_replies.log_failure(error, agent=agent)
            more = False
        with self._woken_lock:
            more |= self._woken.pop(agent)
        if more:
            self.wake(agent)

    def _validate_oldest(self, agent: str) -> bool:
        """Validate an agent's oldest waiting file. Return False if there is none."""
        with self._agent_locks[agent], installation.until_reset(self._database.clock):
            if (file := self._database.quick_read(submissions.oldest_waiting, agent)) is None:
                return False
            try:
                with short_gil_interval():
                    self._validate(file)
            except Unavailable:
                raise
            except Exception as error:
                result = edt_files.reject_file(error_replies.report_failure(error, agent=agent, submission=file.id))
                service.finish_file(self._database, file, result)
            return True

    def _validate(self, file: Submission) -> None:
        with self._database.read() as tx:
            content = submissions.get_content(tx, file.id)
            register = register_repository.list_units(tx)
        validate = edt_star.validate if file.channel == Channel.EDT_STAR else edt.validate
        result = validate(content, agent=file.agent, notified=file.notified, register=register)
        service.finish_file(self._database, file, result)
        while result.accepted:  # Freeing every unit's data at once would hold up other threads.
            result.accepted.popitem()


def _first_due(tx: Transaction) -> datetime | None:
    """Return the time of the oldest waiting file, or of the next defaulting if that is earlier."""
    return earliest(*submissions.waiting_since(tx).values(), next_defaulting_time(tx, tx.now))
