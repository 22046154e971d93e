"""A message as the log keeps it: with no password in it."""

import re
from copy import deepcopy
from xml.sax.saxutils import escape

from lxml import etree

from asdp.core.files.reading import decode_text
from asdp.core.files.safe_xml import parse
from asdp.core.soap.envelope import BODY_TAG, Element

REMOVED = "[removed]"
MAX_UNTRUSTED = 16 * 1024
"""How much is kept of a message whose sender is not known."""

_SECRET = re.compile("pass|pwd|secret|authori[sz]ation|(?<!username)token|key", re.IGNORECASE)
_PASSWORD_TAG = re.compile(r"(?:<|&lt;)[\w.:-]{0,64}Password")


def redact_envelope(root: Element, *, trusted: bool = True) -> str:
    """`trusted` says that its login was good."""
    root = deepcopy(root)
    secrets = []  # Emptied afterwards: a walk ends early if the branch that it is about to enter is removed.
    for element in root.iter(etree.Element):
        if _SECRET.search(_local(element.tag)):
            secrets.append(element)
        for attribute in element.attrib:
            if _SECRET.search(_local(attribute)):
                element.set(attribute, REMOVED)
    for secret in reversed(secrets):
        for element in reversed(list(secret.iter())):  # lxml is slow to remove a large branch whole.
            del element[:]
        secret.text = REMOVED
    if not trusted:
        _keep_only_the_shape_of_headers(root)
    text = etree.tostring(root, encoding="unicode")
    return text if trusted else _shortened(text)


def redact_malformed(body: bytes) -> str | None:
    """Of something that is no envelope, only a Body is safe to keep, and only as far as anything secret."""
    text = decode_text(body)
    if not (start := BODY_TAG.search(text)):
        return None
    kept = _shortened(text[start.start() :])
    return kept[: secret.start()] + REMOVED if (secret := _SECRET.search(kept)) else kept


def redact_password(said: str, password: str) -> str:
    """A provider's own words, which may quote our request, escaped in any way."""
    if tag := _PASSWORD_TAG.search(said):
        said = said[: tag.start()] + REMOVED
    return said.replace(escape(password), REMOVED).replace(password, REMOVED)


def indent_xml(xml: str) -> str:
    """One that came on several lines is left as it came."""
    try:
        root = parse(xml.encode())
    except etree.XMLSyntaxError:
        return xml
    if "\n" in etree.tostring(root, encoding="unicode"):
        return xml
    return etree.tostring(root, encoding="unicode", pretty_print=True).rstrip()


def _keep_only_the_shape_of_headers(root: Element) -> None:
    """When a login fails, the password could be anywhere: in the Username, say."""
    for header in root.iterchildren("{*}Header"):
        for element in header.iter(etree.Element):
            element.text = REMOVED if (element.text or "").strip() else element.text
            element.tail = REMOVED if (element.tail or "").strip() else element.tail


def _local(name: object) -> str:
    return str(name).rpartition("}")[2]


def _shortened(text: str) -> str:
    return text if len(text) <= MAX_UNTRUSTED else f"{text[:MAX_UNTRUSTED]}… [{len(text):,} characters in all]"
