"""What other stacks put round a message, and what they expect back, at each receiver and in `asdp check`."""

import asyncio
import shutil
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from lxml import etree

from asdp.bm.submissions.formats.edt_star import UnreadableDocument, parse_document
from asdp.core.soap.envelope import parse_envelope
from asdp.core.web import server
from asdp.provider import Callbacks, Client, Login
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.rules.messages import RealtimeMetering
from asdp.tools.check.parsing import parse_file
from asdp.tools.conformance.mock_platform import MockPlatform
from tests.support.xml import LOGIN, NAMESPACE, OTHER_WSDL, SOAP, WSSE, at, security, tags, wrap
from tests.tools.conformance.virtual_run import plan

pytestmark = pytest.mark.one_store

WSU = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"
WSA, WSA_2004 = "http://www.w3.org/2005/08/addressing", "http://schemas.xmlsoap.org/ws/2004/08/addressing"
NEXT = "http://schemas.xmlsoap.org/soap/actor/next"
NOW, WRONG = at("07:00"), (LOGIN[0], "not it")
HEAD = tags(ServiceType="STOR", ContractID="U-1")
READING = wrap("RealtimeMetering", HEAD + tags(DateTimeOfMeterReading=NOW, MeterReading=15, DateTimeStamp=NOW))
STOP = wrap("Instruction", HEAD + tags(DUI="D1", Instruction="STOP", DateTimeStamp=NOW))
TIMESTAMP = f'<u:Timestamp xmlns:u="{WSU}"><u:Created>2026-01-14T07:00:00Z</u:Created></u:Timestamp>'
ROOT_PART = 'Content-ID: <root>\r\nContent-Type: application/xop+xml; charset={}; type="text/xml"'


def with_header(message, blocks):
    return message.replace("<s:Header>", f"<s:Header>{blocks}")


def addressing(namespace):
    action = f'<a:Action xmlns:a="{namespace}" s:mustUnderstand="1">x</a:Action>'
    return f'{action}<a:MessageID xmlns:a="{namespace}"> urn:a&amp;b </a:MessageID>'


def package(message, head=ROOT_PART, end="--\r\n", charset="utf-8"):
    start = f"\r\n--uuid:1+id=1\r\n{head.format(charset)}\r\n\r\n".encode()
    return start + message.encode(charset) + f"\r\n--uuid:1+id=1{end}".encode()


def post(url, body):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request("POST", "/soap/v2/RealtimeMetering", body.encode() if isinstance(body, str) else body)
        return etree.fromstring(connection.getresponse().read())


@pytest.fixture(params=["platform", "kit", "conformance run"])
def receiver(request):
    """Its `send` posts a body and gives the reply. Its `valid` is a message that it takes, of its `service`."""
    if request.param == "platform":
        unit = request.getfixturevalue("unit")
        unit.platform.put_clock_at(NOW)
        return SimpleNamespace(send=lambda it: post(unit.platform.url, it), valid=READING, service="RealtimeMetering")
    url = request.getfixturevalue("provider").url

    async def send(body):
        client = Client(url, Login(*LOGIN), now=lambda: NOW)
        kit = Callbacks(client, Login(*LOGIN), contracts=["U-1"], on_instruction=lambda _: None)
        app = kit if request.param == "kit" else MockPlatform(plan(url), None, lambda: NOW, print)
        with server.bind(server.LOOPBACK, 0) as listener:
            async with server.serving(app, listener):
                return await asyncio.to_thread(post, server.url_of(listener), body)

    valid, service = (STOP, "Instruction") if request.param == "kit" else (READING, "RealtimeMetering")
    return SimpleNamespace(send=lambda body: asyncio.run(send(body)), valid=valid, service=service)


def outcome(reply):
    return reply.findtext(".//faultstring") or reply.findtext(".//{*}Response")


def test_replies_and_faults_have_the_headers_that_the_request_calls_for(receiver):
    assert [each.tag for each in receiver.send(receiver.valid)] == [f"{{{SOAP}}}Body"]
    stamped = receiver.valid.replace("<UsernameToken>", TIMESTAMP + "<UsernameToken>")
    replied = f"{NAMESPACE}{receiver.service}/{receiver.service}PortType/{receiver.service}Response"
    for namespace, message, said, action in [
        (WSA, stamped, "SUCCESS", replied),
        (WSA, stamped.replace("inbound", "wrong"), "Invalid username or password", f"{WSA}/soap/fault"),
        (WSA_2004, with_header(stamped, '<X s:mustUnderstand="1"/>'), "Header not understood", f"{WSA_2004}/fault"),
    ]:
        before = datetime.now(UTC) - timedelta(milliseconds=1)
        header, _ = reply = receiver.send(with_header(message, addressing(namespace)))
        assert (header.tag, outcome(reply)) == (f"{{{SOAP}}}Header", said)
        created, expires = (datetime.fromisoformat(it.text) for it in header.find(f"{{{WSSE}}}Security/{{{WSU}}}*"))
        assert before <= created <= datetime.now(UTC)
        assert expires - created == timedelta(minutes=5)
        assert [header.findtext(f"{{{namespace}}}{name}") for name in ("Action", "RelatesTo")] == [action, "urn:a&b"]
        assert header.findtext("{*}To") == (f"{WSA_2004}/role/anonymous" if namespace == WSA_2004 else None)


