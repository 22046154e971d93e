"""What a dispatch instructed (ruling 43)."""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import Self

from asdp.stor.rules.dispatch import Dispatch, DispatchProfile, dispatch_profile
from asdp.time.span import MINUTE, Span, floor_to


@dataclass(frozen=True, slots=True, kw_only=True)
class Instructed:
    entry_id: int
    dispatch: Dispatch
    tendered: bool
    power: DispatchProfile
    minutes: Span
    """Those that its profile touches. There are none unless its START was accepted."""

    @classmethod
    def of(cls, entry_id: int, dispatch: Dispatch, *, tendered: bool, until: datetime) -> Self:
        """One that is not yet ceased counts as far as `until`."""
        power = dispatch_profile(dispatch)
        end = max(power.last_minute_ends or until, power.rises) if dispatch.start_accepted else power.rises
        return cls(entry_id=entry_id, dispatch=dispatch, tendered=tendered, power=power, minutes=Span(power.rises, end))

    def mwh(self, period: Span) -> Fraction:
        return self.power.mwh(self.minutes.within(period))

    def touches(self, span: Span) -> bool:
        """True if it started in the span, or instructs power in it."""
        return self.dispatch.started in span or self.minutes.overlaps(span)

    @property
    def life(self) -> Span | None:
        """The whole minutes from its START until it is back at zero. A failed START has them only if it was ceased."""
        if not (self.dispatch.start_accepted or self.dispatch.ceased):
            return None
        return Span(floor_to(MINUTE, self.dispatch.started), self.power.last_minute_ends or self.minutes.end)
