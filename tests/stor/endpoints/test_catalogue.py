"""Which sets of WSDLs are taken, and what is said of the rest. Each is the second set, with an edit."""

import io
import re
import shutil
import socket
from decimal import Decimal

import pytest
import zeep
from lxml import etree

from asdp.core.errors import Invalid
from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.rules import messages
from asdp.stor.rules.messages import to_wire_fields
from tests.support.xml import MORNING, OTHER_WSDL, at

TRADING, NOTICES, CANONICAL = "xsd/Trading.xsd", "xsd/Notices.xsd", "xsd/common/Canonical.xsd"
GATEWAY, TELEMETRY, CONTROL = "TradingGateway_v2.wsdl", "Telemetry.wsdl", "UnitControl.wsdl"
REASON = '<xs:element name="Reason" type="xs:string" minOccurs="0" maxOccurs="unbounded"/>'
ONE_REASON = '<xs:element name="Reason" type="xs:string"/>'
PERIOD = '<xsd:group ref="Period"/>'
PRIORITY = '<xs:element name="Priority" type="xs:int" minOccurs="0"/>'

HEAD = {"service_type": messages.ServiceType.STOR, "contract_id": "U-1", "stamp": at("07:00")}
SPAN = {"start": MORNING[0], "end": MORNING[1]}
BID = messages.Bid(number=1, mw=Decimal(10))
WINDOWS = (messages.DeclaredWindow(**SPAN, bids=(BID,)), messages.DeclaredWindow(**SPAN))
MESSAGES = [
    messages.Availability(**HEAD, windows=WINDOWS),
    messages.AvailabilityConfirmation(**HEAD, confirmation=messages.Confirmation.REJECTED),
    messages.Instruction(**HEAD, dui="D1", action=messages.Action.START, mw=Decimal(10)),
    *(
        messages.SettlementMeteringConfirmation(
            **HEAD, **SPAN, confirmation=messages.Confirmation.REJECTED, reasons=reasons
        )
        for reasons in [(), ("SS_Error5",), ("SS_Error5", "SS_Error6")]
    ),
]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(OTHER_WSDL, tmp_path / "wsdls")


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def assert_spoken(folder):
    for message in MESSAGES:
        service = load_services(folder)[message.service]
        assert service.read(parse_envelope(etree.tostring(service.write(to_wire_fields(message))))) == message
        assert len(zeep.Client(io.BytesIO(service.file.at(None))).service._operations) >= 2
    reply = etree.fromstring(load_services(folder)["Availability"].success_reply(MESSAGES[0]))
    load_services(folder)["Availability"].file.schema().assertValid(reply.find("{*}Body")[0])


def refusal(folder):
    with pytest.raises(Invalid) as raised:
        load_services(folder)
    return str(raised.value)


TAKEN = {
    "a list that is never empty, in an optional wrapper": (NOTICES, REASON, REASON.replace(' minOccurs="0"', "")),
    "a sequence that repeats": (NOTICES, REASON, f'<xs:sequence maxOccurs="unbounded">{ONE_REASON}</xs:sequence>'),
    "a wrapper for each item": (
        NOTICES,
        REASON,
        '<xs:element name="Item" maxOccurs="9">'
        f"<xs:complexType><xs:sequence>{ONE_REASON}</xs:sequence></xs:complexType></xs:element>",
    ),
    "a shared group that extends a type": (TRADING, f"<xsd:sequence>{PERIOD}</xsd:sequence>", PERIOD),
    "one bid to a window": (TRADING, 'type="Bid" maxOccurs="unbounded"', 'type="Bid"'),
    "nil in place of absent": (NOTICES, '"FileReason" type="xs:string" minOccurs="0"', '"FileReason" nillable="true"'),
    "nil in a reply": (CANONICAL, 'minOccurs="0" nillable', "nillable"),
    "an extra that may be nil": (CONTROL, PRIORITY, PRIORITY.replace('minOccurs="0"', 'nillable="true"')),
    "a pattern for IDs": (CANONICAL, '<maxLength value="64"/>', '<pattern value="[A-Z].*"/>'),
    "a schema saved under another name": (GATEWAY, "xsd/Trading.xsd", "https://esb.invalid/Gateway?xsd=2"),
    "a path from Windows": (TRADING, "common/Canonical.xsd", r"C:\work\COMMON\canonical.xsd"),
    "an import that Axis adds": (
        GATEWAY,
        "<xs:schema>",
        '<xs:schema><xs:import namespace="http://schemas.xmlsoap.org/soap/encoding/"/>',
    ),
    "a blank first line": (CONTROL, "<?xml", "\n<?xml"),
    "an encoding that it does not have": (CANONICAL, "UTF-8", "utf-16"),
}


