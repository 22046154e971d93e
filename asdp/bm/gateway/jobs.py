"""Judge the files that are waiting: each agent's in order, and agents in turn.

Nodes share no lock. Each takes an agent's oldest file, and only the first verdict on one counts.
"""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime

from asdp.bm.gateway import service
from asdp.bm.register import repository as register_repository
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt, edt_files
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Submission
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.web import error_replies

_THREADS = 3
"""An agent has one at most, so small files pass large ones."""


class ValidationWorker:
    def __init__(self, database: Database) -> None:
        self._database, self._threads = database, ThreadPoolExecutor(_THREADS, thread_name_prefix="judging")
        self._turns = defaultdict[str, threading.Lock](threading.Lock)
        self._woken: dict[str, bool] = {}
        """The agents that have a turn queued or begun, and whether a file has come since it began."""
        self._waking = threading.Lock()

    def wake(self, agent: str) -> None:
        with self._waking, suppress(RuntimeError):  # It is closing, and the file waits for the next start.
            if agent not in self._woken:
                self._threads.submit(self._take_turn, agent)
            self._woken[agent] = True

    def wake_all(self) -> None:
        """For files left by a crash, a failure of the store or another node."""
        for agent in self._database.quick_read(submissions.waiting_since):
            self.wake(agent)

    def sweep_all(self) -> None:
        """It returns once they are judged."""
        for agent in self._database.quick_read(submissions.waiting_since):
            while self._judge_oldest(agent):
                pass

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        """Defaulting waits for files that came during a move of the clock."""
        day = submission_service.next_day_to_default(tx)
        return submission_service.defaulting_time(day) if day else None

    def overdue_since(self, tx: Transaction) -> datetime | None:
        """The oldest waiting file, or the defaulting that it may be holding up."""
        times = (*submissions.waiting_since(tx).values(), self.next_due(tx, after=tx.now))
        return min((each for each in times if each and each <= tx.now), default=None)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _take_turn(self, agent: str) -> None:
        with self._waking:
            self._woken[agent] = False
        try:
            more = self._judge_oldest(agent)
        except Exception as error:
            error_replies.log_failure(error, agent=agent)
            more = False
        with self._waking:
            more |= self._woken.pop(agent)
        if more:
            self.wake(agent)

    def _judge_oldest(self, agent: str) -> bool:
        with self._turns[agent]:
            if (file := self._database.quick_read(submissions.oldest_waiting, agent)) is None:
                return False
            try:
                with short_gil_interval():
                    self._judge(file)
            except Unavailable:
                raise
            except Exception as error:
                verdict = edt_files.reject_file(error_replies.report_failure(error, agent=agent, submission=file.id))
                self._database.commit(service.finish_file, file, service.ValidatedFile.of(verdict))
            return True

    def _judge(self, file: Submission) -> None:
        with self._database.read() as tx:
            content, register = submissions.get_content(tx, file.id), register_repository.list_units(tx)
        verdict = edt.validate(content, agent=file.agent, notified=file.notified, register=register)
        self._database.commit(service.finish_file, file, service.ValidatedFile.of(verdict))
