"""A submission's bytes as lines, and the faults that fail a whole file before any record is judged."""

from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from string import whitespace

from asdp.core.tabular import decoded

EOF = "<EOF>"

_SPACE = whitespace + "\xa0\0\x1a"
_PADDING = _SPACE + ',"'
"""What a spreadsheet, a fixed-length record or an old editor leaves on a line that holds nothing."""


class FileFailed(ValueError):
    def __init__(self, why: str, line: int | None = None) -> None:
        super().__init__(why)
        self.why, self.line = why, line


def lines_of(content: bytes) -> list[str]:
    text = decoded(content.removeprefix(BOM_UTF8))
    if "\r" in text:  # The first is a CRLF that an ASCII transfer has converted again.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip(_SPACE).split("\n")


def is_record(line: str) -> bool:
    """Neither blank nor a comment."""
    return bool(line.strip(_PADDING)) and not line.lstrip(_SPACE + '"').startswith("*")


def records(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Those of an EDT file, each with its line's number."""
    end = next((place for place, line in enumerate(lines) if EOF in line and line.strip(_PADDING) == EOF), None)
    if end is None and "\0" in lines[0]:
        raise FileFailed("The file is not plain text. Save it as CSV, in ASCII or UTF-8.")
    if end is None:
        raise FileFailed("The file may be incomplete: it has no line that holds only EOF, in angle brackets.")
    for number, line in enumerate(lines[end + 1 :], end + 2):
        if is_record(line):
            raise FileFailed(f"Line {number} holds data, but the file was ended by the EOF on line {end + 1}.", number)
    for number, line in enumerate(lines[:end], 1):
        if line[:1].isalpha() or is_record(line):
            yield number, line
        elif "*" not in line:
            raise FileFailed(f"Line {number} is blank, which no line before the EOF may be.", number)