def actor(blocks, name):
    return blocks.replace("<Security ", f'<Security s:actor="{name}" ')


FORMS = {
    "mustUnderstand for another actor": (lambda it: with_header(it, '<X s:mustUnderstand="1" s:actor="urn:bus"/>'),),
    "mustUnderstand for the next actor": (
        lambda it: with_header(it, f'<X s:mustUnderstand="1" s:actor="{NEXT}"/>'),
        "Header not understood",
    ),
    "another actor's login first": (lambda it: with_header(it, actor(security(WRONG), "urn:bus")),),
    "a login for the next actor": (lambda it: actor(it, NEXT),),
    "a login for another actor only": (lambda it: actor(it, "urn:bus"), "Invalid username or password", "actor"),
    "a Timestamp in a header of its own": (
        lambda it: with_header(it, f'<Security xmlns="{WSSE}">{TIMESTAMP}</Security>'),
    ),
    "MTOM": (package,),
    "MTOM with a declaration": (lambda it: package('<?xml version="1.0" encoding="UTF-8"?>' + it),),
    "MTOM in Latin-1": (lambda it: package(with_header(it, "<X>£</X>"), charset="ISO-8859-1"),),
    "MTOM with an attachment": (lambda it: package(it, end="\r\n\r\nmore\r\n--uuid:1+id=1--"), "MTOM", "attachment"),
    "MTOM cut short": (lambda it: package(it)[:-20], "MTOM", "closing boundary"),
    "MTOM in base64": (lambda it: package(it, "Content-Transfer-Encoding: base64"), "MTOM", "base64"),
    "MTOM with a DOCTYPE": (lambda it: package("<!DOCTYPE x>" + it), "DOCTYPE is not allowed"),
    "space before the root": (lambda it: f"\n  {it}",),
    "space before the declaration": (lambda it: f'\n <?xml version="1.0"?>{it}', "Malformed XML", "white space"),
    "the same in UTF-16": (lambda it: f'\n<?xml version="1.0"?>{it}'.encode("utf-16"), "Malformed XML", "white space"),
}


def test_each_form_is_taken_or_refused_by_name(receiver, subtests):
    for name, (change, *words) in FORMS.items():
        with subtests.test(name):
            reply = receiver.send(change(receiver.valid))
            said = f"{outcome(reply)}: {reply.findtext('.//{*}Why')}"
            assert [each for each in words or ["SUCCESS"] if each not in said] == [], said


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_asdp_check_agrees(form):
    change, *words = form
    content = change(READING)
    checked = parse_file(content.encode() if isinstance(content, str) else content, load_services())
    assert len(checked.issues) == bool(words)
    assert [each for each in words if each not in str(checked.issues)] == []


def test_the_log_keeps_no_password_from_a_package_or_from_another_actors_header(unit):
    unit.platform.put_clock_at(NOW)
    for body in (package(with_header(READING, actor(security(WRONG), "urn:bus"))), package(READING)[:-20]):
        post(unit.platform.url, body.replace(b">15<", b">x<"))
    kept = [unit.platform.xml_of(each) for each in unit.platform.log(verdict="refused")]
    assert [("<MeterReading>x" in each, LOGIN[1] in each, WRONG[1] in each) for each in kept] == [
        (True, False, False)
    ] * 2


def test_edt_star_names_white_space_before_the_declaration():
    with pytest.raises(UnreadableDocument) as raised:
        parse_document(b'\r\n<?xml version="1.0"?><Submission/>')
    assert "white space comes before the XML declaration" in raised.value.why


@pytest.mark.parametrize(
    ("attribute", "action"),
    [
        ('name="Done"', "urn:example:esb:service:UnitControl:UnitControl:Done"),
        ('xmlns:w="http://www.w3.org/2007/05/addressing/metadata" w:Action="urn:done"', "urn:done"),
    ],
)
def test_the_action_of_a_reply_follows_the_wsdl(tmp_path, attribute, action):
    path = shutil.copytree(OTHER_WSDL, tmp_path / "wsdls") / "UnitControl.wsdl"
    output = 'message="tns:CallUnitResponseMessage"'
    path.write_text(path.read_text().replace(output, f"{output} {attribute}"))
    expected = parse_envelope(with_header(STOP, addressing(WSA)).encode()).reply_headers()
    message = RealtimeMetering(service_type="STOR", contract_id="U-1", stamp=NOW, time=NOW, mw=0)
    reply = load_services(path.parent)["Instruction"].success_reply(message, expected=expected)
    assert etree.fromstring(reply).findtext(f"{{{SOAP}}}Header/{{{WSA}}}Action") == action
