"""A conformance run on a virtual clock."""

import asyncio
from datetime import timedelta

from asdp.core.auth.login import Login
from asdp.core.web import server
from asdp.stor.endpoints.catalogue import load_services
from asdp.tools.conformance.case import select
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.plan import RunPlan, parse_endpoints
from asdp.tools.conformance.run import ConformanceRun
from tests.support.virtual_time import VirtualLoop
from tests.support.xml import CALLBACK_LOGIN, LOGIN, at, z
from tests.tools.conformance.flawed import Flawed

MNZT, RECOVERY = timedelta(seconds=8), timedelta(seconds=2)
WINDOWS = [(z(at("06:00")), z(at("13:00"))), (z(at("13:00")), z(at("16:00")))]
ACROSS_DAYS = {
    "start": at("04:57:01", 1),
    "windows": [(z(at("20:30")), z(at("05:00", 1))), (z(at("05:00", 1)), z(at("06:00", 1)))],
    "times": {"start_timeout": timedelta(seconds=120)},
}
"""The options for a run in which a day ends, so that its file can be judged."""
SLOW_RAMPS = {"ramp_s": 180, "times": dict.fromkeys(("response_time", "cease_time"), timedelta(seconds=240))}


def plan(url, contracts=("U-1",), **changes):
    usual = {"login": Login(*LOGIN), "callback_login": Login(*CALLBACK_LOGIN), "services": load_services()}
    usual |= {"mnzt": MNZT, "recovery": RECOVERY, "start_timeout": timedelta(seconds=20)}
    usual |= dict.fromkeys(("response_time", "cease_time"), timedelta(seconds=20))
    return RunPlan(endpoints=parse_endpoints([url + "/{service}"]), contracts=contracts, **usual | changes)


def virtually(main, start=None):
    """`main` is given the clock, and the platform's and the provider's listeners."""
    loop = VirtualLoop(start or at("07:00:01"), listeners=2)
    with (
        server.listen(server.LOOPBACK, 0) as ours,
        server.listen(server.LOOPBACK, 0) as theirs,
        asyncio.Runner(loop_factory=lambda: loop) as runner,
    ):
        return runner.run(main(loop.now, ours, theirs))


def against(
    *flaws, contracts=("U-1",), only=(), start=None, stop_when=None, windows=WINDOWS, times=(), behind_s=0, **options
):
    async def main(now, ours, theirs):
        told = []

        def their_clock():
            return now() - timedelta(seconds=behind_s)

        provider = Flawed(
            server.url_of(ours), their_clock, flaws, contracts=contracts, windows=windows, mnzt=MNZT, **options
        )
        run = ConformanceRun(
            plan(server.url_of(theirs), contracts, **dict(times)), select(CASES, only), told.append, now
        )
        await provider.start(theirs)
        task = asyncio.create_task(run.execute(ours))
        while not (await asyncio.wait([task], timeout=1))[0]:
            if stop_when and stop_when(provider) and not task.cancelling():
                task.cancel()
        await provider.stop()
        assert task.cancelled() if stop_when else task.result() is None
        run.told, run.provider = told, provider
        return run

    return virtually(main, start)


def having(run, verdict):
    return {each.case.id: each.seen for each in run.results if each.verdict == verdict}
