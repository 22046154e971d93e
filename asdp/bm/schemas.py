"""The pydantic types that several features of the Balancing Mechanism share."""

from typing import Annotated

import fastapi
from pydantic import Field

from asdp.core.schemas import NORMALISED, Body, Number, Text

UnitMw = Annotated[int, Field(ge=-9999, le=9999)]
Price = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2), NORMALISED]


class NoteBody(Body):
    note: Text = ""


OptionalNote = Annotated[NoteBody, fastapi.Body(default_factory=NoteBody)]
