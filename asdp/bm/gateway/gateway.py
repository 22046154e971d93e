"""The one way in for trading agents, whether by FTP or by HTTP."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

import structlog

from asdp.bm.gateway import exchange, lock_out
from asdp.bm.gateway.judging import Judging
from asdp.bm.gateway.uploads import Room, Upload
from asdp.bm.register.registration import AGENTS_CHANGED
from asdp.bm.register.repository import agents, units
from asdp.bm.register.repository.agents import Agent
from asdp.bm.rules.unit import Register
from asdp.bm.rules.verdict import Verdict
from asdp.bm.submissions.formats import sbm
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.auth import login_throttle
from asdp.core.auth.authenticators import PasswordAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.auth.suspensions import LoginKind
from asdp.core.concurrency.queues import FairThreadPool
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.errors import Throttled
from asdp.core.settings import Settings
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.rate_limit import RateLimiter

T = TypeVar("T")

EDL_A_MINUTE = 1200

_log = structlog.get_logger()


class Judge(Protocol):
    def __call__(self, content: bytes, /, *, agent: str, notified: datetime, register: Register) -> Verdict: ...


class Gateway:
    """Its plain methods block, and its threads are its own, so that agents cannot use up those of STOR."""

    def __init__(self, database: Database, secret_key: SecretKey, settings: Settings) -> None:
        self.database, self.judging = database, Judging(database)
        self.logins, self._secret_key = (
            PasswordAuthenticator(database, secret_key, agents.passwords, suspended_as=LoginKind.AGENT),
            secret_key,
        )
        self._rate = lock_out.Rate(settings.edt_files_a_minute, settings.edt_lock_after_min)
        self._one_try_at_a_time = WeakValueDictionary[tuple[str, ...], asyncio.Lock]()
        self._edl = RateLimiter("EDL messages", per_minute=EDL_A_MINUTE)
        self._room = Room(2 * sbm.MAX_BYTES)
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
            for each in (self._logging_in, self._guesses, self._small, self._large, self.judging):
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
                matched, read = self.logins.matched_hash(login.username), lock_out.unlocked if to_submit else agents.get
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
        return Upload(self._room, agent=agent, name=exchange.file_name(name), limit=sbm.MAX_BYTES)

    def begin_message(self, agent: str, *, limit: int) -> Upload:
        return Upload(self._room, agent=agent, limit=limit)

    def catch_up_with_the_clock(self) -> None:
        """Another node may have moved a sandbox's."""
        if self.database.follow_clock:
            self.database.quick_read(installation.load_clock, self.database.clock)

    def take_file(self, upload: Upload, notified: datetime) -> bytes:
        """Gives its ACK, once both are stored."""
        arrival = exchange.Arrival(upload.agent, Channel.EDT, upload.name, upload.content(), notified)
        ack = self.database.commit(exchange.take_file, arrival, self._rate)
        self.judging.wake(upload.agent)
        return ack

    def take_message(self, upload: Upload, notified: datetime, channel: Channel, judge: Judge) -> tuple[int, Verdict]:
        """Gives its ID and its verdict, once that is in effect."""
        if channel is Channel.EDL and not self._edl.allow(upload.agent):
            raise Throttled(f"an agent may send {EDL_A_MINUTE:,} EDL messages a minute")
        arrival = exchange.Arrival(upload.agent, channel, "", upload.content(), notified)
        register = self.database.query(units.every)
        with short_gil_interval():
            verdict = judge(arrival.content, agent=arrival.agent, notified=notified, register=register)
        return self.database.commit(exchange.take_message, arrival, verdict, self._rate), verdict
