"""Cases for real-time metering (section 3.9), its NACK (3.10) and the settlement confirmation (3.12)."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise

from asdp.stor.rules.findings import INVALID_ERROR_CODE
from asdp.stor.rules.messages import (
    Confirmation,
    RealtimeMetering,
    RealtimeMeteringNack,
    SettlementMeteringConfirmation,
)
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import NACK_CODE, ReadingCase, off_the_grid, reading_rule
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND, floor_to
from asdp.time.text import format_duration
from asdp.tools.conformance.calls import CallFromProvider
from asdp.tools.conformance.case import CaseContext, CaseList, Failed, Phase
from asdp.tools.conformance.cases.refusals import CallbackCases
from asdp.tools.conformance.mock_platform import Blocked
from asdp.tools.conformance.plan import contract_for

_TICKS_NEEDED = 3  # From each contract.
_INTERVAL = PARAMETERS.reading_interval
_INTERVAL_TEXT = format_duration(_INTERVAL)
_BAD_CODE = "RTM_Error77"

cases = CaseList()
_case = partial(cases, phase=Phase.AUDITING, given="Your readings, throughout the run")


def _readings(context: CaseContext, contract_id: str | None = None) -> list[tuple[CallFromProvider, RealtimeMetering]]:
    calls = (call for call in context.platform.received if contract_id in (None, call.contract_id))
    return [(call, call.message) for call in calls if isinstance(call.message, RealtimeMetering)]


async def _wait_for_readings(context: CaseContext) -> None:
    platform = context.platform

    def enough() -> bool:
        by_contract = (_readings(context, contract_id) for contract_id in platform.plan.contracts)
        ticks = ({floor_to(_INTERVAL, message.time) for _, message in readings} for readings in by_contract)
        return all(len(seen) >= _TICKS_NEEDED for seen in ticks)

    if not enough():
        platform.announce(f"Waiting for {_TICKS_NEEDED} readings from each contract, {_INTERVAL_TEXT} apart.")
    await platform.wait_for(enough, platform.now() + (_TICKS_NEEDED + 1) * _INTERVAL)


async def _audit(context: CaseContext, error_of: Callable[[RealtimeMetering, datetime], str | None]) -> str:
    """Fail if `error_of`, given a reading and the time that it came, describes an error in any reading."""
    await _wait_for_readings(context)
    if not (readings := _readings(context)):
        raise Blocked("No reading came.")
    wrong = [(call, error) for call, message in readings if (error := error_of(message, call.at))]
    context.evidence.append(wrong[0][0] if wrong else readings[0][0])
    if wrong:
        raise Failed(f"{len(wrong)} of {len(readings)} are wrong. The first: {wrong[0][1]}.")
    return f"All {len(readings)} are right."


def _first_error(reading: RealtimeMetering, at: datetime, *, grid: bool) -> str | None:
    """Return a reading's first error: only that of being off the 15 s grid, or only the others."""
    case = ReadingCase(reading, contract_for(reading, at).term, at)
    findings = (finding for finding in reading_rule.findings(case) if (finding.why == off_the_grid(case)) == grid)
    return next(map(str, findings), None)


@_case("metering.every-15-s", "3.9", expected=f"One for each contract every {_INTERVAL_TEXT}, with none missed")
async def every_tick(context: CaseContext) -> str:
    await _wait_for_readings(context)
    count = sum(_count_unbroken_ticks(context, contract_id) for contract_id in context.platform.plan.contracts)
    return f"{count} came, with none missed."


def _count_unbroken_ticks(context: CaseContext, contract_id: str) -> int:
    """Return how many ticks a contract has metered. Raise `Failed` if it has missed any."""
    platform = context.platform
    readings = _readings(context, contract_id)
    if not readings:
        calls = (call for call in platform.received if call.service == RealtimeMetering.service)
        refused = [call for call in calls if call.message is None][-1:]
        context.evidence.extend(refused)
        raise Failed(f"{contract_id} sent none that could be read." + "".join(f" {call.fault}." for call in refused))
    first, last = readings[0][0], readings[-1][0]
    declared_at = min((declaration.call.at for declaration in platform.declarations[contract_id]), default=None)
    if declared_at and first.at - declared_at > PARAMETERS.heartbeat_limit:
        context.evidence.append(first)
        silence = format_duration(first.at - declared_at)
        raise Failed(f"{contract_id} sent none for {silence} after it declared, which earns a NACK.")
    ticks = sorted({floor_to(_INTERVAL, message.time): call for call, message in readings}.items())
    for (before, earlier), (after, later) in pairwise(ticks):
        if after - before > _INTERVAL:
            context.evidence.extend((earlier, later))
            raise Failed(f"{contract_id} sent none between {before:%H:%M:%S}Z and {after:%H:%M:%S}Z.")
    context.evidence.append(last)
    if len(ticks) < _TICKS_NEEDED or platform.now() - last.at > 2 * _INTERVAL:
        raise Failed(f"{contract_id} sent none for a time later than {ticks[-1][0]:%H:%M:%S}Z.")
    return len(ticks)


