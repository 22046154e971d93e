"""The one way in for trading agents, whether by FTP or by HTTP."""

import asyncio
import threading
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime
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
from asdp.bm.submissions.formats import edt
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.auth import login_throttle
from asdp.core.auth.authenticators import PasswordAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.auth.suspensions import LoginKind
from asdp.core.concurrency.queues import FairThreadPool
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db.database import Database
from asdp.core.errors import Busy, Problem, Throttled
from asdp.core.settings import Settings
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.rate_limit import RateLimiter


class UploadTooLarge(Problem):
    status = 413


class UploadBudget:
    def __init__(self, each: int) -> None:
        self._each, self._used, self._lock = each, Counter[str](), threading.Lock()

    def take(self, agent: str, size: int) -> None:
        with self._lock:
            if self._used[agent] + size > self._each:
                raise Busy(f"{_spoken(self._each)} of your submissions are already arriving")
            self._used[agent] += size

    def give_back(self, agent: str, size: int) -> None:
        with self._lock:
            self._used[agent] -= size


class Upload:
    """Enough of a file for an FTP server to write to."""

    def __init__(self, room: UploadBudget, *, agent: str, name: str = "", limit: int) -> None:
        self.agent, self.name, self.closed = agent, name, False
        self._room, self._limit, self._content, self._taken = room, limit, bytearray(), 0

    def expect(self, size: int) -> None:
        if size > self._limit:
            raise UploadTooLarge(f"this kind of submission is at most {_spoken(self._limit)}")

    def write(self, chunk: bytes) -> None:
        self.expect(size := len(self._content) + len(chunk))
        if size > SMALL_BODY:
            self._room.take(self.agent, size - self._taken)
            self._taken = size
        self._content += chunk

    def content(self) -> bytes:
        return bytes(self._content)

    def close(self) -> None:
        self._room.give_back(self.agent, self._taken)
        self._content, self._taken, self.closed = bytearray(), 0, True


def _spoken(size: int) -> str:
    return f"{size // 1024**2} MB" if size >= 1024**2 else f"{size // 1024} KB"


T = TypeVar("T")

EDL_A_MINUTE = 1200

_log = structlog.get_logger()


class Validator(Protocol):
    def __call__(
        self, content: bytes, /, *, agent: str, notified: datetime, register: Register
    ) -> ValidationResult: ...


class Gateway:
    """Its plain methods block, and its threads are its own, so that agents cannot use up those of STOR."""

    def __init__(self, database: Database, secret_key: SecretKey, settings: Settings) -> None:
        self.database, self.validation_worker = database, ValidationWorker(database)
        self.logins, self._secret_key = (
            PasswordAuthenticator(
                database, secret_key, register_repository.list_passwords, suspended_as=LoginKind.AGENT
            ),
            secret_key,
        )
        self._rate = rate_limit.FileRateLimit(settings.edt_files_a_minute, settings.edt_lock_after_min)
        self._one_try_at_a_time = WeakValueDictionary[tuple[str, ...], asyncio.Lock]()
        self._edl = RateLimiter("EDL messages", per_minute=EDL_A_MINUTE)
        self._room = UploadBudget(2 * edt.MAX_BYTES)
        self._logging_in = FairThreadPool("logins", threads=2, waiting_each=200)
        self._guesses = FairThreadPool("wrong passwords", threads=1, waiting_each=200)
        self._small = FairThreadPool("requests", threads=4, waiting_each=200)
        self._large = FairThreadPool("large submissions", threads=2, waiting_each=200)

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Gateway"]:
        try:
            with self.database.subscribe(AGENTS_CHANGED, self.logins.invalidate):
                yield self
        finally:
            await self.logins.close()
            for each in (self._logging_in, self._guesses, self._small, self._large, self.validation_worker):
                await asyncio.to_thread(each.close)

    async def log_in(self, given: Login, address: str, *, to_submit: bool = True) -> Agent | None:
        """None if the name or the password is wrong. Only the right one is told of a lock."""
        login, store = Login(given.username.upper(), given.password), self.database
        # Counted apart, so that an agent's stale password shuts out neither its control point nor people beside it.
        caller = "agent" if to_submit else "control point"
        who = {"address": f"{caller} {address}", "name": self._secret_key.sign("name", login.username)}
        async with self._one_try_at_a_time.setdefault(tuple(who.values()), asyncio.Lock()):
            await self._logging_in.run(address, partial(store.quick_read, login_throttle.check, **who))
            if self.logins.is_cached(login) or await self.logins.verify(login):
                matched, read = (
                    self.logins.matched_hash(login.username),
                    rate_limit.get_unlocked_agent if to_submit else register_repository.get_agent,
                )
                agent = await self._logging_in.run(address, partial(store.quick_read, read, login.username))
                if agent.password_hash == matched:  # Or it has just been changed on another node.
                    return agent
                self.logins.invalidate()
            await self._guesses.run(address, partial(store.commit, login_throttle.record_attempt, **who))
        known = login.username if self.logins.has_username(login.username) else None  # Any other may be a password.
        _log.info("an agent's login was refused", agent=known, address=address)
        return None

    async def off_loop(self, agent: str, work: Callable[[], T], *, size: int = 0) -> T:
        return await (self._large if size > SMALL_BODY else self._small).run(agent, work)

    def begin_file(self, agent: str, name: str) -> Upload:
        return Upload(self._room, agent=agent, name=service.check_file_name(name), limit=edt.MAX_BYTES)

    def begin_message(self, agent: str, *, limit: int) -> Upload:
        return Upload(self._room, agent=agent, limit=limit)

    def take_file(self, upload: Upload, notified: datetime) -> bytes:
        """Gives its ACK, once both are stored."""
        arrival = service.InboundSubmission(upload.agent, Channel.EDT, upload.name, upload.content(), notified)
        ack = self.database.commit(service.receive_file, arrival, self._rate)
        self.validation_worker.wake(upload.agent)
        return ack

    def take_message(
        self, upload: Upload, notified: datetime, channel: Channel, judge: Validator
    ) -> tuple[int, ValidationResult]:
        """Gives its ID and its verdict, once that is in effect."""
        if channel is Channel.EDL and not self._edl.allow(upload.agent):
            raise Throttled(f"an agent may send {EDL_A_MINUTE:,} EDL messages a minute")
        arrival = service.InboundSubmission(upload.agent, channel, "", upload.content(), notified)
        register = self.database.query(register_repository.list_units)
        with short_gil_interval():
            verdict = judge(arrival.content, agent=arrival.agent, notified=notified, register=register)
        return self.database.commit(service.receive_message, arrival, verdict, self._rate), verdict
