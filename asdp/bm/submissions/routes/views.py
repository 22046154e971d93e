"""What the Balancing Mechanism's routes share."""

from typing import Annotated

from fastapi import Depends, Query
from pydantic import ConfigDict
from pydantic.alias_generators import to_camel

from asdp.core.errors import Invalid
from asdp.core.schemas import Time, View
from asdp.time.span import DAY, MINUTE, Span, ceil_to, floor_to

MAX_RANGE = 32 * DAY


class ElexonView(View):
    """With names in camel case, as Elexon publishes them."""

    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)


async def _range(start: Annotated[Time, Query(alias="from")], end: Annotated[Time, Query(alias="to")]) -> Span:
    """Widened to whole minutes."""
    if end <= start:
        raise Invalid("to must be later than from")
    if end - start > MAX_RANGE:
        raise Invalid(f"from and to are at most {MAX_RANGE.days} days apart")
    return Span(floor_to(MINUTE, start), ceil_to(MINUTE, end))


Range = Annotated[Span, Depends(_range)]
