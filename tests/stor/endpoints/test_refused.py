"""What gets a clear fault, and never a traceback."""

import gzip
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.core.soap import replies
from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.stor.endpoints.catalogue import load_services
from tests.support.platform import explanation, fault, ok
from tests.support.unit import Unit
from tests.support.xml import LOGIN, MORNING, SOAP, at, minute, security, tags, window, wrap

XSD, LOGIN_FAULT = "XSD validation failed:", "Invalid username or password"
READING = wrap(
    "RealtimeMetering",
    tags(
        ServiceType="STOR",
        ContractID="U-1",
        DateTimeOfMeterReading=at("07:00"),
        MeterReading=15,
        DateTimeStamp=at("07:00"),
    ),
)
LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(10))
MEGABYTES_4 = 4 * 1024 * 1024

CASES = {
    "year 1": (READING.replace("2026", "0001", 1), XSD, "DateTimeOfMeterReading", "year is outside"),
    "year 10000": (READING.replace("2026", "10000"), XSD, "year is outside"),
    "1,000 digits": (READING.replace(">15<", f">{'9' * 1000}<"), XSD, "MeterReading", "at most 80 characters"),
    "a trillion": (READING.replace(">15<", ">1000000000000<"), XSD, "at most 12 digits"),
    "an exponent": (READING.replace(">15<", ">1e3<"), XSD, "MeterReading: '1e3' is not an xs:decimal"),
    "SoapUI's ?": (READING.replace(">15<", ">?<"), XSD, "MeterReading", "SoapUI's placeholder"),
    "an unknown element": (
        READING.replace("<MeterReading>", "<Volts/><MeterReading>"),
        XSD,
        "Volts",
        "expects MeterReading",
    ),
    "a wrong namespace": (READING.replace("/pas/cdsa/", "/pas/"), XSD, "must hold one RealtimeMeteringDetails in"),
    "an unqualified child": (READING.replace("<ServiceType>", '<ServiceType xmlns="">'), XSD, "belongs in namespace"),
    "another service's body": (READING.replace("RealtimeMetering", "Availability"), XSD, "AvailabilityDetails"),
    "an empty Body": (READING.partition("<s:Body>")[0] + "<s:Body/></s:Envelope>", XSD, "not nothing"),
    "no Body": (READING.partition("<s:Body>")[0] + "</s:Envelope>", "Not a SOAP envelope", "no Body"),
    "no envelope": ("<html/>", "Not a SOAP envelope", "not html"),
    "SOAP 1.2": (READING.replace(SOAP, "http://www.w3.org/2003/05/soap-envelope"), "SOAP 1.2 is not supported"),
    "PasswordDigest": (
        READING.replace("<Password>", '<Password Type="x#PasswordDigest">'),
        LOGIN_FAULT,
        "PasswordText",
    ),
    "no Security": (READING.replace(security(), ""), LOGIN_FAULT, "UsernameToken"),
    "an unknown mustUnderstand": (
        READING.replace("<s:Header>", '<s:Header><X s:mustUnderstand="1"/>'),
        "Header not understood",
    ),
    "an empty body": ("", "Malformed XML", "empty"),
    "JSON": ('{"MeterReading": 15}', "Malformed XML", "JSON"),
    "gzip that does not say so": (gzip.compress(READING.encode()), "Malformed XML", "Content-Encoding"),
    "cut short": (READING[:-20], "Malformed XML", "line 1"),
    "an undeclared prefix": (
        '<s:Envelope><s:Body><c xmlns="relative"/></s:Body></s:Envelope>',
        "Malformed XML",
        "prefix",
    ),
    "a large heap with no login": (READING.replace(security(), "<a/>" * 100_000), LOGIN_FAULT),
    "a NUL": (READING.replace(">15<", ">1\0<"), "Malformed XML"),
    "deep nesting": (READING.replace(">15<", f">{'<a>' * 5000}{'</a>' * 5000}<"), "Malformed XML", "256 deep"),
    "a bare DOCTYPE": ("<!DOCTYPE x>" + READING, "DOCTYPE is not allowed"),
    "a DOCTYPE in UTF-16": (("<!DOCTYPE x>" + READING).encode("utf-16"), "DOCTYPE is not allowed"),
    "an external entity": (
        '<!DOCTYPE x [<!ENTITY e SYSTEM "file:///no-such-file">]>' + READING.replace("U-1", "&e;"),
        "DOCTYPE is not allowed",
    ),
    "a billion laughs": (f"<!DOCTYPE x [{LAUGHS}]>" + READING.replace("U-1", "&e9;"), "DOCTYPE is not allowed"),
}


