"""The gateway's state on one node, shared by FTP and HTTP: logins, uploads in progress, limits and threads."""

import asyncio
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

import structlog

from asdp.bm.gateway import rate_limit, service
from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.register import repository as register_repository
from asdp.bm.register.repository import Agent
from asdp.bm.register.service import AGENTS_CHANGED
from asdp.bm.rules.data import Register, ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt
from asdp.bm.submissions.repository.submissions import Channel, Deflated
from asdp.core.auth import login_throttle
from asdp.core.auth.authenticators import PasswordAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.auth.suspensions import LoginKind
from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.concurrency.queues import FairThreadPool
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Problem, Throttled
from asdp.core.sandbox.reset import RESET
from asdp.core.settings import Settings
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.rate_limit import RateLimiter

T = TypeVar("T")
EDL_PER_MINUTE = 1200
_log = structlog.get_logger()


class Purpose(StrEnum):
    """What an agent is logging in for."""

    SUBMITTING = "agent"
    CONTROL_POINT = "control point"
    READING = "reader"


class UploadTooLarge(Problem):
    status = 413


class UploadBudget:
    """Limits the memory that each agent's uploads in progress may use."""

    def __init__(self, per_agent: int) -> None:
        self._per_agent = per_agent
        self._used = Counter[str]()
        self._lock = threading.Lock()

    def reserve(self, agent: str, size: int) -> None:
        with self._lock:
            if self._used[agent] + size > self._per_agent:
                raise Busy(f"{_format_size(self._per_agent)} of your submissions are already arriving")
            self._used[agent] += size

    def release(self, agent: str, size: int) -> None:
        with self._lock:
            self._used[agent] -= size


class Upload:
    """A submission that is still arriving, held in memory. It acts as a file for the FTP server to write to."""

    def __init__(self, budget: UploadBudget, *, agent: str, name: str = "", limit: int) -> None:
        self.agent = agent
        self.name = name
        self.closed = False
        self._budget = budget
        self._limit = limit
        self._content = bytearray()
        self._reserved = 0

    @property
    def size(self) -> int:
        return len(self._content)

    def check_size(self, size: int) -> None:
        if size > self._limit:
            raise UploadTooLarge(f"this kind of submission is at most {_format_size(self._limit)}")

    def write(self, chunk: bytes) -> None:
        size = self.size + len(chunk)
        self.check_size(size)
        if size > SMALL_BODY:
            self._budget.reserve(self.agent, size - self._reserved)
            self._reserved = size
        self._content += chunk

    def content(self) -> bytes:
        return bytes(self._content)

    def close(self) -> None:
        self._budget.release(self.agent, self._reserved)
        self._content = bytearray()
        self._reserved = 0
        self.closed = True


def _format_size(size: int) -> str:
    return f"{size // 1024**2} MB" if size >= 1024**2 else f"{size // 1024} KB"


class Validator(Protocol):
    def __call__(
        self, content: bytes, /, *, agent: str, notified: datetime, register: Register
    ) -> ValidationResult: ...


