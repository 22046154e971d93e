"""What the operator asks for."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from asdp.stor.rules.dispatch import CeaseKind
from asdp.time.span import MINUTE, Span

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
    period: Span | None = None
    """The settlement period that is short. BM offers are then held through it, whatever `bm_minutes` says."""

    def deadline(self, now: datetime) -> datetime | None:
        """Return the time by which a unit must have acted to be of any use."""
        asked = [] if self.within_min is None else [now + float(self.within_min) * MINUTE]
        return min([*asked, self.period.end - MINUTE] if self.period else asked, default=None)

    @property
    def cease(self) -> CeaseKind:
        return CeaseKind.EMERGENCY if self.emergency else CeaseKind.NORMAL

    @property
    def action(self) -> str:
        return "emergency_cease" if self.emergency else self.verb
