"""The pydantic types that several features of the Balancing Mechanism share."""

from typing import Annotated, Self

from pydantic import Field

from asdp.core.schemas import NORMALISED, Body, Number, Text, View

UnitMw = Annotated[int, Field(ge=-9999, le=9999)]
HoldMinutes = Annotated[int, Field(ge=1, le=90)]
Price = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2), NORMALISED]


class NoteBody(Body):
    note: Text = ""


class ExtendedView(View):
    """A response that has more fields than the object that it shows."""

    @classmethod
    def from_object(cls, source: object, **extra: object) -> Self:
        """Return a view of the object's attributes, to which `extra` adds, or which it replaces."""
        attributes = {name: getattr(source, name) for name in cls.model_fields if hasattr(source, name)}
        return cls.model_validate(attributes | extra)
