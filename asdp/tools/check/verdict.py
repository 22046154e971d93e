"""What a check has to say."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from asdp.stor.rules.findings import Finding


@dataclass(frozen=True, slots=True)
class Remark:
    line: int
    code: str | None
    """The error code or fault message that would come back. With none, it is only a warning."""
    why: str

    @classmethod
    def of(cls, finding: Finding, line: int) -> Self:
        return cls(line, finding.code, finding.why)

    def __str__(self) -> str:
        return f"error: {self.code}: {self.why}" if self.code else f"warning: {self.why}"


@dataclass(frozen=True, slots=True)
class Verdict:
    outcome: str
    """What would come back, in words."""
    remarks: Sequence[Remark] = ()
    unjudged: Sequence[str] = ()
    """What only the receiver knows. It was taken to be in order."""
    hints: Sequence[str] = ()

    @classmethod
    def of_faults(cls, remarks: Sequence[Remark], unjudged: Iterable[str] = ()) -> Self:
        """The first error is the fault."""
        fault = next((each.code for each in remarks if each.code), None)
        return cls(f'refused with the fault "{fault}"' if fault else "accepted", remarks, list(unjudged))

    @property
    def errors(self) -> list[Remark]:
        return [each for each in self.remarks if each.code]
