"""The reserve that BM units have sold to another market, in each direction.

It is never added to the usable margin or to NRAPM, which already count the same units.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.unit_snapshot import Profile
from asdp.bm.margin.service import outlook
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.core.db.database import Transaction
from asdp.market import Markets, ReserveAward
from asdp.time.span import Span

_ZERO = Decimal(0)


class Held(NamedTuple):
    """One direction's MW in one period, as magnitudes. The other figures add up to `awarded_mw`."""

    awarded_mw: Decimal = _ZERO
    undeliverable_mw: Decimal = _ZERO
    without_data_mw: Decimal = _ZERO
    instructed_mw: Decimal = _ZERO
    ready_mw: Decimal = _ZERO
    undeliverable_units: tuple[str, ...] = ()


class HeldPeriod(NamedTuple):
    positive: Held = Held()
    negative: Held = Held()


def load_held_reserve(tx: Transaction, markets: Markets, span: Span) -> dict[datetime, HeldPeriod]:
    """Return what is held in each period that has an award, by the period's start. The span is of whole periods."""
    awards = [award for list_awards in markets.reserve_awards for award in list_awards(tx, span)]
    if not awards:
        return {}
    accepted = acceptance_repository.list_counting_profiles(tx, span, only={award.unit for award in awards})
    pns = outlook.load_uncut_levels(tx, Level.PN, span, only=list(accepted)) if accepted else {}
    by_period = defaultdict[datetime, list[ReserveAward]](list)
    for award in awards:
        by_period[award.start].append(award)

    def add_up(start: datetime, sign: int) -> Held:
        own = [award for award in by_period[start] if award.sign == sign]
        failing = [award for award in own if award.can_deliver is False]
        awarded, undeliverable = (sum((award.mw for award in some), _ZERO) for some in (own, failing))
        unknown = sum((award.mw for award in own if award.can_deliver is None), _ZERO)
        moved = (award for award in own if award.can_deliver and award.unit in accepted)
        instructed = sum((_most_instructed(it, accepted[it.unit], pns.get(it.unit, [])) for it in moved), _ZERO)
        ready = awarded - undeliverable - unknown - instructed
        return Held(awarded, undeliverable, unknown, instructed, ready, tuple(sorted(it.unit for it in failing)))

    return {start: HeldPeriod(add_up(start, 1), add_up(start, -1)) for start in sorted(by_period)}


def _most_instructed(award: ReserveAward, accepted: Sequence[Profile], pn: Profile) -> Decimal:
    """Return the most of an award's MW that acceptances call on, at any moment of its period."""
    most = 0
    for segment in profile.prevailing(accepted, gates.period_containing(award.start)):
        for notified in profile.clip(pn, Span(segment.start, segment.end)):
            for line in profile.clip([segment], Span(notified.start, notified.end)):
                ends = (line.level_from - notified.level_from, line.level_to - notified.level_to)
                most = max(most, *(award.sign * mw for mw in ends))
    return min(Decimal(most), award.mw)
