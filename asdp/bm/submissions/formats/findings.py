"""Collects a submission's failures, within limits that keep a rejection's size in hand."""

from collections.abc import Sequence
from operator import itemgetter

from asdp.bm.rules.verdict import Finding
from asdp.bm.submissions.rules.validation.bounds import Fault

MAX_FINDINGS = 10_000
MAX_ECHO = 300

_FULL = f" The limit of {MAX_FINDINGS:,} messages has been reached: no more are given, but for each other unit's first."


class Findings:
    def __init__(self, lines: Sequence[str]) -> None:
        self._lines = lines
        self._found: dict[tuple[int, str], Finding] = {}
        self.rejected: set[str | None] = set()
        self.full = False

    def wanted(self, unit: str | None) -> bool:
        """Whether another of this unit's failures would be kept."""
        return not self.full or unit not in self.rejected

    def add(self, unit: str | None, line: int, fault: Fault) -> None:
        """A record that breaks one rule in two ways has one finding, with both reasons."""
        code, why = fault
        if not self.wanted(unit):
            return
        if earlier := self._found.get((line, code)):
            if why not in earlier.why:
                self._found[line, code] = earlier._replace(why=f"{earlier.why} {why}")
            return
        self.rejected.add(unit)
        self.full = len(self._found) + 1 >= MAX_FINDINGS
        self._found[line, code] = Finding(code, why + _FULL * self.full, unit, line, echo(self._lines[line - 1]))

    def in_order(self) -> list[Finding]:
        return [self._found[key] for key in sorted(self._found, key=itemgetter(0))]


def echo(text: str, limit: int = MAX_ECHO) -> str:
    """An agent's text, fit for a terminal or a store."""
    shown = text[:limit]
    if not shown.isprintable():
        shown = "".join(each if each.isprintable() or each == "\t" else ascii(each)[1:-1] for each in shown)
    return shown + f"... (cut at {limit} characters)" * (len(text) > limit)
