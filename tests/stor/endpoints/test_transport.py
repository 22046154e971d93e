"""However a provider answers, one call ends in one receipt, within its deadline."""

import asyncio
import codecs
from datetime import timedelta

import pytest

from asdp.core.auth.login import Login
from asdp.core.outbox.attempts import OutboundRequest
from asdp.core.settings import Settings
from asdp.core.soap.redaction import redact_password
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.outbound import SoapTransport
from tests.support.xml import CALLBACK_LOGIN, SOAP, at

FIELDS = {
    "ServiceType": "STOR",
    "ContractID": "U-1",
    "DUI": "D",
    "Instruction": "START",
    "DateTimeStamp": "2026-01-14T07:00:00Z",
}


def deliver(url, deadline_s=30, **more):
    async def call():
        login, deadline = Login(*CALLBACK_LOGIN), timedelta(seconds=deadline_s)
        async with SoapTransport.opened(load_services(), Settings.model_construct()) as wire:
            return await wire.deliver(
                OutboundRequest(service="Instruction", fields=FIELDS, url=url, login=login, deadline=deadline, **more)
            )

    return asyncio.run(call())


def replying(provider, *reply, **headers):
    provider.behaviour["Instruction"] = lambda _, handler: handler.reply(*reply, **headers)
    return deliver(provider.url)


@pytest.mark.parametrize("body", [b"", codecs.BOM_UTF8 + b"<ok/>", b"<html>Oops", b"\xff\x00"])
def test_a_200_is_delivery_whatever_its_body(provider, body):
    assert replying(provider, 200, body).problem is None


def test_a_200_is_delivery_though_its_body_never_comes(provider):
    def promise_a_body(_, handler):
        handler.reply(200, **{"Content-Length": 1000})
        provider.released.wait(60)

    provider.behaviour["Instruction"] = promise_a_body
    assert deliver(provider.url).problem is None


@pytest.mark.parametrize("status", [202, 204, 404, 503])
def test_no_other_status_is(provider, status):
    receipt = replying(provider, status, b"" if status == 204 else b"<html>Oops")
    assert (receipt.problem, receipt.may_have_arrived) == (f"the provider answered HTTP {status}", True)


def test_a_redirect_is_not_followed(provider):
    assert "redirect" in replying(provider, 307, Location=f"{provider.url}/elsewhere").problem
    assert len(provider.received) == 1


def test_a_providers_fault_is_quoted_without_the_password(provider):
    said = f"<faultstring>bad login {CALLBACK_LOGIN[1]}</faultstring>"
    receipt = replying(
        provider, 500, f'<e:Envelope xmlns:e="{SOAP}"><e:Body><e:Fault>{said}</e:Fault></e:Body></e:Envelope>'.encode()
    )
    assert receipt.problem == "the provider answered HTTP 500, 'bad login [removed]'"
    assert "s3cret" not in receipt.text


def test_a_provider_that_hangs_meets_the_deadline(provider):
    provider.hangs("Instruction")
    receipt = deliver(provider.url, deadline_s=0.5)
    assert (receipt.problem, receipt.may_have_arrived) == ("no HTTP 200 came within 0.5 s", True)


@pytest.mark.parametrize(
    "opening", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 500 No\r\nContent-Length: 9999\r\n\r\n"]
)
def test_a_provider_that_drips_meets_the_same_deadline(provider, opening):
    def drip(_, handler):
        handler.wfile.write(opening)
        while not provider.released.wait(0.05):
            handler.wfile.write(b"z")

    provider.behaviour["Instruction"] = drip
    assert deliver(provider.url, deadline_s=0.5).problem == "no HTTP 200 came within 0.5 s"


def test_a_provider_that_hangs_up_may_have_read_the_message(provider):
    provider.answers("Instruction", None)
    receipt = deliver(provider.url)
    assert (receipt.problem, receipt.may_have_arrived) == ("the connection closed with no HTTP reply", True)
    assert len(provider.received) == 1


def test_with_no_connection_the_message_cannot_have_arrived(provider):
    refused, not_tls = deliver(f"{provider.dead_url}/?key=hush"), deliver(provider.url.replace("http:", "https:"), 2)
    assert (refused.problem, refused.may_have_arrived) == ("no connection could be made (connection refused)", False)
    assert not_tls.problem is not None
    assert provider.received == []


def test_ruling_29_a_start_does_not_leave_once_a_pause_has_used_up_its_time(provider):
    receipt = deliver(provider.url, connect_by=at("07:00", -9000))
    assert (receipt.may_have_arrived, provider.received) == (False, [])


@pytest.mark.parametrize("said", ["bad a&s3cret", "bad a&amp;s3cret", "in &lt;w:Password&gt;a&#38;s3cret&lt;/w:Pa"])
def test_a_password_is_removed_from_a_providers_words_however_it_is_escaped(said):
    assert redact_password(said, "a&s3cret") == f"{said.split()[0]} [removed]"
