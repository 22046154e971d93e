"""Write a request by filling in a copy of an envelope that zeep wrote for the same shape of message."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import lru_cache
from itertools import count
from typing import Any

from asdp.core.soap.envelope import Element

Fields = dict[str, Any]
Shape = tuple[tuple[str, "Shape | None"], ...]
"""The name and shape of each field. Text has no shape, and the items of a list have no names."""

_MAX_SHORT_SHAPES, _MAX_LONG_SHAPES = 64, 3
_MAX_SHORT_TEXTS, _MAX_TEXTS = 60, 5000
"""A day's metering fits in a long template, which takes about a megabyte."""
_MARK = " Text é{} "
"""Stands for a text. If its schema type changes a text on the way out, the mark is not found again."""


class RequestTemplates:
    """Gives the same envelopes as a function that runs zeep, which takes longer than sending one."""

    def __init__(self, write: Callable[[Fields], Element]) -> None:
        self._write = write
        self._short_template = lru_cache(_MAX_SHORT_SHAPES)(self._make_template)
        self._long_template = lru_cache(_MAX_LONG_SHAPES)(self._make_template)

    def write(self, fields: Fields) -> Element:
        texts: list[str] = []
        try:
            shape = _shape_of(fields, texts)
            template, places = (self._long_template if len(texts) > _MAX_SHORT_TEXTS else self._short_template)(shape)
        except _NoTemplate:
            template = None
        if template is None:
            return self._write(fields)
        envelope = deepcopy(template)
        elements = list(envelope.iter())
        for place, text in zip(places, texts, strict=True):
            elements[place].text = text
        return envelope

    def _make_template(self, shape: Shape | None) -> tuple[Element | None, list[int]]:
        """Return an envelope with a mark for each text, and the places of their elements, or None if that fails."""
        numbers = count()
        try:
            envelope = self._write(_marked(shape, numbers))
            places = {element.text: place for place, element in enumerate(envelope.iter())}
            return envelope, [places[_MARK.format(number)] for number in range(next(numbers))]
        except Exception:  # Writing the real fields gives the error, if they have one too.
            return None, []


class _NoTemplate(Exception):
    """The message is very long, or holds something other than text."""


def _shape_of(value: object, texts: list[str]) -> Shape | None:
    """Return a value's shape, and add its texts to the list."""
    if not value or len(texts) == _MAX_TEXTS:
        raise _NoTemplate
    if isinstance(value, dict):
        return tuple([(name, _shape_of(inner, texts)) for name, inner in value.items()])
    if isinstance(value, list):
        return tuple([("", _shape_of(item, texts)) for item in value])
    if not isinstance(value, str):
        raise _NoTemplate
    texts.append(value)
    return None


def _marked(shape: Shape | None, numbers: Iterator[int]) -> Any:
    if shape is None:
        return _MARK.format(next(numbers))
    values = [(name, _marked(inner, numbers)) for name, inner in shape]
    return dict(values) if values[0][0] else [value for _, value in values]
