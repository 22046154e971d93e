"""libxml2's schema errors, put so that the sender can act on them."""

import re
from collections.abc import Iterable
from itertools import islice

from lxml import etree

from asdp.core.soap.faults import Cause, SchemaFault, invalid_message

_SHOWN = 5
_MISTAKEN = re.compile(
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


def explain(errors: Iterable[etree._LogEntry], namespaces: set[str | None]) -> SchemaFault:
    """`namespaces` are those of the message's elements."""
    causes, hints, only = [], set(), next(iter(namespaces)) if len(namespaces) == 1 else None
    for error in islice(errors, _SHOWN):
        text = error.message
        if only and error.type_name == "SCHEMAV_ELEMENT_CONTENT" and not text.startswith(f"Element '{{{only}}}"):
            hints.add(f"every element in the Body belongs in namespace {only}")
        if "'?'" in text:
            hints.add("'?' is SoapUI's placeholder: give a value, or remove the element if it is optional")
        if not only and (mistaken := _MISTAKEN.match(text)) and mistaken["given"] != mistaken["wanted"]:
            wanted = f"namespace {mistaken['wanted']}" if mistaken["wanted"] else "no namespace"
            hints.add(f"{mistaken['name']} belongs in {wanted}")
        else:
            for namespace in namespaces:
                text = text.replace(f"{{{namespace}}}", "")
        text = text.rstrip(".")
        text = text if len(text) <= 400 else f"{text[:200]}…{text[-150:]}"
        for pattern, plainer in _REWORDINGS:
            text = re.sub(pattern, plainer, text, count=1, flags=re.DOTALL)
        causes.append(Cause(text, error.line))
    return invalid_message(*causes, hint="; ".join(sorted(hints)) or None)
