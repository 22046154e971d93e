"""What a dispatch instructed and delivered (rulings 43 and 44)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Self

from asdp.settlement.rules.meter import Means
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.profile import Profile, profile_of
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Instructed:
    entry_id: int
    dispatch: Dispatch
    tendered: bool
    power: Profile
    minutes: Span
    """Those that its profile touches. There are none unless its START was accepted."""

    @classmethod
    def of(cls, entry_id: int, dispatch: Dispatch, *, tendered: bool, until: datetime) -> Self:
        """One that is not yet ceased counts as far as `until`."""
        power = profile_of(dispatch)
        end = max(power.last_minute_ends or until, power.rises) if dispatch.start_accepted else power.rises
        return cls(entry_id=entry_id, dispatch=dispatch, tendered=tendered, power=power, minutes=Span(power.rises, end))

    def mwh(self, period: Span) -> Fraction:
        return self.power.mwh(self.minutes.within(period))


class Delivery(NamedTuple):
    """One dispatch in one period."""

    instructed: Instructed
    baseline_mw: Decimal
    counted: list[Decimal]
    """The MW of each of its minutes that is known."""
    instructed_mwh: Fraction
    delivered_mwh: Fraction


def deliveries(period: Span, means: Means, baselined: Sequence[tuple[Instructed, Decimal]]) -> Iterator[Delivery]:
    """Of one contract's dispatches, oldest first. A minute that two of them touch counts only for the later."""
    touching = [(each, baseline) for each, baseline in baselined if each.minutes.overlaps(period)]
    for place, (each, baseline) in enumerate(touching, 1):
        handed_on = touching[place][0].minutes.start if place < len(touching) else period.end
        own = means[each.minutes.within(Span(period.start, handed_on)).places_in(period)]
        counted = [mw for mw in own if mw is not None]
        above = Fraction(sum(counted) - baseline * len(counted)) / 60
        instructed = each.mwh(period)
        yield Delivery(each, baseline, counted, instructed, min(max(above, Fraction(0)), instructed))
