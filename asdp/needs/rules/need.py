"""What the operator asks for."""

from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

from asdp.stor.rules.dispatch import CeaseKind

USUAL_BM_MINUTES = 30


class Verb(StrEnum):
    DISPATCH = "dispatch"
    CEASE = "cease"


@dataclass(frozen=True, slots=True, kw_only=True)
class Need:
    verb: Verb
    mw: Decimal
    within_min: Decimal | None = None
    emergency: bool = False
    bm_minutes: int | None = None
    """How long a BM offer would be held. With None, only STOR is weighed."""

    @property
    def cease(self) -> CeaseKind:
        return CeaseKind.EMERGENCY if self.emergency else CeaseKind.NORMAL

    @property
    def action(self) -> str:
        return "emergency_cease" if self.emergency else self.verb
