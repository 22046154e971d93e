"""What a name may be. Names travel in URLs, XML, logs and spreadsheets."""

from asdp.core.errors import Invalid

MAX_LENGTH = 64


def checked_name(name: str) -> str:
    if not 0 < len(name) <= MAX_LENGTH:
        raise ValueError(f"a name has 1 to {MAX_LENGTH} characters")
    if name != name.strip():
        raise ValueError("a name has no space before or after it")
    if not name.isprintable() or "/" in name or not name.strip("."):
        raise ValueError("a name has no control character or '/', and is more than dots")
    return name


def require_name(name: str) -> None:
    try:
        checked_name(name)
    except ValueError as error:
        raise Invalid(str(error)) from None
