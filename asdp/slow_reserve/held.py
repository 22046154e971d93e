"""Tell the desk and the margin what Slow Reserve is awarded, and whether each unit's present data can deliver it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.register.versions import UnitCache
from asdp.core.db.database import Transaction
from asdp.core.db.derived import keep
from asdp.market import ReserveAward
from asdp.slow_reserve import repository
from asdp.slow_reserve.rules.days import to_moment
from asdp.slow_reserve.rules.inputs import Award
from asdp.slow_reserve.rules.results import Code, JudgedWindow
from asdp.slow_reserve.service import judge_windows
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import Span

_STOPS_DELIVERY = {Code.AVAL, Code.VOL, Code.RESP}
"""No room, no priced volume, or too slow. Any other default costs the unit its pay, but its MW could still be had."""


class _Kept(NamedTuple):
    unit: str
    awards: Sequence[Award]
    by_start: Mapping[datetime, Sequence[ReserveAward]]


_units = UnitCache[_Kept](limit=200_000, size=lambda kept: 1 + len(kept.by_start))


def list_reserve_awards(tx: Transaction, span: Span) -> Iterable[ReserveAward]:
    """Return each unit's award in each of a span's whole periods. Today's and tomorrow's are kept."""
    if not repository.has_awards(tx, span.start - repository.LONGEST_AWARD):
        return ()
    today = OperationalDay.containing(tx.now)
    kept_span = Span(today.start, (today + 1).end)
    if not kept_span.covers(span):
        return _judge(tx, span, None)
    awards = keep(tx, repository.list_awards, kept_span)

    def load(names: Sequence[str]) -> dict[str, _Kept]:
        by_unit = {name: defaultdict[datetime, list[ReserveAward]](list) for name in names}
        for award in _judge(tx, kept_span, names):
            by_unit[award.unit][award.start].append(award)
        return {name: _Kept(name, awards[name], dict(by_unit[name])) for name in names}

    units = _units.get(tx, load, awards, key=kept_span, suits=lambda kept: kept.awards == awards[kept.unit])
    starts = list(span.every(SETTLEMENT_PERIOD))
    return [award for kept in units.values() for start in starts for award in kept.by_start.get(start, ())]


def _judge(tx: Transaction, span: Span, only: Sequence[str] | None) -> Iterator[ReserveAward]:
    for _, it in judge_windows(tx, span, only=only, paperwork_only=True):
        yield ReserveAward(it.unit, to_moment(it.start), it.product.sign, it.contracted_mw, _can_deliver(it))


def _can_deliver(window: JudgedWindow) -> bool | None:
    if Code.DATA in window.defaults:  # It has no PN yet.
        return None
    if _STOPS_DELIVERY.intersection(window.defaults):
        return False
    return None if _STOPS_DELIVERY.intersection(window.not_judged) else True
