"""The whole run on the second set of WSDLs."""

import asyncio

from asdp.core.web import server
from asdp.provider import Callbacks, Client, Login, Response, windows
from asdp.stor.endpoints.catalogue import load_services
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.run import ConformanceRun
from tests.support.xml import CALLBACK_LOGIN, DAY, LOGIN, NAMESPACE, OTHER_WSDL
from tests.tools.conformance.virtual_run import having, plan, virtually


def against_a_provider_that_speaks(wsdl_dir):
    async def main(now, ours, theirs):
        client = Client(server.url_of(ours), Login(*LOGIN), now=now, wsdl_dir=wsdl_dir)
        output = [0]

        def obey(instruction):
            output.append(10 if instruction.action == "START" else 0)
            return Response.ACCEPTED

        callbacks = Callbacks(client, Login(*CALLBACK_LOGIN), contracts=["U-1"], on_instruction=obey)

        async def live():
            await client.declare("U-1", windows(DAY)[1:3], mw=10, price=100)
            while True:
                await client.meter("U-1", output[-1])
                await asyncio.sleep(15)

        run = ConformanceRun(
            plan(server.url_of(theirs), services=load_services(OTHER_WSDL)), CASES, lambda _: None, now
        )
        async with server.serving(callbacks, theirs):
            living = asyncio.create_task(live())
            await run.execute(ours)
            living.cancel()
            await asyncio.gather(living, return_exceptions=True)
        return run

    return virtually(main)


def test_a_provider_that_speaks_them_passes_every_case():
    run = against_a_provider_that_speaks(OTHER_WSDL)
    assert (having(run, "failed"), run.passed) == ({}, True)
    assert not any(f"{NAMESPACE}{it.service}" in it.request for each in run.results for it in each.exchanges)


def test_one_that_speaks_ours_does_not():
    assert {"general.schema", "nack.accepted"} <= having(against_a_provider_that_speaks(None), "failed").keys()
