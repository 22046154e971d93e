"""Infer the contracts, windows and declarations that would allow a log's dispatches."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import ROUND_UP, Decimal
from functools import partial
from itertools import pairwise
from operator import attrgetter
from statistics import mode
from typing import NamedTuple

from asdp.stor.contracts.fleet_import import TenderedUnit, default_contracts
from asdp.stor.rules.calendar import Calendar, Season, Window, WindowPattern, built_in_patterns
from asdp.stor.rules.contract import Contract, Dynamics
from asdp.stor.rules.dispatch import instruction_minute
from asdp.stor.rules.offer import Award
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay, to_local
from asdp.time.span import HOUR, MINUTE, SECOND, Span, floor_to, subtract_spans
from asdp.tools.replay.neso_log import LoggedDispatch
from asdp.tools.simulator.unit import OfferFunction

_USUAL_MINUTES = 20
_USUAL_RAMP_MINUTES = 5


class Auction(NamedTuple):
    """The awards for the days that are replayed, and the units that won them."""

    awards: Sequence[Award] = ()
    units: Mapping[str, TenderedUnit] = {}


def operational_days(dispatches: Sequence[LoggedDispatch], awards: Sequence[Award]) -> list[OperationalDay]:
    """Return every day from the first with a dispatch or an award to the last. A unit has an hour to ramp down."""
    days = [OperationalDay.containing(time) for each in dispatches for time in (each.started, each.ceased + HOUR)]
    days += [award.day for award in awards]
    return list(min(days).through(max(days)))


def days_declared(dispatches: Sequence[LoggedDispatch], awards: Sequence[Award]) -> set[tuple[OperationalDay, str]]:
    """Return each day on which a unit must have declared, with that unit."""
    running = ((Span(each.started, each.ceased + MINUTE), each.asset) for each in dispatches)
    dispatched = {(day, asset) for span, asset in running for day in OperationalDay.touching(span)}
    return dispatched.union((award.day, award.contract_id) for award in awards)


def infer_units(
    dispatches: Sequence[LoggedDispatch], auction: Auction, calendar: Calendar
) -> Iterator[tuple[Contract, OfferFunction]]:
    """Yield a contract and an offer for each asset in the log, and for each other unit with an award."""
    days = operational_days(dispatches, auction.awards)
    histories = _by_asset(dispatches)
    awarded = defaultdict[str, dict[OperationalDay, Decimal]](dict)
    for award in auction.awards:
        awarded[award.contract_id][award.day] = max(Decimal(math.ceil(award.mw)), PARAMETERS.min_mw)
    logged = {
        asset: TenderedUnit(rows[0].party, rows[0].mw, days[0].date, days[0].date) for asset, rows in histories.items()
    }
    units = logged | {asset: auction.units[asset] for asset in awarded if asset not in logged}
    for default in default_contracts(units, providers=(dispatch.party for dispatch in dispatches)):
        history, awards = histories.get(default.id, []), awarded[default.id]
        contract = replace(
            default,
            start_date=days[0].date,
            end_date=days[-1].date,
            prequalified_mw=max([*awards.values(), *(dispatch.mw for dispatch in history)]),
            dynamics=_infer_dynamics(history) if history else default.dynamics,
        )
        yield contract, partial(_offer, history, awards, calendar)


def infer_calendar(dispatches: Sequence[LoggedDispatch], seasons: Sequence[Season]) -> Calendar:
    """Return a calendar whose windows can hold the logged offers, and which differs as little as it can from these.

    A unit has one offer for a window, and one MW for all of a day's optional windows. For a dispatch that breaks
    either rule, its firm window is cut in two, or else the minute of its START becomes a firm window.
    """
    calendar = Calendar(tuple(seasons))
    earlier = defaultdict[tuple[str, OperationalDay], list[LoggedDispatch]](list)
    for dispatch in dispatches:
        day = OperationalDay.containing(dispatch.started)
        if any(_clash(before, dispatch, calendar) for before in earlier[dispatch.asset, day]):
            calendar = _with_pattern(calendar, day, _pattern_apart_from(dispatch.started, calendar))
        earlier[dispatch.asset, day].append(dispatch)
    return calendar


def _clash(before: LoggedDispatch, after: LoggedDispatch, calendar: Calendar) -> bool:
    first, second = calendar.window_at(before.started), calendar.window_at(after.started)
    if first == second:
        return (before.mw, before.price) != (after.mw, after.price)
    return first.optional and second.optional and before.mw != after.mw


def _pattern_apart_from(moment: datetime, calendar: Calendar) -> WindowPattern:
    """Return the firm windows of a moment's day, with a new one that starts at its minute."""
    window, start = calendar.window_at(moment), floor_to(MINUTE, moment)
    end = start + MINUTE if window.optional else window.end
    if to_local(start).fold:  # A season gives local times, so it cannot name one in the hour that is repeated.
        start = floor_to(HOUR, start) - MINUTE
    if to_local(end).fold:
        end = floor_to(HOUR, end) + HOUR
    firm = (each.span for each in calendar.windows(OperationalDay.containing(moment)) if not each.optional)
    spans = sorted([*subtract_spans(list(firm), [Span(start, end)]), Span(start, end)], key=attrgetter("start"))
    return tuple((to_local(span.start).time(), to_local(span.end).time()) for span in spans)


