"""Read BM units' EDT and EDL data, and their acceptances, as the inputs of Slow Reserve's rules."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import counting_by_unit
from asdp.bm.rules import data as bm
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import PairSet, Parameter, Segment, Steps, UnitData
from asdp.bm.rules.profile import Run
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.slow_reserve import repository
from asdp.slow_reserve.rules.days import to_moment, to_seconds, windows
from asdp.slow_reserve.rules.inputs import Award, BmData, Dynamic, Level, Rates, Unit
from asdp.slow_reserve.rules.judging import Judge
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, MINUTE, NEVER, Span

PARAMETERS = tuple(Parameter[name] for name in ("NDZ", "NTO", "NTB", "MZT", "MNZT", "RURE", "RURI", "RDRE", "RDRI"))
LEVELS = (bm.Level.PN, bm.Level.MEL, bm.Level.MIL, bm.Level.SEL, bm.Level.SIL)

JudgeOfDay = Callable[[date], Judge]


def span_of_days(first: date, last: date) -> Span:
    """Return the time from the start of one service day to the end of another."""
    return Span(to_moment(windows(first).start), to_moment(windows(last).stop))


class StoredData:
    """What prevails for a batch of units on some service days."""

    def __init__(self, tx: Transaction, names: Sequence[str], first: date, last: date) -> None:
        self._span = span = span_of_days(first, last)
        days = (first + offset * DAY for offset in range((last - first).days + 1))
        self._days = [span_of_days(day, day) for day in days]
        self._visible = {
            kind: unit_data.load_visible(tx, kind, span, NEVER, names) for kind in (*LEVELS, unit_data.BOD)
        }
        self._registered = repository.list_registration_times(tx, names)
        self._parameters = unit_data.list_dynamics(tx, span, names)
        self._acceptances = counting_by_unit(acceptance_repository.list_overlapping(tx, span, only=names))

    def create_judge(
        self, name: str, awards: Sequence[Award], submitted: UnitData | None = None, notified: datetime = NEVER
    ) -> JudgeOfDay:
        """Return what judges a unit's days by its data as it stands, or as it will once a submission is in effect.

        The platform sees all that a registered unit submits, so what it lacks was not submitted. On a day that began
        before the unit was registered, it knows no more than a folder of files would (SR2).
        """
        unit, registered = (
            Unit(name, awards, self._get(name, submitted or UnitData(), notified)),
            self._registered[name],
        )
        create = cache(lambda complete: Judge(unit, complete=complete))
        return lambda day: create(to_seconds(registered) <= windows(day).start)

    def _get(self, name: str, submitted: UnitData, notified: datetime) -> BmData:
        pn, mel, mil, sel, sil = (self._prevailing(name, kind, submitted.levels.get(kind, ())) for kind in LEVELS)
        dynamic = {"SEL": list(_to_steps(sel)), "SIL": list(_to_steps(sil))}
        for kind in PARAMETERS:
            values = [(origin.notified, value) for value, origin in self._parameters.get((name, kind), ())]
            if kind in submitted.dynamics:
                values.append((notified, submitted.dynamics[kind]))
            dynamic[kind] = [Dynamic(_round_up(moment), _to_value(value)) for moment, value in values]
        acceptances = self._acceptances.get(name, ())
        return BmData(
            pn=list(map(_to_level, pn)),
            mel=list(map(_to_level, mel)),
            mil=list(map(_to_level, mil)),
            bod=_by_pair(self._prevailing(name, unit_data.BOD, submitted.pair_sets)),
            acceptances=[_to_level(pair, (to_seconds(it.time), it.number)) for it in acceptances for pair in it.pairs],
            dynamic=dynamic,
        )

    def _prevailing(self, name: str, kind: str, submitted: Sequence[Any]) -> list[Any]:
        """Return one kind of data, cut as it is published: a slope is rounded to whole MW at each period's edge.

        Every piece is cut at the edge of a day too, since the rules ask whether any starts in the day (SR2).
        """
        runs: Sequence[Run[Any]] = self._visible[kind][name].runs
        if submitted:
            runs = _overlay(sorted(submitted, key=lambda piece: piece.start), runs, self._span)
        pieces = []
        for day in self._days:
            joined = profile.join(runs, day)
            if kind != unit_data.BOD and any(map(_slopes_across_periods, joined)):
                periods = map(gates.period_containing, day.every(SETTLEMENT_PERIOD))
                joined = [piece for period in periods for piece in profile.join(runs, period)]
            pieces += joined
        return pieces


def _overlay(submitted: Sequence[Any], runs: Sequence[Run[Any]], span: Span) -> list[Run[Any]]:
    gaps = profile.gaps(submitted, span)
    cut = [(max(start, gap.start), min(end, gap.end), pieces) for gap in gaps for start, end, pieces in runs]
    return [(span.start, span.end, submitted), *(run for run in cut if run[0] < run[1])]


def _slopes_across_periods(line: Segment) -> bool:
    return line.level_from != line.level_to and line.end > gates.period_containing(line.start).end


def _to_level(line: Segment, rank: tuple[int, ...] = ()) -> Level:
    return Level(to_seconds(line.start), to_seconds(line.end), line.level_from, line.level_to, rank)


def _by_pair(pair_sets: Sequence[PairSet]) -> Mapping[int, Sequence[Level]]:
    by_pair = defaultdict[int, list[Level]](list)
    for pair_set in pair_sets:
        start, end = to_seconds(pair_set.start), to_seconds(pair_set.end)
        for number, mw, _, _ in pair_set.pairs:
            by_pair[number].append(Level(start, end, mw, mw))
    return dict(by_pair)


def _to_steps(stable_limits: Sequence[Segment]) -> Iterator[Dynamic]:
    """Yield a stable limit as values that each hold until the next. A slope gives one for each minute."""
    ends = None
    for line in stable_limits:
        if ends and ends < line.start:
            yield Dynamic(to_seconds(ends), None)
        step = line.end - line.start if line.level_from == line.level_to else MINUTE
        for moment in Span(line.start, line.end).every(step):
            yield Dynamic(to_seconds(moment), profile.level_at([line], moment))
        ends = line.end
    if ends:
        yield Dynamic(to_seconds(ends), None)


def _round_up(moment: datetime) -> int:
    """Return a time in whole seconds. A value that is notified just after a tick was not in force at it."""
    return to_seconds(moment) + bool(moment.microsecond)


def _to_value(value: int | Steps) -> int | Rates:
    if isinstance(value, int):
        return value
    rates, elbows = (*value.values, None, None), (*map(Decimal, value.breakpoints), None, None)
    return Rates(rates[0], elbows[0], rates[1], elbows[1], rates[2])
