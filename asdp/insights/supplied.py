"""The definitions of the datasets that are supplied to the platform, taken from the models that validate them."""

from functools import cache
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

from msgspec import defstruct

from asdp.bm.external_data.schemas import get_row_model
from asdp.bm.external_data.service import FLOWS
from asdp.reporting.datasets import Definition, Row

_TIMES = ("publishing_period_commencing_time", "measurement_time", "start_time")
"""The fields by which a row can be sorted into its report. The first that it has is the one."""


@cache
def supplied(name: str) -> Definition[Any]:
    """Return a supplied dataset, such as LOLPDRM. Its rows have the fields of its model."""
    model, cycle = get_row_model(name), FLOWS[name].cycle
    types = {field: _plain(info.annotation) for field, info in model.model_fields.items()}
    types |= {field: get_type_hints(getattr(model, field).fget)["return"] for field in model.model_computed_fields}
    time = next((field for field in _TIMES if field in types), None)
    row: type = defstruct(name, list(types.items()), bases=(Row,))
    return Definition(name, row, time, (cycle,) if cycle else ())


def _plain(annotation: Any) -> Any:
    """Return a type without the constraints that its values have already met."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return str
    if origin is Annotated:
        return _plain(parts[0])
    return _plain(parts[0]) | None if NoneType in parts else annotation
