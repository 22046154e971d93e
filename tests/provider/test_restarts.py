"""Confirmations that come late: after a restart, or behind a later one."""

import asyncio

import requests

from asdp.provider import Callbacks, Client, Login
from tests.support.xml import CALLBACK_LOGIN, EVENING, LOGIN, at, tags, wrap


def confirm(url, stamp):
    window = tags(StartDateTime=EVENING[0], EndDateTime=EVENING[1], Validation="VALID")
    inner = tags(ServiceType="STOR", ContractID="U-1") + f"<AvailabilityWindow>{window}</AvailabilityWindow>"
    body = wrap("AvailabilityConfirmation", inner + tags(Confirmation="ACCEPTED", DateTimeStamp=stamp), CALLBACK_LOGIN)
    with requests.Session() as session:
        session.trust_env = False
        return session.post(url, data=body).status_code


def serving(client, **options):
    return Callbacks(client, Login(*CALLBACK_LOGIN), contracts=["U-1"], on_instruction=print, **options).serving(port=0)


def test_the_verdict_on_a_declaration_from_before_a_restart_reaches_the_handler(provider):
    client, notices = Client(provider.url, Login(*LOGIN), now=lambda: at("07:00")), []

    async def live():
        async with serving(client, on_notice=notices.append) as url:
            return [await asyncio.to_thread(confirm, url, at(time)) for time in ("06:50", "07:00")]

    assert asyncio.run(live()) == [200, 500]
    assert [each.stamp for each in notices] == [at("06:50")]


def test_an_earlier_declaration_that_is_confirmed_last_does_not_replace_a_later_one(provider):
    clock = []
    client = Client(provider.url, Login(*LOGIN), now=lambda: clock[-1])

    async def live():
        async with serving(client) as url:
            for time, mw in (("07:00", 10), ("07:01", 6)):
                clock.append(at(time))
                await client.declare("U-1", [EVENING], mw=mw)
            return [await asyncio.to_thread(confirm, url, stamp) for stamp in reversed(clock)]

    assert (asyncio.run(live()), client.declared_mw("U-1", EVENING[0])) == ([200, 200], 6)
