"""Compare two sets of stored values, and put the difference into words."""

from collections.abc import Mapping
from typing import Any

Values = Mapping[str, Any]
"""One stored thing's fields, as JSON. A field whose name ends in `password` holds a digest, which is never shown."""

_CAPITALS = {word.lower(): word for word in ("CEC", "EDL", "MNZT", "MSID", "MW", "NACK", "NRAPM", "RTM", "URL")}


def difference(before: Values | None, after: Values | None) -> dict[str, Values | None]:
    """Return the fields that differ, as `before` and `after`, with passwords hidden. None is a thing that is absent."""
    old, new = before or {}, after or {}
    names = [name for name in {**old, **new} if old.get(name) != new.get(name)]

    def shown(values: Values | None, password: str) -> Values | None:
        if values is None:
            return None
        return {name: password if name.endswith("password") else values.get(name) for name in names}

    return {"before": shown(before, "(old)"), "after": shown(after, "(new)")}


def in_words(before: Values | None, after: Values | None) -> list[tuple[str, str]]:
    """Return a label and a phrase for each field of a `difference`, such as ("prequalified MW", "from 20 to 30")."""
    if before is None or after is None:
        return [(label(name), text(value)) for name, value in (before or after or {}).items()]
    return [
        (label(name), "changed" if name.endswith("password") else f"from {text(before[name])} to {text(value)}")
        for name, value in after.items()
    ]


def details_in_words(details: Values) -> list[tuple[str, str]]:
    """Return a label and a phrase for each detail of an audit entry, with its changes first."""
    rest, changed = dict(details), []
    if {"before", "after"} <= rest.keys():
        before, after = rest.pop("before"), rest.pop("after")
        by_field = isinstance(before, dict) or isinstance(after, dict)
        changed = in_words(before, after) if by_field else in_words({"value": before}, {"value": after})
    return changed + [(label(name), text(value)) for name, value in rest.items() if value not in (None, "")]


def label(name: str) -> str:
    """Return a field's name as words. A name that is data, such as a date or a BM unit's name, stays as it is."""
    return " ".join(_CAPITALS.get(word, word) for word in name.split("_")) if name.islower() else name


def text(value: object) -> str:
    """Return a JSON value as plain text."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, "", [], {}):
        return "none"
    if isinstance(value, dict):
        return f"({', '.join(f'{label(name)} {text(each)}' for name, each in value.items())})"
    if isinstance(value, list):
        return ", ".join(f"({text(each)})" if isinstance(each, list) else text(each) for each in value)
    return str(value)