class Gateway:
    """Logs agents in and receives their submissions.

    The methods that are not async block. The gateway has its own threads, so that agents cannot use up STOR's.
    """

    def __init__(self, database: Database, secret_key: SecretKey, settings: Settings) -> None:
        self.database = database
        self.validation_worker = ValidationWorker(database)
        self.logins = PasswordAuthenticator(
            database, secret_key, register_repository.list_passwords, suspended_as=LoginKind.AGENT
        )
        self._secret_key = secret_key
        self._file_rate_limit = rate_limit.FileRateLimit(settings.edt_files_a_minute, settings.edt_lock_after_min)
        self._login_locks = WeakValueDictionary[tuple[str, ...], asyncio.Lock]()
        self._edl_rate_limit = RateLimiter("EDL messages", per_minute=EDL_PER_MINUTE)
        self._budget = UploadBudget(2 * edt.MAX_BYTES)
        self._login_pool = FairThreadPool("logins", threads=2, waiting_each=200)
        self._failed_login_pool = FairThreadPool("wrong passwords", threads=1, waiting_each=200)
        self._small_pool = FairThreadPool("requests", threads=4, waiting_each=200)
        self._reading_pool = FairThreadPool("reads", threads=2, waiting_each=200)
        self._large_pool = FairThreadPool("large submissions", threads=2, waiting_each=200)

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Gateway"]:
        try:
            with (
                self.database.subscribe(AGENTS_CHANGED, self.logins.invalidate),
                self.database.subscribe(RESET, self._edl_rate_limit.forget),
            ):
                yield self
        finally:
            await self.logins.close()
            pools = (self._login_pool, self._failed_login_pool, self._small_pool, self._reading_pool, self._large_pool)
            for pool in (*pools, self.validation_worker):
                await asyncio.to_thread(pool.close)

    async def log_in(self, given: Login, address: str, purpose: Purpose = Purpose.SUBMITTING) -> Agent | None:
        """Return the agent, or None if the name or the password is wrong.

        A locked agent is refused for submitting, but only once its password has been found right.
        """
        database = self.database
        login = Login(given.username.upper(), given.password)
        # Wrong passwords are counted by kind of caller, so that an agent's stale password shuts out neither its
        # control point nor staff at the same address.
        who = {"address": f"{purpose} {address}", "name": self._secret_key.sign("name", login.username)}
        async with self._login_locks.setdefault(tuple(who.values()), asyncio.Lock()):
            await self._login_pool.run(address, partial(database.quick_read, login_throttle.check, **who))
            if self.logins.is_cached(login) or await self.logins.verify(login):
                matched = self.logins.matched_hash(login.username)
                read = rate_limit.get_unlocked_agent if purpose is Purpose.SUBMITTING else register_repository.get_agent
                agent = await self._login_pool.run(address, partial(database.quick_read, read, login.username))
                if agent.password_hash == matched:  # Otherwise it has just been changed on another node.
                    return agent
                self.logins.invalidate()
            await self._failed_login_pool.run(address, partial(database.commit, login_throttle.record_attempt, **who))
        # An unknown name is not logged, since it may be a password typed in the wrong place.
        known = login.username if self.logins.has_username(login.username) else None
        _log.info("an agent's login was refused", agent=known, address=address)
        return None

    async def query(self, agent: str, read: Callable[[Transaction], T]) -> T:
        return await self.run_in_thread(agent, partial(self.database.query, read))

    async def read_back(self, agent: str, is_abandoned: Callable[[], bool], read: Callable[[Transaction], T]) -> T:
        """Run a read that may be long. It takes no thread from submissions or instructions, and runs last."""

        def work() -> T:
            with running_at(Priority.BACKGROUND, is_abandoned=is_abandoned):
                return self.database.query(read)

        return await self._reading_pool.run(agent, work)

    async def commit(self, agent: str, write: Callable[[Transaction], T]) -> T:
        return await self.run_in_thread(agent, partial(self.database.commit, write))

    async def run_in_thread(self, agent: str, work: Callable[[], T], *, size: int = 0) -> T:
        """Run blocking work in the gateway's threads. Work on a large submission of `size` bytes has its own pool."""
        return await (self._large_pool if size > SMALL_BODY else self._small_pool).run(agent, work)

    def begin_file(self, agent: str, name: str) -> Upload:
        return Upload(self._budget, agent=agent, name=service.check_file_name(name), limit=edt.MAX_BYTES)

    def begin_message(self, agent: str, *, limit: int) -> Upload:
        return Upload(self._budget, agent=agent, limit=limit)

    def receive_file(self, upload: Upload, notified: datetime) -> tuple[int, bytes]:
        """Store an EDT file and its ACK, and queue it for validation. Return its submission's ID and the ACK."""
        inbound = service.InboundSubmission(
            upload.agent, Channel.EDT, upload.name, Deflated.of(upload.content()), notified
        )
        received = self.database.commit(service.receive_file, inbound, self._file_rate_limit)
        self.validation_worker.wake(upload.agent)
        return received

    def receive_message(
        self, upload: Upload, notified: datetime, channel: Channel, validate: Validator
    ) -> tuple[int, submission_service.PreparedSubmission]:
        """Validate and apply an EDT* or EDL message. Return its submission's ID and the result."""
        if channel is Channel.EDL and not self._edl_rate_limit.allow(upload.agent):
            raise Throttled(f"an agent may send {EDL_PER_MINUTE:,} EDL messages a minute")
        content = upload.content()
        inbound = service.InboundSubmission(upload.agent, channel, "", Deflated.of(content), notified)
        register = self.database.query(register_repository.list_units)
        with short_gil_interval():
            result = validate(content, agent=inbound.agent, notified=notified, register=register)
            prepared = self.database.query(submission_service.prepare_submission, result, notified)
        return service.receive_message(self.database, inbound, prepared, self._file_rate_limit), prepared