def test_each_bad_message_gets_a_fault_that_names_its_cause_and_is_logged(unit, subtests):
    platform = unit.platform
    platform.go_to(at("07:00"))
    for name, (body, opening, *causes) in CASES.items():
        with subtests.test(name):
            response = platform.soap("RealtimeMetering", body)
            said = f"{fault(response)} {explanation(response)}"
            assert said.startswith(opening)
            assert [cause for cause in causes if cause not in said] == [], said
            assert platform.log(limit=1)[0]["why"].startswith(opening)
    assert len(platform.log(verdict="refused")) == len(CASES)
    assert platform.extract("rtm") == []


def test_the_size_limit_counts_without_content_length_and_after_inflating(unit):
    platform, large = unit.platform, READING.encode().ljust(MEGABYTES_4 + 1)
    platform.go_to(at("07:00"))
    ok(platform.soap("RealtimeMetering", large[:-1]))
    assert fault(platform.soap("RealtimeMetering", large)) == "Request too large"
    assert fault(platform.soap("RealtimeMetering", iter([large]))) == "Request too large"
    bomb = gzip.compress(large * 50)
    assert fault(platform.soap("RealtimeMetering", bomb, **{"Content-Encoding": "gzip"})) == "Request too large"


def wording(response):
    return re.sub(r"[0-9a-f]{12}(?=</Reference>)", "", response.text)


@pytest.mark.parametrize(
    ("body", "encoding", "message"),
    [
        (b"plain", "gzip", "Damaged body"),
        (gzip.compress(READING.encode())[:-4], "gzip", "Damaged body"),
        (b"", "br", "Unsupported Content-Encoding"),
    ],
    ids=["not gzip", "cut short", "brotli"],
)
def test_a_body_that_cannot_be_inflated_is_refused(platform, body, encoding, message):
    assert fault(platform.soap("RealtimeMetering", body, **{"Content-Encoding": encoding})) == message


def test_ruling_7_the_order_is_xml_then_credentials_then_schema_then_contract_then_rules(unit):
    everything = READING.replace("U-1", "nobody").replace(">15<", ">x<").replace("s3cret", "guess") + "<"
    mended, faults = everything, []
    for old, new in [
        ("</s:Envelope><", "</s:Envelope>"),
        ("guess", "s3cret"),
        (">x<", ">1<"),
        ("nobody", "U-1"),
        ("", ""),
    ]:
        faults.append(fault(unit.platform.soap("RealtimeMetering", mended)).partition(":")[0])
        mended = mended.replace(old, new)
    assert faults == ["Malformed XML", LOGIN_FAULT, XSD[:-1], "Invalid ContractID", "Invalid DateTimeStamp"]


INNER = {
    "Availability": window(MORNING, 10, 150),
    "DispatchConfirmation": tags(DUI="D", Instruction="START", ResponseCode="ACCEPTED"),
    "RealtimeMetering": tags(DateTimeOfMeterReading=at("12:00", -1), MeterReading=1),
    "SettlementMetering": minute(at("07:00")),
}


