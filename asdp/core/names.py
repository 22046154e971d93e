"""Validate names. They must be safe in URLs, XML, logs and spreadsheets."""

from collections.abc import Iterable

from asdp.core.errors import Invalid

MAX_NAME_LENGTH = 64


def validate_name(name: str) -> str:
    """Return the name. Raise `ValueError` if it is not allowed, as pydantic expects."""
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters")
    if name != name.strip():
        raise ValueError("a name has no space before or after it")
    if not name.isprintable() or "/" in name or not name.strip("."):
        raise ValueError("a name has no control character or '/', and is more than dots")
    return name


def require_valid_name(name: str) -> None:
    """Raise `Invalid` if the name is not allowed."""
    try:
        validate_name(name)
    except ValueError as error:
        raise Invalid(str(error)) from None


def case_warnings(kind: str, names: Iterable[str], existing: Iterable[str]) -> list[str]:
    """Return a warning for each new name that differs only in letter case from an existing or an earlier one."""
    known = set(existing)
    spellings = {name.casefold(): name for name in sorted(known)}
    warnings = []
    for name in names:
        if name not in known and (other := spellings.setdefault(name.casefold(), name)) != name:
            warnings.append(f"The name {name!r} differs only in letter case from that of the {kind} {other!r}.")
    return warnings