@_case("metering.on-the-grid", "3.9 (8)", expected="Each is for 0, 15, 30 or 45 s past the minute")
async def on_the_grid(context: CaseContext) -> str:
    return await _audit(context, partial(_first_error, grid=True))


@_case(
    "metering.current",
    "3.9 (7, 10)",
    expected=f"Each is stamped within {format_duration(PARAMETERS.max_skew)} of now, "
    f"and within {format_duration(PARAMETERS.max_reading_age)} of its own time",
)
async def current(context: CaseContext) -> str:
    return await _audit(context, partial(_first_error, grid=False))


@_case(
    "metering.prompt",
    "3.9",
    expected=f"Each arrives within {format_duration(PARAMETERS.max_reading_delay)} of its DateTimeStamp",
)
async def prompt(context: CaseContext) -> str:
    def error_of(reading: RealtimeMetering, at: datetime) -> str | None:
        delay = at - reading.stamp - context.platform.clock_lag
        late = delay > PARAMETERS.max_reading_delay + SECOND  # A stamp may leave out its fraction of a second.
        return f"it took {format_duration(delay)} longer than your quickest message" if late else None

    return await _audit(context, error_of)


@_case("metering.fields", "3.9", expected="None has AvailableHeadroom")
async def fields(context: CaseContext) -> str:
    return await _audit(context, lambda reading, _: None if reading.headroom is None else "it has AvailableHeadroom")


async def _nack(context: CaseContext) -> RealtimeMeteringNack:
    common = context.common_fields
    now = common["stamp"]
    return RealtimeMeteringNack(**common, start=now - PARAMETERS.heartbeat_limit, end=now, error_code=NACK_CODE)


async def _settlement_confirmation(context: CaseContext) -> SettlementMeteringConfirmation:
    common = context.common_fields
    day = OperationalDay.containing(common["stamp"]) - 1
    return SettlementMeteringConfirmation(
        **common, start=day.start, end=day.end - MINUTE, confirmation=Confirmation.ACCEPTED
    )


NACK = CallbackCases("nack", RealtimeMeteringNack.service, "3.10", _nack)
SETTLEMENT = CallbackCases("settlement", SettlementMeteringConfirmation.service, "3.12", _settlement_confirmation)


cases += [
    NACK.accepted("accepted", f"{NACK.service} with {NACK_CODE}"),
    NACK.near_stamp(),
    *NACK.required(1, "ServiceType", listed=True),
    *NACK.required(2, "ContractID"),
    NACK.unknown_contract(3),
    *NACK.required(4, "StartDateTime", "EndDateTime"),
    NACK.changed(
        "unlisted-ErrorCode", 5, f"with {_BAD_CODE}", partial(replace, error_code=_BAD_CODE), INVALID_ERROR_CODE
    ),
    *NACK.required(6, "DateTimeStamp"),
    *NACK.skewed(7),
    SETTLEMENT.accepted("accepted", f"{SETTLEMENT.service} that accepts yesterday's file"),
    SETTLEMENT.accepted(
        "rejected",
        f"{SETTLEMENT.service} that rejects yesterday's file, with two Reasons",
        partial(replace, confirmation=Confirmation.REJECTED, reasons=("SS_Error6", "SS_Error7")),
    ),
    SETTLEMENT.near_stamp(),
    *SETTLEMENT.required(1, "ServiceType", listed=True),
    *SETTLEMENT.required(2, "ContractID"),
    SETTLEMENT.unknown_contract(3),
    *SETTLEMENT.required(4, "Confirmation", listed=True),
    *SETTLEMENT.required(5, "DateTimeStamp"),
    *SETTLEMENT.skewed(6),
]