@pytest.mark.parametrize("service", INNER)
def test_ruling_8_invalid_contractid_for_an_unknown_blank_padded_or_someone_elses_contract(unit, service):
    unit.platform.add_provider(("rival", "their password"))
    Unit(unit.platform, unit.provider, "THEIRS", login=("rival", "their password"))
    responses = [
        unit.send(service, INNER[service], contract_id=each) for each in ("UNKNWN", "THEIRS", "", " U-1", "u-1")
    ]
    status = 400 if service == "SettlementMetering" else 500
    assert all(each.status_code == status and b"<faultstring>Invalid ContractID<" in each.content for each in responses)
    assert wording(responses[0]).replace("UNKNWN", "THEIRS") == wording(responses[1])
    unit.platform.wait()
    assert unit.provider.received == []


@pytest.mark.parametrize("service", INNER)
def test_invalid_username_or_password_on_every_service(unit, service):
    logins = [(LOGIN[0], "wrong"), (LOGIN[0], ""), ("nobody", LOGIN[1]), (LOGIN[0].upper(), LOGIN[1])]
    responses = [unit.send(service, INNER[service], login=login) for login in logins]
    assert {fault(response) for response in responses} == {LOGIN_FAULT}
    assert len({wording(response) for response in responses}) == 1


@pytest.mark.parametrize("service", INNER)
def test_xsd_validation_failed_names_each_mandatory_element_that_is_missing(unit, service):
    optional = {"OfferBid_Number", "UtilisationPrice", "BreakPoint"} | (
        {"MeterReading"} if "Settle" in service else set()
    )
    message = unit.message(service, INNER[service])
    body = parse_envelope(message.encode()).body
    for element in (each for each in body.iter() if each.text):
        name = element.tag.rpartition("}")[2]
        response = unit.platform.soap(service, message.replace(f"<{name}>{element.text}</{name}>", ""))
        if name in optional:
            ok(response)
        else:
            assert fault(response).startswith(XSD)
            assert name in fault(response)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (">15<", "><", "MeterReading: it is blank"),
        (">2026-01-14T07:00:00Z</DateTimeStamp", "> </DateTimeStamp", "DateTimeStamp: it is blank"),
        (">STOR<", "><", "ServiceType: '' is not one of"),
        (">STOR<", ">STOR <", "ServiceType: 'STOR ' is not one of 'STOR', 'STOR_OPT', 'STOR_FLEXIBLE'"),
        ("<DateTimeStamp>", "<AvailableHeadroom/><DateTimeStamp>", "AvailableHeadroom: it is blank"),
    ],
)
def test_ruling_9_a_blank_value_or_a_padded_enumeration_fails_the_schema(old, new, cause):
    with pytest.raises(Fault, match=f"{XSD} line 1: {cause}"):
        load_services()["RealtimeMetering"].read(parse_envelope(READING.replace(old, new).encode()))


def test_a_declaration_has_at_most_2000_windows(unit):
    ok(unit.send("Availability", window(MORNING, 10) * 2000))
    response = unit.send("Availability", window(MORNING, 10) * 2001)
    assert (fault(response), "it has 2,001 windows" in explanation(response)) == ("Request too large", True)


def test_a_caller_at_the_wrong_address_is_told_where_to_go(platform):
    unknown, theirs = platform.soap("Realtime", READING), platform.soap("Instruction", READING)
    assert (unknown.status_code, theirs.status_code) == (404, 405)
    assert "/soap/v2/RealtimeMetering" in explanation(unknown)
    assert "hosted by the provider" in explanation(theirs)


@given(
    st.integers(0, len(READING)),
    st.integers(0, 30),
    st.one_of(st.binary(max_size=8), st.text(max_size=8).map(str.encode)),
)
def test_any_damage_gives_a_message_or_a_well_formed_fault(position, cut, inserted):
    body = READING.encode()[:position] + inserted + READING.encode()[position + cut :]
    service = load_services()["RealtimeMetering"]
    try:
        reply = service.success_reply(service.read(parse_envelope(body)))
    except Fault as refused:
        reply = replies.fault_reply(refused)
    assert len(parse_envelope(reply).body) == 1
