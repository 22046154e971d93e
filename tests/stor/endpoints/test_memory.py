"""Names that outsiders make up are not kept for ever."""

import encodings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from lxml import etree

from asdp.bm.submissions.formats import edt_star
from asdp.core.soap.client import HttpReply
from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.core.soap.redaction import indent_xml
from tests.support.platform import fault, ok
from tests.support.xml import SOAP, at

pytestmark = pytest.mark.one_store

names_kept = etree.memory_debugger.dict_size
"""By the thread that calls it."""
EACH, BODIES = 50, 500
MOST = 1.2 * 1024**2 / 200
"""A little over a megabyte of the names that `crowd` makes. It makes 25,000 in all."""


def crowd(number, end="</s:Body></s:Envelope>"):
    names = "".join(f"<n{number:0100}{each:0100}/>" for each in range(EACH))
    return f'<s:Envelope xmlns:s="{SOAP}"><s:Body>{names}{end}'.encode()


@pytest.mark.parametrize(
    "read",
    [
        lambda number: parse_envelope(crowd(number)),
        lambda number: parse_envelope(crowd(number, end="")),
        lambda number: HttpReply(500, crowd(number)).fault,
        lambda number: edt_star.validate(crowd(number), agent=None, notified=at("07:00"), register=None),
        lambda number: indent_xml(crowd(number).decode()),
    ],
    ids=["a request", "broken XML", "a provider's reply", "EDT*", "a message being shown"],
)
def test_each_parser_forgets_names_and_an_older_tree_stays_whole(read):
    def read_many():
        older = parse_envelope(crowd(BODIES)).root
        for number in range(BODIES):
            with suppress(Fault):
                read(number)
        return names_kept(), etree.tostring(older)

    with ThreadPoolExecutor(1) as thread:
        kept, older = thread.submit(read_many).result()
    assert kept < MOST
    assert older == crowd(BODIES)


def test_a_platform_forgets_a_strangers_names_and_still_takes_a_reading(ready):
    platform, kept = ready.platform, []
    for number in range(BODIES // 2):
        assert fault(platform.soap("RealtimeMetering", crowd(number))) == "Invalid username or password"
    platform._loop.call_soon_threadsafe(lambda: kept.append(names_kept()))
    ok(ready.meter(3))
    assert (kept[0] < MOST, ready.view["meter_mw"]) == (True, 3)


def test_made_up_charsets_are_not_remembered():
    before = len(encodings._cache)
    for number in range(20):
        for charset in (f"x{number}", f"latin{'-' * number}1"):
            with suppress(Fault):
                parse_envelope(b"<a>\xa3", charset)
    assert len(encodings._cache) <= before + 1
