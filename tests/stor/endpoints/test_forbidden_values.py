"""A value that the user's own WSDL forbids is refused at start-up if the platform chooses it, and else is not sent."""

import asyncio
import shutil

import pytest
from lxml import etree

from asdp.core.errors import Invalid
from asdp.provider import Client, Fault, Login
from asdp.stor.endpoints.catalogue import WSDL_DIR, load_services
from asdp.stor.rules.messages import Availability
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.xml import LOGIN, at

XS = "http://www.w3.org/2001/XMLSchema"


def restricted(tmp_path, service, field, facet, base="string"):
    """The usual WSDLs, with one field's type narrowed."""
    path = shutil.copytree(WSDL_DIR, tmp_path / "wsdls") / f"{service}.wsdl"
    tree = etree.parse(path)
    element = tree.find(f".//{{{XS}}}element[@name='{field}']")
    del element.attrib["type"]
    restriction = f'<xs:restriction base="xs:{base}"><xs:{facet}/></xs:restriction>'
    element.append(etree.fromstring(f'<xs:simpleType xmlns:xs="{XS}">{restriction}</xs:simpleType>'))
    tree.write(path)
    return path.parent


@pytest.mark.parametrize(
    ("service", "field", "facet", "value"),
    [
        ("Instruction", "DUI", 'pattern value="DIS.*"', "E-DIS"),
        ("Instruction", "DUI", 'maxLength value="17"', "19"),
        ("Instruction", "Instruction", 'enumeration value="START"', "STOP"),
        ("DispatchConfirmation", "DUI", 'pattern value="[A-Z0-9-]*"', "DIS"),
        ("RealtimeMeteringNack", "ErrorCode", 'enumeration value="LOST"', "RTM_Error1"),
        ("AvailabilityConfirmation", "WindowReason", 'pattern value="AS_Error[0-9]+"', "AS_Error25;AS_Error32"),
        ("SettlementMeteringConfirmation", "Reason", 'pattern value="SS_Error[0-9]"', "SS_Error10"),
        ("Availability", "Response", 'enumeration value="OK"', "SUCCESS"),
    ],
)
def test_a_schema_that_forbids_one_of_the_platforms_values_is_refused(tmp_path, service, field, facet, value):
    with pytest.raises(Invalid, match=rf"{service}\.wsdl cannot carry .*{field}: .*{value}"):
        load_services(restricted(tmp_path, service, field, facet))


@pytest.fixture
def settings(settings, tmp_path):
    folder = restricted(tmp_path, "Instruction", "VolumeRequested", 'maxInclusive value="9"', "decimal")
    return settings.model_copy(update={"wsdl_dir": folder})


def test_a_start_that_its_schema_forbids_is_not_sent_and_a_stop_always_is(ready):
    ok(ready.command("dispatch"))
    entry = soon(lambda: ready.platform.log(service="Instruction", verdict="undelivered"))[0]
    assert "not sent, because its WSDL forbids a value (VolumeRequested: The value '10'" in entry["why"]
    ready.platform.wait(31)
    assert ready.instructions == []
    assert any("VolumeRequested" in each["message"] for each in ready.platform.get("/alarms"))
    assert ready.cease("manual")["Instruction"] == "STOP"


def test_the_kit_does_not_send_one(provider, tmp_path):
    folder = restricted(tmp_path, "RealtimeMetering", "ContractID", 'maxLength value="3"')
    client = Client(provider.url, Login(*LOGIN), wsdl_dir=folder)
    with pytest.raises(Fault, match="XSD validation failed: ContractID"):
        asyncio.run(client.meter("U-10", 1))
    asyncio.run(client.meter("U-1", 1))
    assert [each["ContractID"] for each in provider.received] == ["U-1"]


def test_details_that_the_reply_has_no_room_for_are_left_out(tmp_path):
    service = load_services(restricted(tmp_path, "Availability", "Details", 'maxLength value="5"'))["Availability"]
    message = Availability(service_type="STOR", contract_id="U-1", stamp=at("07:00"), windows=())
    replies = [etree.fromstring(service.success_reply(message, details)) for details in ("short", "longer")]
    assert [each.findtext(".//{*}Details") for each in replies] == ["short", None]
