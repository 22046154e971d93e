"""Compare two sets of stored values, and put the difference into words."""

from asdp.core.monitoring.audit import Values

_CAPITALS = {word.lower(): word for word in ("CEC", "EDL", "MNZT", "MSID", "MW", "NACK", "NRAPM", "RTM", "URL")}


def describe_changes(before: Values | None, after: Values | None) -> list[tuple[str, str]]:
    """Return a label and a phrase for each field of a `difference`, such as ("prequalified MW", "from 20 to 30")."""
    if before is None or after is None:
        return [(format_label(name), format_value(value)) for name, value in (before or after or {}).items()]
    return [
        (
            format_label(name),
            "changed" if name.endswith("password") else f"from {format_value(before[name])} to {format_value(value)}",
        )
        for name, value in after.items()
    ]


def describe_audit_details(details: Values) -> list[tuple[str, str]]:
    """Return a label and a phrase for each detail of an audit entry, with its changes first."""
    rest = dict(details)
    changed = []
    if {"before", "after"} <= rest.keys():
        before, after = rest.pop("before"), rest.pop("after")
        by_field = isinstance(before, dict) or isinstance(after, dict)
        changed = describe_changes(before, after) if by_field else describe_changes({"value": before}, {"value": after})
    return changed + describe_changes(None, {name: value for name, value in rest.items() if value not in (None, "")})


def format_label(name: str) -> str:
    """Return a field's name as words. A name that is data, such as a date or a BM unit's name, stays as it is."""
    return " ".join(_CAPITALS.get(word, word) for word in name.split("_")) if name.islower() else name


def format_value(value: object) -> str:
    """Return a JSON value as plain text."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, "", [], {}):
        return "none"
    if isinstance(value, dict):
        return f"({', '.join(f'{format_label(name)} {format_value(item)}' for name, item in value.items())})"
    if isinstance(value, list):
        return ", ".join(f"({format_value(item)})" if isinstance(item, list) else format_value(item) for item in value)
    return str(value)
