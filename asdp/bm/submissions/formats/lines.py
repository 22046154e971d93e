"""A submission's bytes as lines, and the faults that fail a whole file before any record is judged."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from string import whitespace

from asdp.core.files.reading import decode_text

EOF = "<EOF>"

_ANY_EOF = re.compile(EOF, re.IGNORECASE)
_SPACE = whitespace + "\xa0\0\x1a"
_PADDING = _SPACE + ',"'
"""What a spreadsheet, a fixed-length record or an old editor leaves on a line that holds nothing."""


class FileFailed(ValueError):
    def __init__(self, why: str, line: int | None = None) -> None:
        super().__init__(why)
        self.why, self.line = why, line


def lines_of(content: bytes) -> list[str]:
    text = decode_text(content.removeprefix(BOM_UTF8))
    if "\r" in text:  # The first is a CRLF that an ASCII transfer has converted again.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip(_SPACE).split("\n")


def is_record(line: str) -> bool:
    """Neither blank nor a comment."""
    return bool(line.strip(_PADDING)) and not line.lstrip(_SPACE + '"').startswith("*")


def records(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Those of an EDT file, each with its line's number."""
    for fault in faults_of_layout(lines):
        raise fault
    return (
        (number, line) for number, line in enumerate(lines[: _end(lines)], 1) if line[:1].isalpha() or is_record(line)
    )


def faults_of_layout(lines: Sequence[str]) -> Iterator[FileFailed]:
    """The reasons spell the marker out, because an agent's reader may take it for the end of the REJ file."""
    if (end := _end(lines)) is None:
        yield _why_no_end(lines)
    else:
        for number, line in enumerate(lines[end + 1 :], end + 2):
            if is_record(line):
                yield FileFailed(
                    f"Line {number} holds data, but the file was ended by the EOF on line {end + 1}.", number
                )
    for number, line in enumerate(lines[:end], 1):
        if not (line[:1].isalpha() or line.strip(_PADDING)) and len(lines) > 1:
            yield FileFailed(f"Line {number} is blank, which no line before the EOF may be.", number)


def mended(lines: Sequence[str]) -> bytes:
    """With no fault of layout, and each record still on its own line."""
    kept = (_ANY_EOF.sub("", line) for line in lines)
    return "\n".join([*(line if line.strip(_PADDING) else "*" for line in kept), EOF]).encode(errors="replace")


def _end(lines: Sequence[str]) -> int | None:
    return next((place for place, line in enumerate(lines) if EOF in line and line.strip(_PADDING) == EOF), None)


def _why_no_end(lines: Sequence[str]) -> FileFailed:
    if "\0" in lines[0]:
        return FileFailed("The file is not plain text. Save it as CSV, in ASCII or UTF-8.")
    if lines == [""]:
        return FileFailed("The file is empty. Even one with no records needs a line that holds EOF, in angle brackets.")
    if _ANY_EOF.search(lines[-1]):
        return FileFailed(f"The EOF on line {len(lines)} must be in capitals, and on a line of its own.", len(lines))
    return FileFailed("The file may be incomplete: it has no line that holds only EOF, in angle brackets.")
