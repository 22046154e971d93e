"""What a route of the Insights API returns, and how that is written as JSON or CSV."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple, get_args, get_origin

from msgspec import Struct, structs
from msgspec.json import Encoder

from asdp.core.concurrency import priority
from asdp.core.concurrency.tasks import batched
from asdp.core.files import export
from asdp.insights.calls import Call
from asdp.reporting import fields

_ROWS_AT_ONCE = 2000
_encode = Encoder(decimal_format="number").encode


@dataclass(frozen=True)
class Reply:
    """Rows, which are sent as they are made. By default they are sent as `{"data": […]}`."""

    row: type[Struct]
    rows: Iterable[Struct]
    datasets: Sequence[str] | None = None
    """If given, the reply has `"metadata": {"datasets": […]}` too."""
    bare: bool = False
    """The reply is only the array."""
    single: bool = False
    """The reply is only its one row."""


class Route(NamedTuple):
    path: str
    """After the API's prefix, such as `/datasets/{name}`. A route that is listed earlier is tried first."""
    answer: Callable[[Call], Reply]
    """Runs in a worker thread. A parameter from the path is in lower case."""


def whole(number: Decimal | int) -> int:
    """Return the nearest whole number. A half is rounded away from zero."""
    return int(Decimal(number).to_integral_value("ROUND_HALF_UP"))


def write_json(reply: Reply) -> Iterator[bytes]:
    if reply.single:
        yield from map(_encode, reply.rows)
        return
    yield b"[" if reply.bare else b'{"data":['
    separator = b""
    for batch in batched(reply.rows, _ROWS_AT_ONCE):
        priority.checkpoint()
        yield separator + _encode(batch)[1:-1]
        separator = b","
    metadata = b"" if reply.datasets is None else b',"metadata":' + _encode({"datasets": list(reply.datasets)})
    yield b"]" if reply.bare else b"]" + metadata + b"}"


def write_csv(reply: Reply) -> Iterator[bytes]:
    """Yield a line for each row. The fields of an object within a row have columns such as `pairVolumes.positive1`."""
    columns = list(_list_columns(reply.row))
    batches = batched(reply.rows, _ROWS_AT_ONCE)
    rows = chain.from_iterable(zip(*[map(get, batch) for _, _, get in columns], strict=True) for batch in batches)
    for text in export.write_csv({name: kind for name, kind, _ in columns}, rows):
        priority.checkpoint()
        yield text.encode()


def _list_columns(row: type[Struct]) -> Iterator[tuple[str, export.ColumnType, Callable[[Any], Any]]]:
    for field in structs.fields(row):
        get, first = attrgetter(field.name), (get_args(field.type) or (field.type,))[0]
        if list in (get_origin(field.type), get_origin(first)):
            yield field.encode_name, export.TEXT, _then(get, lambda value: _encode(value).decode())
        elif issubclass(first, Struct):
            for name, kind, get_inner in _list_columns(first):
                yield f"{field.encode_name}.{name}", kind, _then(get, get_inner)
        else:
            yield field.encode_name, fields.column_type(field.type), get


def _then(first: Callable[[Any], Any], second: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda row: None if (value := first(row)) is None else second(value)
