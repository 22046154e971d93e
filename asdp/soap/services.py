"""The eight services, each defined by its WSDL."""

import re
import threading
from dataclasses import is_dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Generic, TypeVar

from lxml import etree

from asdp.soap.codec import decode
from asdp.soap.envelope import Element, Envelope, tag_of
from asdp.soap.faults import Fault
from asdp.soap.schema_errors import PREFIX, explain
from asdp.stor.rules.fields import layout
from asdp.stor.rules.messages import TO_PLATFORM, TO_PROVIDER, Message

M = TypeVar("M", bound=Message, covariant=True)

PATH = "/soap/v2/"

_PACKAGE = Path(__file__).parents[1]
# Inside the package once it is installed, and beside it in a checkout.
WSDL_DIR = _PACKAGE / "wsdl" if (_PACKAGE / "wsdl").is_dir() else _PACKAGE.parent / "wsdl"

_BEYOND_NANOSECONDS = re.compile(r"(?<=\.\d{9})\d+")


class Service(Generic[M]):
    def __init__(self, kind: type[M]) -> None:
        self.kind, self.name = kind, kind.service
        self.hosted_by_platform = kind in TO_PLATFORM
        self.wsdl_path = WSDL_DIR / f"{self.name}.wsdl"
        self._wsdl = self.wsdl_path.read_bytes()
        definitions = etree.fromstring(self._wsdl)
        self.namespace = definitions.attrib["targetNamespace"]
        self._xsd = etree.tostring(next(definitions.iter("{*}schema")))
        self._tag = f"{{{self.namespace}}}{self.name}Details"
        self._threads = threading.local()

    def wsdl(self, address: str | None) -> bytes:
        """Complete in one document."""
        definitions = etree.fromstring(self._wsdl)
        if address:
            next(definitions.iter("{*}address")).set("location", address)
        return etree.tostring(definitions, xml_declaration=True, encoding="UTF-8")

    def read(self, envelope: Envelope) -> M:
        """The message in the envelope, if it passes the schema."""
        body = envelope.body
        if len(body) != 1 or body[0].tag != self._tag:
            found = ", ".join(map(tag_of, body[:3])) or "nothing"
            raise Fault(
                f"{PREFIX} the Body must hold one {self.name}Details in namespace {self.namespace}, not {found}"
            )
        schema = self._schema()
        if not schema.validate(body[0]) and not (self._tidy_times(body[0]) and schema.validate(body[0])):
            raise explain(schema.error_log, self.namespace)
        return decode(self.kind, body[0])

    def _schema(self) -> etree.XMLSchema:
        """One for each thread, because a schema keeps its errors in itself."""
        if not hasattr(self._threads, "schema"):
            self._threads.schema = etree.XMLSchema(etree.fromstring(self._xsd))
        schema: etree.XMLSchema = self._threads.schema
        return schema

    def _tidy_times(self, details: Element) -> bool:
        """libxml2 refuses two valid forms of xs:dateTime: a leading space, and 59.999… with many digits."""
        changed = False
        for element in details.iter(*(f"{{*}}{name}" for name in _time_fields(self.kind))):
            tidy = _BEYOND_NANOSECONDS.sub("", element.text.strip()) if element.text else None
            if tidy != element.text:
                element.text, changed = tidy, True
        return changed


@cache
def services() -> dict[str, Service[Message]]:
    return {kind.service: Service(kind) for kind in (*TO_PLATFORM, *TO_PROVIDER)}


def _time_fields(kind: type) -> set[str]:
    names = {name for name, field in layout(kind).items() if field.kind is datetime}
    return names.union(*(_time_fields(field.kind) for field in layout(kind).values() if is_dataclass(field.kind)))
