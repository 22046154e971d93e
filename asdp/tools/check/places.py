"""Where in the file each field of a message stands, whatever wrappers its WSDL has."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from asdp.core.soap.envelope import Element, is_nil
from asdp.stor.endpoints.codec import FieldMapping


@dataclass(frozen=True, slots=True)
class Place:
    """A message, or a part of one."""

    element: Element
    part: FieldMapping

    @property
    def line(self) -> int:
        return line_of(self.element)

    def all(self, *names: str) -> list["Place"]:
        """Its fields of these names, in the order in which the message has them."""
        return [each for each in self._fields() if each.part.schema_element.name in names]

    def at(self, *names: str) -> "Place":
        """The first such field, or itself where there is none."""
        return next(iter(self.all(*names)), self)

    def _fields(self) -> Iterator["Place"]:
        for child in self.element:
            part = self.part.parts.get(cast(str, child.tag))
            if part and not is_nil(child):
                yield from [Place(child, part)] if part.field else Place(child, part)._fields()


def line_of(element: Element) -> int:
    return element.sourceline or 1
