"""Messages whose cost would otherwise grow with the square of their size."""

import pytest

from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.core.soap.redaction import redact_envelope
from asdp.stor.endpoints.catalogue import load_services
from tests.support.xml import MORNING, at, tags, window, wrap


def declaration(windows):
    return wrap("Availability", tags(ServiceType="STOR", ContractID="U-1") + windows + tags(DateTimeStamp=at("04:00")))


def with_header(block):
    return declaration(window(MORNING, 10, 150)).replace("<s:Header>", f"<s:Header>{block}").encode()


@pytest.mark.parametrize(("charset", "body"), [("punycode", "{}-"), ("Unicode_Escape", "\\x20{}")])
def test_a_codec_that_is_no_character_set_is_not_used(charset, body):
    sent = body.format(declaration(window(MORNING, 10, 150))).encode()
    assert parse_envelope(sent.decode(charset).encode()).text("ContractID") == "U-1"
    with pytest.raises(Fault, match="Malformed XML"):
        parse_envelope(sent, charset)


@pytest.mark.parametrize(
    ("attributes", "most", "why"),
    [
        (lambda count: f'xmlns="{"u" * count}"', 1000, "a namespace has at most 1,000 characters"),
        (lambda count: " ".join(f'xmlns:p{n}="u"' for n in range(count - 1)), 256, "256 namespace declarations"),
        (lambda count: " ".join(f'key{n}=""' for n in range(count)), 256, "at most 256 attributes"),
    ],
)
def test_a_large_message_has_limits_on_its_namespaces_and_attributes(attributes, most, why):
    assert parse_envelope(with_header(f"<a {attributes(most)}/>" * 20)).login().username == "acme"
    with pytest.raises(Fault, match=why):
        parse_envelope(with_header(f"<a {attributes(most + 1)}/>" * 20))


def test_a_secret_element_with_a_great_deal_inside_is_emptied():
    envelope = parse_envelope(with_header(f'<a xmlns="u"><key><b>{"<c/>" * 240_000}</b></key></a>'))
    assert '<a xmlns="u"><key>[removed]</key></a>' in redact_envelope(envelope.root)


def test_a_heap_of_bad_elements_gets_its_first_errors_and_a_heap_of_good_ones_passes():
    sent = parse_envelope(declaration("<AvailabilityWindow/>" * 190_000).encode())
    with pytest.raises(Fault, match="failed: AvailabilityWindow: it ends where the schema expects StartDateTime"):
        load_services()["Availability"].read(sent)
    sent = parse_envelope(declaration(window(MORNING, 10, 150) * 4000).encode())
    assert len(load_services()["Availability"].read(sent).windows) == 4000
