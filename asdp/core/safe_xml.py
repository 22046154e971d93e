"""Parse other people's XML: nothing is fetched or expanded, and no shape is slow."""

import codecs
import threading

from lxml import etree

_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_MOST_NAMES = 256
_LONGEST_NAMESPACE = 1000

_parsers = threading.local()


def parse(body: bytes, encoding: str | None = None) -> etree._Element:
    """lxml overlooks an error, such as an undeclared prefix, when a mere warning comes after it."""
    parser = _parser(encoding)
    root = etree.fromstring(body, parser)
    for entry in parser.error_log:
        if entry.level >= etree.ErrorLevels.ERROR:
            raise etree.XMLSyntaxError(entry.message, entry.type, entry.line, entry.column)
    return root


def excess(root: etree._Element) -> str | None:
    """The limit that it breaks. lxml spells out the namespace in each tag, and looks names up one by one."""
    in_force = 0
    for event, declared in etree.iterwalk(root, events=("start-ns", "end-ns")):
        in_force += 1 if event == "start-ns" else -1
        if in_force > _MOST_NAMES:
            return f"at most {_MOST_NAMES} namespace declarations can be in force at once"
        if declared and len(declared[1]) > _LONGEST_NAMESPACE:
            return f"a namespace has at most {_LONGEST_NAMESPACE:,} characters"
    if root.xpath(f"boolean(//*/@*[{_MOST_NAMES + 1}])"):
        return f"an element has at most {_MOST_NAMES} attributes"
    return None


def as_text(body: bytes) -> str:
    """As much as can be read of a body that would not parse."""
    return body.decode("utf-16" if body.startswith(_UTF_16) else "utf-8-sig", errors="replace")


def _parser(encoding: str | None) -> etree.XMLParser:
    """Comments go as they are read, so that one inside a value does not cut it short."""
    mine: dict[str | None, etree.XMLParser] = _parsers.__dict__.setdefault("by_encoding", {})
    if encoding not in mine:
        mine[encoding] = etree.XMLParser(
            encoding=encoding, resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
        )
    return mine[encoding]
