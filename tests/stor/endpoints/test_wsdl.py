import codecs
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import is_dataclass
from datetime import UTC, datetime
from decimal import Decimal
from enum import Enum
from typing import get_args, get_type_hints

import pytest
import zeep
from hypothesis import given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st
from lxml import etree
from zeep.wsse.username import UsernameToken

from asdp.core.auth.login import Login
from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.core.soap.wsdl_file import WsdlFile
from asdp.stor.endpoints import soap_service
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.rules.messages import to_wire_fields, wire_layout
from tests.support.platform import InProcess
from tests.support.xml import LOGIN, MORNING, at, minute, tags, window, wrap

pytestmark = pytest.mark.one_store

SIMPLE = {
    str: st.text(st.characters(min_codepoint=32, max_codepoint=0xD7FF), min_size=1, max_size=8),
    int: st.integers(-5, 5),
    Decimal: st.one_of(st.decimals(-1000, 1000, places=3), st.sampled_from([Decimal("1E+3"), Decimal("1E-9")])),
    datetime: st.datetimes(
        datetime.fromisoformat("1900-01-02"), datetime.fromisoformat("2999-01-01"), timezones=st.just(UTC)
    ),
}


def values_of(kind):
    if not is_dataclass(kind):
        return st.sampled_from(kind) if issubclass(kind, Enum) else SIMPLE[kind]
    fields, hints = {}, get_type_hints(kind)
    for field in wire_layout(kind).values():
        one = values_of(field.kind)
        optional = type(None) in get_args(hints[field.attribute])
        fields[field.attribute] = (
            st.lists(one, min_size=1, max_size=2).map(tuple) if field.repeated else st.none() | one if optional else one
        )
    return st.builds(kind, **fields)


def address(response):
    return etree.fromstring(response.content).find(".//{*}address").get("location")


@pytest.mark.parametrize("name", load_services())
@hypothesis(max_examples=30)
@given(data=st.data())
def test_every_message_that_zeep_writes_passes_its_schema_and_reads_back(name, data):
    message = data.draw(values_of(load_services()[name].kind))
    written = etree.tostring(soap_service.write_request(load_services()[name], to_wire_fields(message), Login(*LOGIN)))
    assert load_services()[name].read(parse_envelope(written)) == message
    assert b"nil=" not in written


def test_each_of_the_eight_wsdls_is_served_complete_in_one_document(platform):
    assert len(load_services()) == 8
    for name in load_services():
        response = platform.request("GET", f"/soap/v2/{name}?wsdl")
        assert not list(etree.fromstring(response.content).iter("{*}import", "{*}include"))
        assert list(zeep.Client(response.url).service._operations) == [name]


def test_a_client_generated_from_the_wsdl_gets_its_answer_and_its_fault(unit):
    generated = zeep.Client(f"{unit.platform.url}/soap/v2/Availability?wsdl", wsse=UsernameToken(*LOGIN))
    bid = {"OfferBid_Number": 1, "UtilisationPrice": Decimal("99.5"), "BreakPoint": 10}
    fields = {
        "ServiceType": "STOR",
        "AvailabilityWindow": [{"StartDateTime": MORNING[0], "EndDateTime": MORNING[1], "OfferBid": [bid]}],
        "DateTimeStamp": unit.platform.now,
    }
    answer = generated.service.Availability(ContractID=unit.id, **fields)
    assert (answer.ServiceType, answer.ContractID, answer.Response, answer.Details) == (
        "STOR",
        unit.id,
        "SUCCESS",
        None,
    )
    with pytest.raises(zeep.exceptions.Fault, match=r"^Invalid ContractID$"):
        generated.service.Availability(ContractID="nobody", **fields)


def test_the_wsdl_has_the_address_that_a_proxy_was_called_at(platform):
    forwarded = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "grid.example", "X-Forwarded-Prefix": "/stor/"}
    response = platform.request("GET", "/soap/v2/Availability?WSDL", headers=forwarded)
    assert address(response) == "https://grid.example/stor/soap/v2/Availability"


def test_the_wsdl_has_the_public_url_where_one_is_set(settings):
    platform = InProcess(type(settings)(**dict(settings) | {"public_url": "https://grid.example/stor/"}))
    try:
        response = platform.request("GET", "/soap/v2/Availability?wsdl", headers={"X-Forwarded-Host": "other.example"})
        assert address(response) == "https://grid.example/stor/soap/v2/Availability"
        assert "/stor/openapi.json" in platform.request("GET", "/docs").text
        assert platform.request("GET", "/static-offline-docs/swagger-ui.css").ok
        assert platform.get("/units") == []
    finally:
        platform.stop()


def test_what_the_platform_sends_is_plain(ready):
    ready.declare(window(("2026-01-15T07:00:00+01:00", "2026-01-15T13:00:00"), 10))
    ready.run()
    ready.platform.go_to(at("09:00", 1))
    ready.file([minute("2026-01-14T06:00:00+01:00")])
    assert len({each.service for each in ready.provider.received}) == 4
    for each in ready.provider.received:
        assert load_services()[each.service].read(parse_envelope(each.body)).contract_id == ready.id
        assert each.headers["SOAPAction"] == f'"{each.service}"'
        assert each.headers["Content-Type"] == "text/xml; charset=utf-8"
        assert not each.body.startswith(codecs.BOM_UTF8)
        assert all(len(element) or element.text for element in each.root.iter())
        assert all(time.endswith("Z") for time in re.findall(r">(\d{4}-\d\d-\d\dT[^<]*)", each.body.decode()))


def test_threads_compile_no_schema_and_each_gets_its_own_fault(monkeypatch):
    """A parse in another thread can make a compilation lose its imports, and then refuse every message."""
    service = load_services()["RealtimeMetering"]
    monkeypatch.setattr(WsdlFile, "schema", lambda _: pytest.fail("a schema was compiled after start-up"))

    def read(mw):
        reading = tags(DateTimeOfMeterReading=at("07:00"), MeterReading=mw, DateTimeStamp=at("07:00"))
        try:
            return service.read(parse_envelope(wrap(service.name, head + reading).encode())).mw
        except Fault as fault:
            return re.findall(r"bad\d+", fault.message)

    head, values = tags(ServiceType="STOR", ContractID="U-1"), [it for n in range(500) for it in (n, f"bad{n}")]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read, values)) == [each if isinstance(each, int) else [each] for each in values]
