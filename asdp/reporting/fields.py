"""What follows from a row's type: its published names, its columns in a table, and quick ways to write it as JSON."""

from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import get_args

from msgspec import Struct, structs

from asdp.core.files.export import COUNT, DATE, FIGURE, FLAG, TEXT, TIME, ColumnType

_COLUMN_TYPES = {str: TEXT, int: COUNT, bool: FLAG, date: DATE, datetime: TIME, Decimal: FIGURE}


@cache
def published_names(row: type[Struct]) -> dict[str, str]:
    """Return the name under which each field is published."""
    return {field.name: field.encode_name for field in structs.fields(row)}


def list_names(row: type[Struct], names: Iterable[str]) -> list[str]:
    """Return the published names of some fields."""
    return [published_names(row)[name] for name in names]


def to_record(row: Struct) -> dict[str, object]:
    """Return a row's values by their published names."""
    return dict(zip(published_names(type(row)).values(), structs.astuple(row), strict=True))


def columns_of(row: type[Struct]) -> dict[str, ColumnType]:
    """Return the columns with which `asdp.core.files.export` writes rows of this type."""
    return {field.encode_name: column_type(field.type) for field in structs.fields(row)}


def json_template(row: type[Struct], names: Iterable[str]) -> str:
    """Return a template for `%` that writes some fields as the members of a JSON object. It escapes nothing."""
    fields = {field.name: field for field in structs.fields(row)}
    return ",".join(f'"{fields[name].encode_name}":' + ('"%s"' if fields[name].type is str else "%s") for name in names)


def column_type(annotation: object) -> ColumnType:
    """Return the type of column for a field that holds a single value, or None."""
    parts = get_args(annotation) or (annotation,)
    stated = (part for part in parts if isinstance(part, ColumnType))
    return next(stated, None) or _COLUMN_TYPES[parts[0]]
