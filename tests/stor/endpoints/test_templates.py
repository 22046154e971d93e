"""A request that is written from a template is the one that zeep would have written."""

import random
from dataclasses import is_dataclass

import pytest
from lxml import etree

from asdp.core.auth.login import Login
from asdp.core.soap.faults import Fault
from asdp.core.soap.templates import RequestTemplates
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.soap_service import write_request
from asdp.stor.rules.messages import MESSAGE_TYPES, wire_layout
from tests.support.xml import OTHER_WSDL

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


@pytest.mark.parametrize(("convert", "runs"), [(str, 1), (str.upper, 3), (str.strip, 3)])
def test_a_shape_is_written_once_unless_its_type_changes_the_text(convert, runs):
    def write(fields):
        calls.append(element := etree.Element("a"))
        element.text = convert(fields["a"])
        return element

    calls, templates = [], RequestTemplates(write)
    assert [templates.write({"a": text}).text for text in ("x ", "y ")] == [convert("x "), convert("y ")]
    assert len(calls) == runs