@pytest.mark.parametrize(("name", "old", "new"), TAKEN.values(), ids=TAKEN)
def test_these_forms_are_spoken(folder, name, old, new):
    edit(folder / name, old, new)
    assert_spoken(folder)


def test_an_included_schema_with_no_namespace_takes_that_of_its_includer(folder):
    (folder / "xsd" / "Codes.xsd").write_text(
        """<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">
          <xs:simpleType name="Text"><xs:restriction base="xs:string"/></xs:simpleType>
          <xs:simpleType name="Code"><xs:restriction base="Text"/></xs:simpleType>
        </xs:schema>"""
    )
    edit(folder / NOTICES, "<xs:import ", '<xs:include schemaLocation="Codes.xsd"/><xs:import ')
    edit(folder / NOTICES, '"Reason" type="xs:string"', '"Reason" type="n:Code"')
    assert_spoken(folder)


def test_an_operation_that_is_only_like_one_of_the_eight_is_ignored(folder):
    query = (folder / GATEWAY).read_text().replace("SubmitOffers", "ListOffers").replace("m:AnswerCall", "m:ListOffers")
    (folder / "Queries.wsdl").write_text(query)
    assert load_services(folder)["RealtimeMeteringNack"].file.name == CONTROL


REFUSED = {
    "a field": (
        CONTROL,
        '"DUI"',
        '"Reference"',
        "of Instruction: the operation CallUnit in UnitControl.wsdl lacks DUI",
    ),
    "an inner field": (TRADING, '"BreakPoint"', '"MW"', "lacks AvailabilityWindow/OfferBid/BreakPoint"),
    "a list": (TELEMETRY, '"MeterReadingWindow"', '"Row"', "pushMeterFile in Telemetry.wsdl lacks MeterReadingWindow"),
    "a required extra": (CONTROL, PRIORITY, PRIORITY.replace('minOccurs="0"', ""), "requires Priority in CallUnit"),
    "one in a reply": (TELEMETRY, '"Response"', '"Status"', "requires Status in pushResponse"),
    "a required attribute": (CONTROL, 'default="MW"', 'use="required"', "requires the attribute unit"),
    "a required wildcard": (CONTROL, PRIORITY, "<xs:any/>", "CallUnit in UnitControl.wsdl cannot carry"),
    "a reason for all": (NOTICES, '"WindowReason" type="xs:string" minOccurs="0"', '"WindowReason"', "WindowReason"),
    "room for one reason": (NOTICES, REASON, ONE_REASON, "Reason is allowed only once"),
    "rpc": (CONTROL, 'style="document"', 'style="rpc"', "no document/literal SOAP 1.1 operation for Instruction"),
    "SOAP 1.2": (CONTROL, "wsdl/soap/", "wsdl/soap12/", "no document/literal SOAP 1.1 operation for Instruction"),
    "cut short": (CONTROL, "</wsdl:definitions>", "", "UnitControl.wsdl is not well-formed XML"),
    "a broken schema": (CANONICAL, "</schema>", "", "Canonical.xsd is not well-formed XML"),
    "an unknown type": (CONTROL, '"d:Call"', '"d:Cull"', "UnitControl.wsdl cannot be used: .*Cull"),
    "an unknown element": (CONTROL, '"m:CallUnit"', '"m:Cull"', "UnitControl.wsdl cannot be used: .*CallUnitMessage"),
    "no schema": (GATEWAY, "xsd/Trading.xsd", TELEMETRY, "Telemetry.wsdl, which .* needs, is not an XML schema"),
    "the wrong schema": (GATEWAY, "Trading.xsd", "Notices.xsd", "Notices.xsd has the namespace .*notices"),
    "WSDL 2": (CONTROL, '"http://schemas.xmlsoap.org/wsdl/"', '"http://www.w3.org/ns/wsdl"', "not a WSDL 1.1"),
    "a DOCTYPE": (CONTROL, "?>", "?><!DOCTYPE definitions>", "has a DOCTYPE"),
}


