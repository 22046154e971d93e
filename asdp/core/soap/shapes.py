"""Parse a short envelope by putting its texts into the tree of an earlier one that had the same markup.

A provider's software writes the same markup for every reading, and parsing it costs more than checking the reading.
"""

import re
import secrets
from functools import lru_cache

from propcache.api import cached_property

from asdp.core.files.safe_xml import times_forgotten
from asdp.core.soap.envelope import Element, Envelope, parse_envelope, parse_xml, to_envelope
from asdp.core.soap.faults import Fault

_MAX_SHAPES = 128
_MAX_BYTES = 4096
_PLAIN_TEXT = re.compile(rb">([!-%'-;=?-~][ -%'-;=?-~]*)</")
"""Printable ASCII without <, > or &, which XML reads as it stands. Any other text counts as markup."""
_MARK = f"é{secrets.token_hex(4)}-{{}}"
"""Stands for a text. It is found again only if the envelope is read as UTF-8, and no sender can have written it."""


class EnvelopeParser:
    """Gives the same envelopes as `parse_envelope`. Each is valid only until the next call, so use one thread."""

    def __init__(self) -> None:
        self._shape = lru_cache(_MAX_SHAPES)(_Shape)
        self._times_forgotten = 0

    def parse(self, body: bytes, charset: str | None) -> Envelope:
        if (times := times_forgotten()) != self._times_forgotten:
            self._times_forgotten = times
            self._shape.cache_clear()
        # With any charset, UTF-8 is tried first. Without one, the declared encoding might read ASCII differently.
        if len(body) <= _MAX_BYTES and charset and body.startswith(b"<"):
            parts = _PLAIN_TEXT.split(body)
            shape = self._shape(charset, *parts[::2])
            if shape.is_repeated and (template := shape.template):
                for element, text in zip(template[1], parts[1::2], strict=True):
                    element.text = text
                return template[0]
            shape.is_repeated = True
        return parse_envelope(body, charset)


class _Shape:
    """The markup before, between and after an envelope's plain texts."""

    def __init__(self, charset: str, *markup: bytes) -> None:
        self._charset = charset
        self._markup = markup
        self.is_repeated = False
        """Markup that holds a random id never comes again, so a template is made only for a second envelope."""

    @cached_property
    def template(self) -> tuple[Envelope, list[Element]] | None:
        """An envelope, and the element for each text. None unless it is sound, and each is an element's whole text."""
        first, *others = self._markup
        marks = [_MARK.format(number) for number in range(len(others))]
        marked = (b">%b</%b" % (mark.encode(), markup) for mark, markup in zip(marks, others, strict=True))
        try:
            envelope = to_envelope(parse_xml(first + b"".join(marked), self._charset))
            elements = {element.text: element for element in envelope.root.iter()}
            return envelope, [elements[mark] for mark in marks]
        except (Fault, KeyError):
            return None
