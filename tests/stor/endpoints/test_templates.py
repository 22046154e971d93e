"""A request that is written from a template is the one that zeep would have written."""

import random
from dataclasses import is_dataclass
from decimal import Decimal

import pytest
from lxml import etree

from asdp.core.auth.login import Login
from asdp.core.soap.faults import Fault
from asdp.core.soap.templates import RequestTemplates
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.soap_service import write_request
from asdp.stor.rules.messages import MESSAGE_TYPES, MinuteReading, SettlementMetering, to_wire_fields, wire_layout
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE
from tests.support.xml import DAY, OTHER_WSDL

TEXTS = ["U-1", "2026-01-14T05:00:00Z", "1.50", "<a>&amp;\r\n", " é ", " Text é0 ", "{0}", "false"]


def random_fields(kind, chance):
    def value(field):
        if is_dataclass(field.kind):
            return random_fields(field.kind, chance)
        return chance.choice(TEXTS if chance.random() < 0.98 else ["", "\0"])

    return {
        name: [value(field) for _ in range(chance.choice([0, 1, 2, 2, 25]))] if field.repeated else value(field)
        for name, field in wire_layout(kind).items()
        if chance.random() < (0.98 if field.required else 0.7)
    }


def written(write, *arguments):
    try:
        return etree.tostring(write(*arguments))
    except Fault as fault:
        return str(fault)


@pytest.mark.parametrize("folder", [None, OTHER_WSDL])
def test_every_message_is_written_or_refused_as_zeep_would(folder):
    chance, services = random.Random(1), load_services(folder)
    for kind in MESSAGE_TYPES:
        service = services[kind.service]
        samples = [random_fields(kind, chance) for _ in range(25)]
        expected = [written(service.write_with_login, fields, "a<", "b&") for fields in samples]
        assert [written(write_request, service, fields, Login("a<", "b&")) for fields in samples] == expected
        assert any(isinstance(each, bytes) for each in expected)


def test_a_days_metering_is_written_by_zeep_only_once():
    service, calls = load_services(None)["SettlementMetering"], []
    templates = RequestTemplates(lambda fields: calls.append(fields) or service.write(fields))
    times = list(OperationalDay(DAY).span.every(MINUTE))
    for mw in (1, 2):
        readings = tuple(MinuteReading(time=time, mw=Decimal(mw * n), headroom=None) for n, time in enumerate(times))
        common = {"service_type": "STOR_OPT", "contract_id": f"U-{mw}", "stamp": times[-1]}
        fields = to_wire_fields(SettlementMetering(**common, readings=readings))
        assert written(templates.write, fields) == written(service.write, fields)
    assert len(calls) == 1


@pytest.mark.parametrize(("convert", "runs"), [(str, 1), (str.upper, 3), (str.strip, 3)])
def test_a_shape_is_written_once_unless_its_type_changes_the_text(convert, runs):
    def write(fields):
        calls.append(element := etree.Element("a"))
        element.text = convert(fields["a"])
        return element

    calls, templates = [], RequestTemplates(write)
    assert [templates.write({"a": text}).text for text in ("x ", "y ")] == [convert("x "), convert("y ")]
    assert len(calls) == runs