def _with_pattern(calendar: Calendar, day: OperationalDay, pattern: WindowPattern) -> Calendar:
    """Return the calendar with a special day, in the day's season or else in a new one of its own."""
    working, non_working = built_in_patterns(day)
    season = calendar.season(day) or Season(
        name=str(day), start_date=day.date, end_date=day.date, working=working, non_working=non_working
    )
    special_days = tuple(sorted((dict(season.special_days) | {day.date: pattern}).items()))
    others = (other for other in calendar.seasons if other is not season)
    return Calendar((*others, replace(season, special_days=special_days)))


def _by_asset(dispatches: Sequence[LoggedDispatch]) -> dict[str, list[LoggedDispatch]]:
    groups = defaultdict(list)
    for dispatch in dispatches:
        groups[dispatch.asset].append(dispatch)
    return groups


def _offer(
    history: Sequence[LoggedDispatch], awards: Mapping[OperationalDay, Decimal], calendar: Calendar, window: Window
) -> tuple[Decimal, Decimal]:
    """Return a unit's MW and price for any window of a day on which it has a dispatch or an award.

    The MW are never 0, because a dispatch that ran into such a window would be ceased.
    """
    day = OperationalDay.containing(window.start)
    if not history:
        return awards.get(day, Decimal(0)), Decimal(0)
    latest = next((dispatch for dispatch in reversed(history) if dispatch.started < window.end), history[0])
    if not window.optional:
        return latest.mw if latest.started in window.span else awards.get(day, latest.mw), latest.price
    that_day = (dispatch for dispatch in history if dispatch.started in day.span)
    in_optional = (dispatch for dispatch in that_day if calendar.window_at(dispatch.started).optional)
    return next(in_optional, history[0]).mw, latest.price


def _infer_dynamics(history: Sequence[LoggedDispatch]) -> Dynamics:
    """Return dynamics that fit the log's Instruction…DateTime columns, and allow everything that happened."""
    rests = [(before.mw, (after.started - before.ceased) // SECOND) for before, after in pairwise(history)]
    fitted = [
        dispatch.mw * 60 / ((dispatch.at_zero - falls) // SECOND)
        for dispatch in history
        if dispatch.at_zero and dispatch.at_zero >= (falls := instruction_minute(dispatch.ceased)) + SECOND
    ]
    fastest_needed = max((mw * 60 / seconds for mw, seconds in rests), default=0)
    ramp = max(mode(fitted) if fitted else history[0].mw / _USUAL_RAMP_MINUTES, fastest_needed)
    ramp = Decimal(ramp).quantize(Decimal("0.0001"), ROUND_UP)
    delays = [(row.rises - instruction_minute(row.started)) // MINUTE for row in history if row.rises]
    ramp_minutes = math.ceil(history[0].mw / ramp)
    recoveries = [(seconds - math.ceil(mw * 60 / ramp)) // 60 for mw, seconds in rests]
    lengths = [(dispatch.ceased - dispatch.started) // MINUTE for dispatch in history]
    return Dynamics(
        response_time_min=Decimal(max(mode(delays or [0]), 0) + ramp_minutes),
        cease_time_min=Decimal(ramp_minutes),
        recovery_min=Decimal(min([_USUAL_MINUTES, *recoveries])),
        mnzt_min=Decimal(min(_USUAL_MINUTES, *lengths)),
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
    )
