"""Remove passwords from messages before they are logged."""

import re
from copy import deepcopy
from functools import lru_cache
from typing import Any
from xml.sax.saxutils import escape

from lxml import etree

from asdp.core.files.reading import decode_text
from asdp.core.files.safe_xml import parse
from asdp.core.soap.envelope import BODY_TAG, Element

REMOVED = "[removed]"
MAX_UNTRUSTED = 16 * 1024
"""How much is kept of a message whose sender is not known."""

_LONGEST_USUAL_NAME = 200
_SECRET = re.compile("pass|pwd|secret|authori[sz]ation|(?<!username)token|key", re.IGNORECASE)
_PASSWORD_TAG = re.compile(r"(?:<|&lt;)[\w.:-]{0,64}Password")


def redact_envelope(root: Element, *, trusted: bool = True) -> str:
    """Return an envelope as text, without its secrets. Unless its login was `trusted`, all header text goes too."""
    root = deepcopy(root)
    secrets = []  # Emptied afterwards: a walk ends early if the branch that it is about to enter is removed.
    for element in root.iter(etree.Element):
        if _is_secret(element.tag):
            secrets.append(element)
        for attribute in element.keys():  # noqa: SIM118
            if _is_secret(attribute):
                element.set(attribute, REMOVED)
    for secret in reversed(secrets):
        for element in reversed(list(secret.iter())):  # lxml is slow to remove a large branch whole.
            del element[:]
        secret.text = REMOVED
    if not trusted:
        _redact_header_text(root)
    text = etree.tostring(root, encoding="unicode")
    return text if trusted else _shorten(text)


def redact_malformed(body: bytes) -> str | None:
    """Return what is safe to log of something that is not an envelope: its Body, up to anything secret."""
    text = decode_text(body)
    if not (start := BODY_TAG.search(text)):
        return None
    kept = _shorten(text[start.start() :])
    return kept[: secret.start()] + REMOVED if (secret := _SECRET.search(kept)) else kept


def redact_password(text: str, password: str) -> str:
    """Remove our password from a provider's reply, which may quote our request, escaped in any way."""
    if tag := _PASSWORD_TAG.search(text):
        text = text[: tag.start()] + REMOVED
    return text.replace(escape(password), REMOVED).replace(password, REMOVED)


def indent_xml(xml: str) -> str:
    """Return XML indented for display. XML that is malformed, or already on several lines, is left as it is."""
    try:
        root = parse(xml.encode())
    except etree.XMLSyntaxError:
        return xml
    if "\n" in etree.tostring(root, encoding="unicode"):
        return xml
    return etree.tostring(root, encoding="unicode", pretty_print=True).rstrip()


def _redact_header_text(root: Element) -> None:
    """Remove all text from the headers. When a login fails, the password could be anywhere, such as in the Username."""
    for header in root.iterchildren("{*}Header"):
        for element in header.iter(etree.Element):
            element.text = REMOVED if (element.text or "").strip() else element.text
            element.tail = REMOVED if (element.tail or "").strip() else element.tail


def _is_secret(name: Any) -> bool:
    """Return True if an element or attribute of this name may hold a secret. Only short names are cached."""
    return (_names_a_secret if len(name) < _LONGEST_USUAL_NAME else _names_a_secret.__wrapped__)(name)


@lru_cache(maxsize=512)
def _names_a_secret(name: str) -> bool:
    return bool(_SECRET.search(name.rpartition("}")[2]))


def _shorten(text: str) -> str:
    return text if len(text) <= MAX_UNTRUSTED else f"{text[:MAX_UNTRUSTED]}… [{len(text):,} characters in all]"
