"""Parse untrusted XML: nothing is fetched or expanded, no shape is slow, and its names are not kept for ever."""

import ctypes
import threading

from lxml import etree

_MAX_DEPTH = 256
"""This one is libxml2's own."""
_MAX_NAMES = 256
_MAX_NAMESPACE_LENGTH = 1000
_FORGET_AFTER_BYTES = 1024 * 1024

_thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))


class _Parsers(threading.local):
    """One thread's parsers, how many bytes they have read, and how often its names have been freed."""

    def __init__(self) -> None:
        self.by_encoding: dict[str | None, etree.XMLParser] = {}
        self.bytes_read = 0
        self.times_forgotten = 0


_parsers = _Parsers()


def parse(body: bytes, encoding: str | None = None) -> etree._Element:
    """Return the root element, or raise `XMLSyntaxError`. An `encoding` overrides the document's declaration."""
    if _parsers.bytes_read > _FORGET_AFTER_BYTES:
        _forget_names()
    _parsers.bytes_read += len(body)
    parser = _parser(encoding)
    root = etree.fromstring(body, parser)
    # lxml overlooks an error, such as an undeclared prefix, when a mere warning comes after it.
    for entry in parser.error_log:
        if entry.level >= etree.ErrorLevels.ERROR:
            raise etree.XMLSyntaxError(entry.message, entry.type, entry.line, entry.column)
    return root


def times_forgotten() -> int:
    """Return how often this thread's names have been freed. A tree from before then keeps them all in memory."""
    return _parsers.times_forgotten


def exceeded_limit(root: etree._Element) -> str | None:
    """Return the limit on namespaces or attributes that the document breaks, if any.

    The limits exist because lxml spells out the namespace in each tag, and looks names up one by one.
    """
    in_force = 0
    for event, declared in etree.iterwalk(root, events=("start-ns", "end-ns")):
        in_force += 1 if event == "start-ns" else -1
        if in_force > _MAX_NAMES:
            return f"at most {_MAX_NAMES} namespace declarations can be in force at once"
        if declared and len(declared[1]) > _MAX_NAMESPACE_LENGTH:
            return f"a namespace has at most {_MAX_NAMESPACE_LENGTH:,} characters"
    if root.xpath(f"boolean(//*/@*[{_MAX_NAMES + 1}])"):
        return f"an element has at most {_MAX_NAMES} attributes"
    return None


def too_deep(error: etree.XMLSyntaxError) -> str | None:
    """Name the cause, if the elements are nested too deeply. libxml2's own words are for its programmers."""
    return f"its elements are nested over the limit of {_MAX_DEPTH} deep" if "Excessive depth" in error.msg else None


def late_declaration(text: str) -> str | None:
    """Name the cause, if white space comes before the text's XML declaration. libxml2's own words do not."""
    if text[:1].isspace() and text.lstrip().startswith("<?xml "):
        return "white space comes before the XML declaration; <?xml must be the very first thing in the document"
    return None


def _forget_names() -> None:
    """Give this thread a new dictionary of names. The old one is freed with the last tree that uses it.

    lxml 6 adds every name that a thread parses to one dictionary, until memory runs out, and has no call to empty it.
    It keeps that dictionary in the thread's state, and a parser that finds none there installs its own.
    """
    ctypes.cast(_thread_state(), ctypes.py_object).value.pop("_ParserDictionaryContext", None)
    _parsers.by_encoding = {}
    _parsers.bytes_read = 0
    _parsers.times_forgotten += 1


def _parser(encoding: str | None) -> etree.XMLParser:
    """Return this thread's parser for an encoding. It drops comments, so that one cannot cut a value short."""
    parsers = _parsers.by_encoding
    if encoding not in parsers:
        parsers[encoding] = etree.XMLParser(
            encoding=encoding, resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
        )
    return parsers[encoding]
