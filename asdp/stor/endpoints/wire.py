"""The outbox's way out: SOAP over HTTP, with each kind of failure put into words."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp

from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.outbox.letters import Letter, Receipt
from asdp.core.settings import Settings
from asdp.core.soap.faults import SchemaFault
from asdp.core.soap.transcripts import REMOVED, transcript, without_password
from asdp.stor.endpoints import client, dialling
from asdp.stor.endpoints.catalogue import Services
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import Action, WireFields

CONNECT_S = 10


class SoapWire:
    def __init__(self, session: aiohttp.ClientSession, services: Services) -> None:
        self._session, self._services = session, services

    @classmethod
    @asynccontextmanager
    async def opened(cls, services: Services, settings: Settings) -> AsyncIterator["SoapWire"]:
        async with client.new_session(keep_alive=False, connector=dialling.Dialler(settings)) as session:
            yield cls(session, services)

    async def deliver(self, letter: Letter) -> Receipt:
        service = self._services[letter.service]
        envelope = await client.write_off_loop(service, letter.fields, letter.login)
        if letter.fields.get("Instruction") != Action.STOP:  # Nothing holds back a cease.
            try:
                service.validate(envelope)
            except SchemaFault as fault:
                why = f"it was not sent, because its WSDL forbids a value ({'; '.join(map(str, fault.causes))})"
                return Receipt(problem=why, may_have_arrived=False, text=transcript(envelope))
        left_s = (letter.connect_by - real_now()).total_seconds() if letter.connect_by else CONNECT_S
        if left_s <= 0:
            return Receipt(problem="its time ran out before it left", may_have_arrived=False, text=transcript(envelope))
        dialling.still_wanted.set(letter.still_ours)
        try:
            response = await client.post(
                self._session,
                letter.url,
                service,
                envelope,
                deadline_s=letter.deadline.total_seconds(),
                connect_s=min(left_s, CONNECT_S),
                wait_for_body=False,
            )
        except client.NoReply as error:
            return Receipt(problem=str(error), may_have_arrived=error.connected, text=transcript(envelope))
        problem = None if response.status == 200 else _refusal(response, letter.login)
        return Receipt(problem=problem, text=transcript(envelope))

    def transcript(self, service: str, fields: WireFields) -> str:
        return transcript(client.write(self._services[service], fields, Login(REMOVED, REMOVED)))


def _refusal(response: client.Response, login: Login) -> str:
    answered = f"the provider answered HTTP {response.status}"
    if fault := response.fault:
        return f"{answered}, {quoted(without_password(fault.message, login.password), limit=300)}"
    return f"{answered}, a redirect, which is not followed" if 300 <= response.status < 400 else answered
