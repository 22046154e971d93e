"""What the operator asks for."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from asdp.bm.rules import gates
from asdp.stor.rules.dispatch import CeaseKind
from asdp.stor.rules.findings import Finding
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso

DEFAULT_HOLD_MINUTES = 30
PERIOD_ENDED = "period_ended"


class NeedAction(StrEnum):
    DISPATCH = "dispatch"
    CEASE = "cease"


@dataclass(frozen=True, slots=True, kw_only=True)
class Need:
    verb: NeedAction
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

    def period_obstacle(self, now: datetime) -> Finding | None:
        """Return why nothing can be dispatched now for its period: it has ended, or lies beyond the BM window."""
        if self.period and self.period.end <= now:
            return Finding(PERIOD_ENDED, f"the half hour ended at {self.period.end:%H:%MZ}")
        if self.period and self.period.start >= gates.window_end(now):
            opens = gates.gate_closure(self.period.start)
            return Finding("beyond_window", f"the half hour cannot be dispatched for until {iso(opens)}")
        return None

    @property
    def cease(self) -> CeaseKind:
        return CeaseKind.EMERGENCY if self.emergency else CeaseKind.NORMAL

    @property
    def action(self) -> str:
        return "emergency_cease" if self.emergency else self.verb
