"""Read files that people supply: up to a size limit, as text, and as JSON."""

import codecs
import json
import math
import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from asdp.core.errors import Invalid

MAX_BYTES = 64 * 1024 * 1024

_MAX_JSON_BYTES = 1024 * 1024
_ENCODINGS = ["utf_8", "cp1252"]
_END_OF_FILE = "\x1a"
"""MS-DOS's marker, which Windows' `copy` still adds."""
_STRAY_MARK = "ï»¿"
"""UTF-8's byte order mark, in a file that was later edited as Windows-1252."""


def parse_json(content: str | bytes, **options: Any) -> object:
    """Parse as `json.loads` does, but raise `Invalid` where that would silently keep the last of two fields."""
    return json.loads(content, object_pairs_hook=_reject_repeats, **options)


def read_json(path: Path) -> object:
    """Return the value in a JSON file, or in standard input if the path is `-`."""
    content = read_file(path, _MAX_JSON_BYTES, from_stdin=str(path) == "-")
    try:
        return parse_json(decode_text(content), parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{path} is not JSON: {error}") from None


def read_file(path: Path, limit: int = MAX_BYTES, *, from_stdin: bool = False) -> bytes:
    """Return a file's content. Raise `Invalid` if it cannot be read, or is over the limit."""
    content = read_at_most(path, limit + 1, from_stdin=from_stdin)
    if len(content) > limit:
        raise Invalid(f"{path} is over the limit of {limit // 1024**2} MB")
    return content


def read_at_most(path: Path, size: int, *, from_stdin: bool = False, name: str = "") -> bytes:
    """Return up to `size` bytes of a file, or of standard input. `name` is what an error calls it."""
    if from_stdin and sys.stdin is None:
        raise Invalid("standard input is closed")
    try:
        with nullcontext(sys.stdin.buffer) if from_stdin else path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise Invalid(f"cannot read {name or path}: {error.strerror}") from None


def decode_text(content: bytes) -> str:
    """Return bytes as text: UTF-16 if they have its byte order mark, else UTF-8 if they are valid, else Windows-1252.

    The library's scores are ignored, because they reject or misread a short file that has a £ in it.
    """
    if content.isascii():  # Nearly every file and message, which then need not import the library.
        return content.decode().rstrip(_END_OF_FILE)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")  # The library would take a damaged one for Windows-1252.
    from charset_normalizer import from_bytes

    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    text = content.decode("cp1252", errors="replace") if match is None else str(match)
    return text.removeprefix(_STRAY_MARK).rstrip(_END_OF_FILE)


def _reject_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(fields := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise Invalid(f"{name[:100].encode(errors='replace').decode()}: a field may be given only once")
    return fields
