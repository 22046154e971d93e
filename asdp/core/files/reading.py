"""Parse JSON that people give, in which a field may not appear twice."""

import codecs
import json
from collections import Counter
from pathlib import Path
from typing import Any

from asdp.core.errors import Invalid


def parse_json(content: str | bytes, **options: Any) -> object:
    """Parse as `json.loads` does, but raise `Invalid` where that would silently keep the last of two fields."""
    return json.loads(content, object_pairs_hook=_without_repeats, **options)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(fields := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise Invalid(f"{name[:100].encode(errors='replace').decode()}: a field may be given only once")
    return fields


MAX_BYTES = 64 * 1024 * 1024


def read_file(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise Invalid(f"{path} is over the limit of {limit // 1024**2} MB")
    return content


def decode_text(content: bytes) -> str:
    """UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace").rstrip("\x1a")
