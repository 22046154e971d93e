"""Work back from logged dispatches to contracts, windows and declarations that would allow them."""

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


def days_of(dispatches: Sequence[LoggedDispatch]) -> list[OperationalDay]:
    first, last = min(each.started for each in dispatches), max(each.ceased for each in dispatches)
    return list(OperationalDay.containing(first).through(OperationalDay.containing(last)))


def units(dispatches: Sequence[LoggedDispatch]) -> Iterator[tuple[Contract, OfferFunction]]:
    days = days_of(dispatches)
    for asset, own in _by_asset(dispatches).items():
        contract = Contract(
            id=asset,
            provider=own[0].party,
            service_type=ServiceType.STOR_OPT,
            start_date=days[0].date,
            end_date=days[-1].date,
            prequalified_mw=max(each.mw for each in own),
            dynamics=_dynamics(own),
            telephone="unknown",
            urls=NO_URLS,
        )
        yield contract, partial(_offer, own)


def seasons(dispatches: Sequence[LoggedDispatch]) -> Iterator[Season]:
    """The log does not give its day's windows. The built-in ones serve unless a unit's offers clash in them.

    Then that day is all firm windows, cut wherever a unit's offer changes.
    """
    for day in days_of(dispatches):
        cuts, clash = set(), False
        for own in _by_asset([each for each in dispatches if each.started in day.span]).values():
            windows = [Calendar().window_at(each.started) for each in own]
            clash |= len({each.mw for each, window in zip(own, windows, strict=True) if window.optional}) > 1
            for (before, after), (earlier, later) in zip(pairwise(own), pairwise(windows), strict=True):
                if (before.mw, before.price) != (after.mw, after.price):
                    cuts.add(floor_to(MINUTE, after.started))
                    clash |= earlier == later
        if clash:
            pattern = tuple(pairwise(to_local(edge).time() for edge in sorted({day.start, *cuts, day.end})))
            yield Season(name=str(day), start_date=day.date, end_date=day.date, working=pattern, non_working=pattern)


def _by_asset(dispatches: Sequence[LoggedDispatch]) -> dict[str, list[LoggedDispatch]]:
    found = defaultdict(list)
    for each in dispatches:
        found[each.asset].append(each)
    return found


def _offer(own: Sequence[LoggedDispatch], window: Window) -> tuple[Decimal, Decimal]:
    """Every window is declared, because a dispatch that ran into an undeclared one would be ceased there."""
    latest = next((each for each in reversed(own) if each.started < window.end), own[0])
    if not window.optional:
        return latest.mw, latest.price
    day = OperationalDay.containing(window.start)
    in_optional = (each for each in own if each.started in day.span and Calendar().window_at(each.started).optional)
    return next(in_optional, own[0]).mw, latest.price


def _dynamics(own: Sequence[LoggedDispatch]) -> Dynamics:
    """Fitted to the log's two Instruction…DateTime columns, and loose enough to allow everything that happened."""
    rests = [(before.mw, (after.started - before.ceased) // SECOND) for before, after in pairwise(own)]
    fitted = [
        each.mw * 60 / ((each.at_zero - falls) // SECOND)
        for each in own
        if each.at_zero and each.at_zero >= (falls := instruction_minute(each.ceased)) + SECOND
    ]
    fastest_needed = max((mw * 60 / seconds for mw, seconds in rests), default=0)
    ramp = max(mode(fitted) if fitted else own[0].mw / _USUAL_RAMP_MINUTES, fastest_needed)
    ramp = Decimal(ramp).quantize(Decimal("0.0001"), ROUND_UP)
    delays = [(each.rises - instruction_minute(each.started)) // MINUTE for each in own if each.rises]
    ramp_minutes = math.ceil(own[0].mw / ramp)
    return Dynamics(
        response_time_min=Decimal(max(mode(delays or [0]), 0) + ramp_minutes),
        cease_time_min=Decimal(ramp_minutes),
        recovery_min=Decimal(
            min([_USUAL_MINUTES, *((seconds - math.ceil(mw * 60 / ramp)) // 60 for mw, seconds in rests)])
        ),
        mnzt_min=Decimal(min(_USUAL_MINUTES, *((each.ceased - each.started) // MINUTE for each in own))),
        ramp_up_mw_per_min=ramp,
        ramp_down_mw_per_min=ramp,
    )
