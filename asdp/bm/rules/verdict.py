"""What the rules make of one submission."""

from dataclasses import dataclass, field
from typing import NamedTuple

from asdp.bm.rules.data import UnitData


class Finding(NamedTuple):
    """One rule that one record breaks."""

    code: str
    why: str
    """A plain sentence, with the values that were wrong."""
    unit: str | None = None
    """None where the whole submission fails, or the record names no unit that can be read."""
    line: int | None = None
    record: str = ""
    """As it was written."""


@dataclass(slots=True)
class Verdict:
    accepted: dict[str, UnitData] = field(default_factory=dict)
    """The units with no finding."""
    findings: list[Finding] = field(default_factory=list)
    """In the order of their lines."""
    warnings: list[Finding] = field(default_factory=list)
    """These reject nothing, and are for staff."""

    @property
    def rejected(self) -> list[str]:
        return sorted({each.unit for each in self.findings if each.unit})