@pytest.mark.parametrize(("name", "old", "new", "said"), REFUSED.values(), ids=REFUSED)
def test_these_are_refused_with_the_cause(folder, name, old, new, said):
    edit(folder / name, old, new)
    assert re.search(said, refusal(folder))


def test_a_missing_service_and_a_doubled_one_are_named(folder):
    shutil.copy(folder / CONTROL, folder / "Copy.WSDL")
    assert re.search("Copy.WSDL and .* UnitControl.wsdl both have the fields of Instruction", refusal(folder))
    for name in (CONTROL, "Copy.WSDL"):
        (folder / name).unlink()
    assert re.search("operation for Instruction, with ContractID, DUI", refusal(folder))


def test_two_services_with_one_body_element_are_refused(folder):
    for name, mine, theirs in [("A", "CallUnit", "ReportSilence"), ("B", "ReportSilence", "CallUnit")]:
        text = (folder / CONTROL).read_text().replace(f'"m:{theirs}"', '"m:CallUnitResponse"')
        text = text.replace(f'"m:{mine}"', '"m:Request"').replace(f'element name="{mine}"', 'element name="Request"')
        (folder / f"{name}.wsdl").write_text(text)
    (folder / CONTROL).unlink()
    assert "both have the Body element {http://esb.example/control}Request" in refusal(folder)


def test_an_empty_or_absent_folder_or_a_file_is_refused(tmp_path):
    assert refusal(tmp_path) == f"there is no .wsdl file in {tmp_path}"
    assert "absent is not a folder" in refusal(tmp_path / "absent")
    assert "UnitControl.wsdl is not a folder" in refusal(OTHER_WSDL / CONTROL)


@pytest.mark.parametrize(
    ("old", "link", "said"),
    [
        ("<xs:import ", '<xs:import namespace="urn:more" schemaLocation="{}"/>', "needs the schema http://127"),
        ("<xs:import ", '<xs:include schemaLocation="{}"/>', "needs the schema http://127"),
        ("<xs:import ", '<xs:redefine schemaLocation="{}"/>', "uses xs:redefine"),
        ("<wsdl:types>", '<wsdl:import namespace="urn:more" location="{}"/>', "imports another WSDL"),
    ],
)
def test_nothing_is_fetched(folder, old, link, said):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        edit(folder / CONTROL, old, link.format(f"http://127.0.0.1:{listener.getsockname()[1]}/more.xsd") + old)
        assert said in refusal(folder)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_message_that_lacks_what_their_schema_requires_is_a_fault_before_it_is_sent(folder):
    edit(folder / TRADING, '"UtilisationPrice" type="xsd:decimal" minOccurs="0"', '"UtilisationPrice"')
    with pytest.raises(Fault, match="XSD validation failed: Missing element UtilisationPrice"):
        load_services(folder)["Availability"].write(to_wire_fields(MESSAGES[0]))


def test_a_fault_names_their_types_and_elements_without_namespaces():
    service = load_services(OTHER_WSDL)["Availability"]
    written = etree.tostring(service.write(to_wire_fields(MESSAGES[0]))).replace(b">10<", b">ten<")
    with pytest.raises(Fault, match=r"line 1: BreakPoint: 'ten' is not of the type Megawatts$"):
        service.read(parse_envelope(written))
