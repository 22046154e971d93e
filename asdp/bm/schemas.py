"""The pydantic types that several features of the Balancing Mechanism share."""

from typing import Annotated, Self

from pydantic import Field

from asdp.core.schemas import NORMALISED, Body, Number, Text, View

UnitMw = Annotated[int, Field(ge=-9999, le=9999)]
HoldMinutes = Annotated[int, Field(ge=1, le=90)]


class NoteBody(Body):
    note: Text = ""


Price = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2), NORMALISED]


class ExtendedView(View):
    @classmethod
    def from_object(cls, held: object, **more: object) -> Self:
        return cls.model_validate({it: getattr(held, it) for it in cls.model_fields if hasattr(held, it)} | more)
