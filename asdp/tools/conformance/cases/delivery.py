"""Cases for the MW that a unit meters while it is dispatched (sections 2 and 3.9)."""

from datetime import datetime
from functools import partial

from asdp.decimals import format_decimal
from asdp.stor.rules.messages import Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND, floor_to
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, CaseList, Failed, Phase
from asdp.tools.conformance.cases.instruction import describe
from asdp.tools.conformance.delivery import Delivery
from asdp.tools.conformance.mock_platform import Blocked, Reading

_AT_POWER = f"{format_decimal(100 - PARAMETERS.delivery_tolerance * 100)}% or more of the MW"
_MAX_REPEAT = format_duration(PARAMETERS.max_repeat)

cases = CaseList()
_case = partial(cases, section="2", phase=Phase.DELIVERING)


async def _follow_dispatch(context: CaseContext) -> Delivery:
    start, *_ = await context.units.normal_dispatch(context.evidence, follow_readings=True)
    if start.response is not Response.ACCEPTED:
        raise Blocked(f"The unit did not start. {describe(start)}")
    if not (delivery := context.units.delivery):
        raise Blocked("No valid reading came before the START.")
    context.evidence.append(delivery.baseline.call)
    return delivery


def _blocked(delivery: Delivery) -> Blocked:
    """Return why the readings were followed no further."""
    if delivery.missing:
        return Blocked(f"No valid reading came for {delivery.missing:%H:%M:%S}Z.")
    if not delivery.reached:
        return Blocked("The unit did not reach its MW.")
    return Blocked("The unit did not accept its STOP.")


async def held_delivery(context: CaseContext) -> Delivery:
    """Return the dispatch's readings. Raise `Blocked` unless they have a whole minute at power."""
    delivery = await _follow_dispatch(context)
    if delivery.reached and delivery.shortfall:
        raise Blocked("The unit did not hold its MW.")
    if not (delivery.at_power and delivery.held.length):
        raise _blocked(delivery)
    return delivery


def _show(context: CaseContext, delivery: Delivery, reading: Reading, instruction: str, sent: datetime) -> str:
    """Describe a reading, and keep it as evidence."""
    context.evidence.append(reading.call)
    mw, asked, before = map(format_decimal, (reading.mw, delivery.dispatch.mw, delivery.baseline.mw))
    after = format_duration(reading.time - floor_to(SECOND, sent))
    return (
        f"It metered {before} MW, was asked for {asked} MW more, and metered {mw} MW {after} after the {instruction}."
    )


@_case(
    "delivery.response-time",
    given="A START for the declared MW",
    expected=f"The readings rise by {_AT_POWER}, within the response time",
)
async def response_time(context: CaseContext) -> str:
    delivery = await _follow_dispatch(context)
    if not (reading := delivery.reached or delivery.shortfall):
        raise _blocked(delivery)
    seen = _show(context, delivery, reading, "START", delivery.dispatch.started)
    if not delivery.reached:
        allowed = format_duration(context.platform.plan.response_time)
        raise Failed(f"{seen} The response time is {allowed}: give yours with --response-time.")
    return seen


@_case(
    "delivery.held",
    given="No STOP until MNZT, and a whole minute at power, have passed",
    expected=f"The readings stay at {_AT_POWER}",
)
async def held(context: CaseContext) -> str:
    delivery = await _follow_dispatch(context)
    if delivery.reached and delivery.shortfall:
        seen = _show(context, delivery, delivery.shortfall, "START", delivery.dispatch.started)
        raise Failed(f"{seen} It had been at power at {delivery.reached.time:%H:%M:%S}Z.")
    if not delivery.at_power or (delivery.missing and not delivery.dispatch.ceased):
        raise _blocked(delivery)
    context.evidence.append(delivery.at_power[-1].call)
    return f"{len(delivery.at_power)} readings in a row were at power."


@_case(
    "delivery.cease-time",
    given="A STOP while the unit is at power",
    expected=f"The readings fall to within {PARAMETERS.idle_tolerance_mw} MW of where they began, in the cease time",
)
async def cease_time(context: CaseContext) -> str:
    delivery = await _follow_dispatch(context)
    if not (delivery.dispatch.ceased and (reading := delivery.down or delivery.overrun)):
        raise _blocked(delivery)
    seen = _show(context, delivery, reading, "STOP", delivery.dispatch.ceased)
    if delivery.overrun:
        allowed = format_duration(context.platform.plan.cease_time)
        raise Failed(f"{seen} The cease time is {allowed}: give yours with --cease-time.")
    return seen


@_case(
    "delivery.fresh-readings",
    section="3.9",
    given="Your readings while the unit ramps up and down",
    expected=f"No value is repeated for over {_MAX_REPEAT}",
)
async def fresh_readings(context: CaseContext) -> str:
    delivery = await _follow_dispatch(context)
    if not delivery.reached:
        raise _blocked(delivery)
    for reading in delivery.ramping:
        if delivery.unchanged_for(reading) >= PARAMETERS.max_repeat:
            context.evidence.append(reading.call)
            repeated = f"{format_decimal(reading.mw)} MW, as it had for {_MAX_REPEAT}"
            raise Failed(f"Part way along a ramp, at {reading.time:%H:%M:%S}Z, it still metered {repeated}.")
    return f"Readings on a ramp: {len(delivery.ramping)}. None was repeated for too long."
