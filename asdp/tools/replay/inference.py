"""Infer the contracts, windows and declarations that would allow a log's dispatches."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import ROUND_UP, Decimal
from functools import partial
from itertools import pairwise
from statistics import mode

from asdp.stor.rules.calendar import Calendar, Season, Window
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.dispatch import instruction_minute
from asdp.stor.rules.messages import ServiceType
from asdp.time.days import OperationalDay, to_local
from asdp.time.span import MINUTE, SECOND, floor_to
from asdp.tools.replay.neso_log import LoggedDispatch
from asdp.tools.simulator.unit import OfferFunction

_USUAL_MINUTES = 20
_USUAL_RAMP_MINUTES = 5


def operational_days(dispatches: Sequence[LoggedDispatch]) -> list[OperationalDay]:
    first = min(dispatch.started for dispatch in dispatches)
    last = max(dispatch.ceased for dispatch in dispatches)
    return list(OperationalDay.containing(first).through(OperationalDay.containing(last)))


def infer_units(dispatches: Sequence[LoggedDispatch]) -> Iterator[tuple[Contract, OfferFunction]]:
    """Yield a contract and an offer for each asset in the log."""
    days = operational_days(dispatches)
    for asset, history in _by_asset(dispatches).items():
        contract = Contract(
            id=asset,
            provider=history[0].party,
            service_type=ServiceType.STOR_OPT,
            start_date=days[0].date,
            end_date=days[-1].date,
            prequalified_mw=max(dispatch.mw for dispatch in history),
            dynamics=_infer_dynamics(history),
            telephone="unknown",
            urls=NO_URLS,
        )
        yield contract, partial(_offer, history)


def infer_seasons(dispatches: Sequence[LoggedDispatch]) -> Iterator[Season]:
    """Yield a one-day season for each day on which the built-in windows cannot hold the logged offers.

    The log does not give its windows. Such a season is all firm windows, cut wherever a unit's offer changes.
    """
    for day in operational_days(dispatches):
        cuts = set()
        clash = False
        for history in _by_asset([dispatch for dispatch in dispatches if dispatch.started in day.span]).values():
            windows = [Calendar().window_at(dispatch.started) for dispatch in history]
            optional_mw = {dispatch.mw for dispatch, window in zip(history, windows, strict=True) if window.optional}
            clash |= len(optional_mw) > 1
            for (before, after), (earlier, later) in zip(pairwise(history), pairwise(windows), strict=True):
                if (before.mw, before.price) != (after.mw, after.price):
                    cuts.add(floor_to(MINUTE, after.started))
                    clash |= earlier == later
        if clash:
            pattern = tuple(pairwise(to_local(edge).time() for edge in sorted({day.start, *cuts, day.end})))
            yield Season(name=str(day), start_date=day.date, end_date=day.date, working=pattern, non_working=pattern)


def _by_asset(dispatches: Sequence[LoggedDispatch]) -> dict[str, list[LoggedDispatch]]:
    groups = defaultdict(list)
    for dispatch in dispatches:
        groups[dispatch.asset].append(dispatch)
    return groups


def _offer(history: Sequence[LoggedDispatch], window: Window) -> tuple[Decimal, Decimal]:
    """Return a unit's MW and price for any window. A dispatch that ran into an undeclared one would be ceased."""
    latest = next((dispatch for dispatch in reversed(history) if dispatch.started < window.end), history[0])
    if not window.optional:
        return latest.mw, latest.price
    day = OperationalDay.containing(window.start)
    that_day = (dispatch for dispatch in history if dispatch.started in day.span)
    in_optional = (dispatch for dispatch in that_day if Calendar().window_at(dispatch.started).optional)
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
