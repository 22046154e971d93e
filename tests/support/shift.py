"""The demo in this process, so that a test can make its units misbehave."""

import asyncio
import threading
from concurrent.futures import Future
from contextlib import suppress
from datetime import date

from asdp import app
from asdp.core.db import installation
from asdp.core.web import server
from asdp.time.span import MINUTE
from asdp.tools.demo.demo import run_demo
from tests.support.platform import InProcess
from tests.support.xml import at

DAY = date(2060, 7, 14)
"""A Wednesday in summer. The demo keeps a clock that is ahead of the real one."""


class Shift(InProcess):
    """Frozen at a local time, on one port across restarts."""

    def __init__(self, settings, wall="09:00"):
        self.settings, self._port = settings, 0
        with app.open_platform_database(settings, sandbox=True) as (database, _):
            installation.set_clock(database, at(wall, day=DAY) - MINUTE, speed=0)
        self.start()
        self.began = at(wall, day=DAY)
        """The demo's own dispatches and acceptances were all before this."""
        self.go_to(self.began)

    def start(self):
        started = Future()

        async def serve():
            loop, task = asyncio.get_running_loop(), asyncio.current_task()
            with server.listen("127.0.0.1", self._port) as listener, suppress(asyncio.CancelledError):
                self._port = listener.getsockname()[1]
                await run_demo(self.settings, listener, ready=lambda demo: started.set_result((demo, loop, task)))

        self._thread = threading.Thread(target=lambda: server.run(serve()))
        self._thread.start()
        self.demo, self._loop, self._task = started.result(120)
        self.url, self.token, self.database = self.demo.harness.url, self.demo.token, self.demo.harness.database
        self.wait()

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join()

    def skip_to(self, wall):
        """Without the hours of metering on the way."""
        self.put_clock_at(at(wall, day=DAY))
        self.wait()

    def answers(self, contract_id, response):
        mishaps = {None: ["ignore"], "ERROR": ["error"], "REJECTED": ["reject"], "ACCEPTED": []}[response]
        self.demo.harness.fleet.set_faults(contract_id, mishaps)
