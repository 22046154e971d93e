"""A running platform, in this process or in one of its own, driven over HTTP."""

import asyncio
import os
import re
import threading
import time
from concurrent.futures import Future
from contextlib import closing, nullcontext
from datetime import datetime
from functools import cache

import pytest
import requests
from argon2 import PasswordHasher
from lxml import etree

from asdp import app
from asdp.core.auth import tokens, users
from asdp.core.auth.permissions import Role
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.monitoring import health
from asdp.core.web import server
from asdp.stor.contracts import service as contract_service
from tests.support.commands import Forked, environment
from tests.support.provider import soon
from tests.support.xml import CALLBACK_LOGIN, DAY, LOGIN, z

PASSWORD = "a console s3cret"


@cache
def _hash():
    return users.validate_and_hash(PASSWORD)


def hash_the_usual_password_once():
    """Argon2 is slow on purpose, and nearly every test logs in with `LOGIN`. A wrong password costs what it does."""
    afresh, remembered = PasswordHasher.hash, cache(PasswordHasher.hash)
    PasswordHasher.hash = lambda hasher, password: (remembered if password == LOGIN[1] else afresh)(hasher, password)
    PasswordHasher.verify = cache(PasswordHasher.verify)  # A mismatch raises, so it is never remembered.


def lacking(program):
    """CI must have everything. Elsewhere the test is skipped, by name."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def ok(response):
    assert response.ok, response.text
    return response.json() if "json" in response.headers.get("Content-Type", "") and response.content else response


def fault(response):
    assert response.status_code == 500, response.text
    return etree.fromstring(response.content).findtext(".//faultstring")


def explanation(response):
    return etree.fromstring(response.content).findtext(".//{*}Why")


def reasons(response):
    assert (response.status_code, response.headers["Content-Type"]) == (409, "application/problem+json"), response.text
    return response.json()["reasons"]


class Platform:
    url: str
    token: str

    def request(self, method, path, **options):
        with requests.Session() as session:
            session.trust_env = False
            return session.request(method, self.url + path, timeout=120, **options)

    def api(self, method, path, body=None, *, token=None, headers=None):
        authorised = {"Authorization": f"Bearer {token or self.token}"} | (headers or {})
        return self.request(method, f"/api/v1{path}", json=body, headers=authorised)

    def get(self, path):
        return ok(self.api("GET", path))

    def soap(self, service, body, **headers):
        data = body.encode() if isinstance(body, str) else body
        return self.request("POST", f"/soap/v2/{service}", data=data, headers={"Content-Type": "text/xml"} | headers)

    @property
    def now(self):
        return datetime.fromisoformat(self.get("/clock")["now"])

    def go_to(self, moment, **more):
        ok(self.api("POST", "/clock", {"set": z(moment)} | more))

    def wait(self, seconds=0):
        """With 0, this returns once every message so far has been tried."""
        ok(self.api("POST", "/clock", {"advance_s": seconds}))

    def add_provider(self, login=LOGIN):
        body = {"password": login[1], "callback_username": CALLBACK_LOGIN[0], "callback_password": CALLBACK_LOGIN[1]}
        ok(self.api("PUT", f"/providers/{login[0]}", body))

    def extract(self, name, first=DAY, last=None):
        return self.get(f"/extracts/{name}?from={first}&to={last or first}&format=json")

    def log(self, **filters):
        return self.get("/messages?" + "&".join(f"{name}={value}" for name, value in filters.items()))

    def xml_of(self, entry):
        return self.get(f"/messages/{entry['id']}")["xml"]


class InProcess(Platform):
    """With no scheduler, so that a test can tell what a sweep did from what a message did."""

    def __init__(self, settings, *, sandbox=True, run_scheduler=False, edt=False, token=None):
        self.settings, self._sandbox, self._run_scheduler, self._edt = settings, sandbox, run_scheduler, edt
        self.start()
        self.token = token or self.new_token(Role.ADMIN)

    def request(self, method, path, **options):
        """Give a command again if it was refused as stale. On a busy machine, the tests can hold up this process."""
        reply = super().request(method, path, **options)
        if reply.status_code == 503 and "this node has been paused" in reply.text:
            time.sleep(health._WAKING_S + health.TICK_S)  # The refusal goes by real time, which cannot be moved.
            return super().request(method, path, **options)
        return reply

    def start(self):
        started = Future()

        async def serve():
            try:
                with (
                    server.listen("127.0.0.1", 0) as listener,
                    server.listen("127.0.0.1", 0) if self._edt else nullcontext() as edt,
                    app.open_platform_database(self.settings, sandbox=self._sandbox) as store,
                ):
                    self.edt_port = edt and edt.getsockname()[1]
                    async with app.run_platform(
                        *store, self.settings, listener, run_scheduler=self._run_scheduler, edt=edt
                    ) as parts:
                        stop = asyncio.Event()
                        started.set_result((parts, server.url_of(listener), asyncio.get_running_loop(), stop))
                        await stop.wait()
            except Exception as error:
                if started.done():
                    raise
                started.set_exception(error)

        self._thread = threading.Thread(target=lambda: server.run(serve()))
        self._thread.start()
        self.parts, self.url, self._loop, self._stop = started.result()
        self.database = self.parts.database

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def new_token(self, role):
        return self.database.commit(tokens.create, f"test {role}", Role(role), actor="tests")

    def add_user(self, role, provider=None, name=None):
        """Named for its role. Every test user has the same password."""
        self.database.commit(
            contract_service.create_user, name or role, Role(role), _hash(), provider=provider, actor="tests"
        )
        return name or role

    def put_clock_at(self, moment, speed=0):
        """With no sweep on the way, as if the timers were late."""
        installation.set_clock(self.database, moment, speed=speed)


class Subprocess(Platform):
    def __init__(self, settings, *arguments, first=""):
        """`first` is Python that the process runs before it serves."""
        self._first = first
        self.settings, self._arguments, self._log = settings, arguments, settings.data_dir.with_suffix(".log")
        with closing(open_database(settings)) as database:
            self.token = database.commit(tokens.create, "tests", Role.ADMIN, actor="tests")
        self.start()

    @property
    def output(self):
        """All that it has written, apart from the addresses that it prints for scripts."""
        return re.sub(r"(?m)^ASDP_(URL|EDT_PORT)=.*\n", "", self._log.read_text())

    def start(self):
        command = ["serve", "--port", "0", *self._arguments]
        self.process = Forked(
            command, environment(self.settings), stdout=self._log, stderr=self._log, first=self._first
        )
        soon(lambda: '"url"' in self.output or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.output
        self.url = self.output.split('"url": "')[1].split('"')[0]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def crash_and_restart(self):
        self.kill()
        self.start()
