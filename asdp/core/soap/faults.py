"""SOAP faults, and libxml2's schema errors reworded so that the sender can act on them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from lxml import etree

TOO_LARGE = "Request too large"
INVALID_LOGIN = "Invalid username or password"
INVALID_MESSAGE = "XSD validation failed"

_ERRORS_SHOWN = 5
_WRONG_NAMESPACE = re.compile(
    r"Element '(?:\{(?P<given>[^}]*)\})?(?P<name>[^']*)'.*Expected is.* (?:\{(?P<wanted>[^}]*)\})?(?P=name)[, ]"
)
_REWORDINGS = [
    (r"^Element '([^']*)'", r"\1"),
    (r"\[facet '\w+'\] ", ""),
    (r"The value ('.*') is not an element of the set \{(.*)\}", r"\1 is not one of \2"),
    (r"'\s*' is not a valid value of the atomic type '(.*)'", r"it is blank, and must be an \1 or left out"),
    (r"is not a valid value of the atomic type '(xs:.*)'", r"is not an \1"),
    (r"is not a valid value of the atomic type '(?:\{.*\})?(.*)'", r"is not of the type \1"),
    (r"This element is not expected\. Expected is (?:one of )?\( (.*) \)", r"it stands where the schema expects \1"),
    (r"This element is not expected", "it is unknown, repeated or out of order"),
    (r"Missing child element\(s\)\. Expected is (?:one of )?\( (.*) \)", r"it ends where the schema expects \1"),
]


class SchemaError(NamedTuple):
    """One way in which a message breaks its schema."""

    why: str
    line: int | None = None

    def __str__(self) -> str:
        return f"line {self.line}: {self.why}" if self.line else self.why


@dataclass(eq=False)
class Fault(Exception):
    """A message was not answered 200. With the `code` Server, the receiver failed, and it may be sent again."""

    message: str
    """The faultstring: the specification's own words, where it has any."""
    why: str | None = None
    code: str = "Client"
    status: int = 500
    reference: str | None = None
    """Identifies the fault's line in the platform's log."""

    def __str__(self) -> str:
        return f"{self.message}: {self.why}" if self.why else self.message


@dataclass(eq=False, kw_only=True)
class SchemaFault(Fault):
    """The XML is well formed, and is not a message of its service."""

    causes: tuple[SchemaError, ...]
    """The errors that `message` lists."""


def invalid_message(*causes: SchemaError, hint: str | None = None) -> SchemaFault:
    return SchemaFault(f"{INVALID_MESSAGE}: {'; '.join(map(str, causes))}", hint, causes=causes)


def explain_schema_errors(errors: Iterable[etree._LogEntry], namespaces: set[str | None]) -> SchemaFault:
    """Return the fault for the first few errors, with hints. `namespaces` are those of the message's elements."""
    only = next(iter(namespaces)) if len(namespaces) == 1 else None
    causes = []
    hints = set()
    for error in islice(errors, _ERRORS_SHOWN):
        text = error.message
        if only and error.type_name == "SCHEMAV_ELEMENT_CONTENT" and not text.startswith(f"Element '{{{only}}}"):
            hints.add(f"every element in the Body belongs in namespace {only}")
        if "'?'" in text:
            hints.add("'?' is SoapUI's placeholder: give a value, or remove the element if it is optional")
        if not only and (match := _WRONG_NAMESPACE.match(text)) and match["given"] != match["wanted"]:
            wanted = f"namespace {match['wanted']}" if match["wanted"] else "no namespace"
            hints.add(f"{match['name']} belongs in {wanted}")
        else:
            for namespace in namespaces:
                text = text.replace(f"{{{namespace}}}", "")
        causes.append(SchemaError(_reword(text), error.line))
    return invalid_message(*causes, hint="; ".join(sorted(hints)) or None)


def _reword(text: str) -> str:
    text = text.rstrip(".")
    if len(text) > 400:
        text = f"{text[:200]}…{text[-150:]}"
    for pattern, plainer in _REWORDINGS:
        text = re.sub(pattern, plainer, text, count=1, flags=re.DOTALL)
    return text
