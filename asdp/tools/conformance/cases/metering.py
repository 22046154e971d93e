"""Real-time metering (section 3.9), which is watched from the run's start to its end."""

from collections.abc import Iterator
from itertools import pairwise

from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import RealtimeMetering
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import ReadingCase, off_the_grid, reading_rule
from asdp.time.span import floor_to
from asdp.time.text import format_duration
from asdp.tools.conformance.calls import CallFromProvider
from asdp.tools.conformance.case import CaseContext, CaseList, Phase
from asdp.tools.conformance.dispatching import Blocked, Failed
from asdp.tools.conformance.plan import contract_for

ENOUGH = 3
"""Ticks of each contract."""

_STEP = PARAMETERS.reading_interval
_GIVEN = "Your readings, throughout the run"

Readings = list[tuple[CallFromProvider, RealtimeMetering]]

cases = CaseList()


def _readings(trial: CaseContext, contract_id: str | None = None) -> Readings:
    found = ((each, each.message) for each in trial.bench.heard if contract_id in (None, each.contract_id))
    return [(heard, message) for heard, message in found if isinstance(message, RealtimeMetering)]


async def _watch(trial: CaseContext) -> Readings:
    bench = trial.bench

    def enough() -> bool:
        own = (_readings(trial, each) for each in bench.plan.contracts)
        return all(len({floor_to(_STEP, it.time) for _, it in each}) >= ENOUGH for each in own)

    if not enough():
        bench.tell(f"Waiting for {ENOUGH} readings from each contract, {format_duration(_STEP)} apart.")
    await bench.until(enough, bench.now() + (ENOUGH + 1) * _STEP)
    return _readings(trial)


async def _some(trial: CaseContext) -> Readings:
    if not (readings := await _watch(trial)):
        raise Blocked("No reading came.")
    return readings


def _verdict(trial: CaseContext, readings: Readings, wrong: list[tuple[CallFromProvider, str]]) -> str:
    trial.evidence.append(wrong[0][0] if wrong else readings[0][0])
    if wrong:
        raise Failed(f"{len(wrong)} of {len(readings)} are wrong. The first: {wrong[0][1]}.")
    return f"All {len(readings)} are right."


def _findings(readings: Readings, *, grid: bool) -> Iterator[tuple[CallFromProvider, str]]:
    for heard, message in readings:
        case = ReadingCase(message, contract_for(message, heard.at).term, heard.at)
        found: list[Finding] = [it for it in reading_rule.findings(case) if (it.why == off_the_grid(case)) == grid]
        yield from ((heard, str(each)) for each in found[:1])


@cases(
    "metering.every-15-s",
    "3.9",
    Phase.AUDITING,
    given=_GIVEN,
    expected=f"One for each contract every {format_duration(_STEP)}, with none missed",
)
async def every_tick(trial: CaseContext) -> str:
    await _watch(trial)
    bench, count = trial.bench, 0
    for contract_id in bench.plan.contracts:
        if not (readings := _readings(trial, contract_id)):
            refused = [it for it in bench.heard if it.service == RealtimeMetering.service and it.message is None][-1:]
            trial.evidence.extend(refused)
            raise Failed(f"{contract_id} sent none that could be read." + "".join(f" {it.fault}." for it in refused))
        ticks = sorted({floor_to(_STEP, message.time): heard for heard, message in readings}.items())
        began = min((each.heard.at for each in bench.declared[contract_id]), default=None)
        if began and (silence := readings[0][0].at - began) > PARAMETERS.heartbeat_limit:
            trial.evidence.append(readings[0][0])
            raise Failed(
                f"{contract_id} sent none for {format_duration(silence)} after it declared, which earns a NACK."
            )
        for (before, earlier), (after, later) in pairwise(ticks):
            if after - before > _STEP:
                trial.evidence.extend((earlier, later))
                raise Failed(f"{contract_id} sent none between {before:%H:%M:%S}Z and {after:%H:%M:%S}Z.")
        trial.evidence.append(last := readings[-1][0])
        if len(ticks) < ENOUGH or bench.now() - last.at > 2 * _STEP:
            raise Failed(f"{contract_id} sent none for a time later than {ticks[-1][0]:%H:%M:%S}Z.")
        count += len(ticks)
    return f"{count} came, with none missed."


@cases(
    "metering.on-the-grid",
    "3.9 (8)",
    Phase.AUDITING,
    given=_GIVEN,
    expected="Each is for 0, 15, 30 or 45 s past the minute",
)
async def on_the_grid(trial: CaseContext) -> str:
    readings = await _some(trial)
    return _verdict(trial, readings, list(_findings(readings, grid=True)))


@cases(
    "metering.current",
    "3.9 (7, 10)",
    Phase.AUDITING,
    given=_GIVEN,
    expected=f"Each is stamped within {format_duration(PARAMETERS.max_skew)} of now, "
    f"and within {format_duration(PARAMETERS.max_reading_age)} of its own time",
)
async def current(trial: CaseContext) -> str:
    readings = await _some(trial)
    return _verdict(trial, readings, list(_findings(readings, grid=False)))


@cases("metering.fields", "3.9", Phase.AUDITING, given=_GIVEN, expected="None has AvailableHeadroom")
async def fields(trial: CaseContext) -> str:
    readings = await _some(trial)
    return _verdict(
        trial, readings, [(heard, "it has AvailableHeadroom") for heard, it in readings if it.headroom is not None]
    )
