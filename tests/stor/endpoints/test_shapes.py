"""An envelope that is filled into an earlier one's tree is the same as one that is parsed."""

import random

import pytest
from lxml import etree

from asdp.core.soap.envelope import SOAP, WSSE, parse_envelope
from asdp.core.soap.faults import Fault
from asdp.core.soap.shapes import EnvelopeParser

ENVELOPE = (
    f'<s:Envelope xmlns:s="{SOAP}"><s:Header><Security xmlns="{WSSE}"><UsernameToken><Username>@</Username>'
    "<Password>@</Password></UsernameToken></Security></s:Header>\n<s:Body>{}\n</s:Body></s:Envelope>"
)
STARTS = ["", "\ufeff", "<!DOCTYPE a>", *(f'<?xml version="1.0" encoding="{it}"?>' for it in ("UTF-8", "utf-7", "x"))]
BODIES = [
    "<a>@</a><b>@</b>",
    "<a><b/>@</a>",
    "<a>x>@</a>",
    "<a><!-- >@</ -->@</a>",
    "<a>x<!-- -->@</a>",
    "<a><![CDATA[>@</]]></a>",
    "<a><?x >@</ ?></a>",
    '<a b=">">@</a>',
    "<a>@</b>",
    "<x:a>@</x:a>",
]
TEXTS = ["1", "U-2", "a b ", "+AGE-", "]]", "'\"", "", " 1", "&amp;", "&", "é", "a\r\nb", "\x01", "]]>", "<c>1</c>"]


def outcome(parse, body, charset):
    try:
        envelope = parse(body, charset)
        lines = [element.sourceline for element in envelope.root.iter()]
        return etree.tostring(envelope.root), lines, envelope.login(), envelope.large
    except Fault as fault:
        return str(fault)


@pytest.mark.parametrize("seed", range(3))
def test_any_series_of_envelopes_reads_as_when_each_is_parsed(seed):
    chance, parser = random.Random(seed), EnvelopeParser()
    for _ in range(100):
        first, *others = (chance.choice(STARTS) + ENVELOPE.format(chance.choice(BODIES))).split("@")
        charset, encoding = chance.choice([None, "utf-8", "utf-7", "latin1"]), chance.choice(["utf-8", "latin1"])
        for _ in range(8):
            texts = chance.choice([TEXTS[:6], TEXTS])
            body = (first + "".join(chance.choice(texts) + markup for markup in others)).encode(encoding, "ignore")
            assert outcome(parser.parse, body, charset) == outcome(parse_envelope, body, charset)


def test_envelopes_with_the_same_markup_share_a_tree_from_the_second():
    parser, envelope = EnvelopeParser(), ENVELOPE.format(BODIES[0])
    first, second, third = (parser.parse(envelope.replace("@", text).encode(), "utf-8") for text in "123")
    assert (first.root is second.root, second.root is third.root, third.text("b")) == (False, True, "3")


def test_no_tree_is_kept_once_the_threads_names_are_freed_since_it_would_keep_them_all():
    parser, body = EnvelopeParser(), ENVELOPE.format(BODIES[0]).encode()
    *_, before = (parser.parse(body, "utf-8") for _ in range(3))
    for _ in range(2):
        parse_envelope(ENVELOPE.format("x" * 1_100_000).encode())
    assert parser.parse(body, "utf-8").root is not before.root
