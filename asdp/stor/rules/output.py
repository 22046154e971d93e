"""What a unit's meter should show, and what is wrong when it does not."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.stor.rules.dispatch import Dispatch, State
from asdp.stor.rules.terms import TERMS
from asdp.stor.rules.troubles import Trouble

_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC)


class Expectation(NamedTuple):
    since: datetime | None
    """The first reading that it applies to. None while an instruction is unanswered, when anything may be right."""
    mw: Decimal = Decimal(0)
    baseline_mw: Decimal = Decimal(0)


AT_REST = Expectation(_ALWAYS)


def expectation(dispatch: Dispatch) -> Expectation:
    lag = TERMS.reading_interval  # A reading is the mean of the time before it.
    if dispatch.state is State.RUNNING:
        at_power = dispatch.started + dispatch.dynamics.time_to_reach(dispatch.mw)
        return Expectation(at_power + lag, dispatch.mw, dispatch.baseline_mw)
    if dispatch.ceased and not dispatch.active:
        return Expectation(dispatch.ceased + dispatch.dynamics.time_to_leave(dispatch.mw) + lag)
    return Expectation(None) if dispatch.active else AT_REST


def astray(expected: Expectation, *, time: datetime, mw: Decimal, already: str | None) -> Trouble | None:
    """A unit that is astray must come back within half the tolerance, so that one on the edge raises one alarm."""
    if expected.since is None or time < expected.since:
        return None
    if expected.mw:
        trouble, gap = Trouble.UNDER_DELIVERY, expected.baseline_mw + expected.mw - mw
        tolerance = expected.mw * TERMS.delivery_tolerance
    else:
        trouble, gap, tolerance = Trouble.UNINSTRUCTED_OUTPUT, mw, TERMS.idle_tolerance_mw
    return trouble if gap > (tolerance / 2 if already == trouble else tolerance) else None
