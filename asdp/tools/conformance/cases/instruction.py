"""Dispatch and cease (sections 3.7 and 3.8)."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

from asdp.stor.dispatch.service import new_dui
from asdp.stor.rules.confirmation import SLA_BREACH
from asdp.stor.rules.messages import Action, Instruction, Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import HOUR, SECOND, floor_to
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, CaseList, ConformanceCase, Phase
from asdp.tools.conformance.cases.refusals import NEAR_ENOUGH, SKEWS, STRANGER, Callback, stamped
from asdp.tools.conformance.dispatching import Blocked, Failed, NormalDispatch, SentInstruction, UnitUnderTest

ACCEPTED = "HTTP 200, then a confirmation with ACCEPTED and the same DUI"

cases = CaseList()


async def _valid(trial: CaseContext) -> Instruction:
    """A STOP, so that a provider which wrongly obeys it starts nothing."""
    bench, head = trial.bench, trial.head
    mw = bench.offer(head["contract_id"], bench.now()).mw
    return Instruction(**head, dui=bench.orders.void_dui(), mw=mw, action=Action.STOP)


CALLBACK = Callback("instruction", Instruction.service, "3.7", _valid)


def _outcome(sent: SentInstruction) -> str:
    name, taken, answers = f"The {sent.message.action}", sent.issued.taken, sent.issued.answers
    if sent.said.status != 200:
        return f"{name} got {sent.said.summary}."
    if taken:
        code = f" with {taken.error_code}" if taken.response is Response.ERROR else ""
        return f"{name} was confirmed {taken.response}{code}."
    if answers:
        return f"{name}'s confirmation was refused: {answers[-1].fault}."
    return f"{name} got HTTP 200, and no confirmation within {format_duration(PARAMETERS.confirmation_limit)}."


def _expect(sent: SentInstruction, *responses: Response) -> str:
    if sent.said.status != 200 or sent.response not in responses:
        raise Failed(_outcome(sent))
    return _outcome(sent)


async def _cycle(trial: CaseContext) -> NormalDispatch:
    cycle = await trial.units.cycle()
    trial.evidence.extend(cycle.evidence)
    return cycle


def _both(cycle: NormalDispatch) -> Iterator[SentInstruction]:
    return (each for each in (cycle.start, cycle.stop) if each)


async def _started(unit: UnitUnderTest) -> None:
    if (start := await unit.start()).response is not Response.ACCEPTED:
        raise Blocked(f"The unit did not start. {_outcome(start)}")


@cases("instruction.start", "3.7", Phase.DISPATCHING, given="A START for the declared MW", expected=ACCEPTED)
async def start(trial: CaseContext) -> str:
    return _expect((await _cycle(trial)).start, Response.ACCEPTED)


@cases("instruction.stop", "3.7", Phase.DISPATCHING, given="A STOP once MNZT has passed", expected=ACCEPTED)
async def stop(trial: CaseContext) -> str:
    if (cycle := await _cycle(trial)).stop is None:
        raise Blocked(f"The unit did not start. {_outcome(cycle.start)}")
    return _expect(cycle.stop, Response.ACCEPTED)


@cases(
    "instruction.reply-in-time",
    "3.1",
    Phase.DISPATCHING,
    given="A START and its STOP",
    expected=f"A reply to each within {format_duration(PARAMETERS.instruction_deadline)}",
)
async def reply_in_time(trial: CaseContext) -> str:
    both = list(_both(await _cycle(trial)))
    for sent in both:
        if sent.said.status is None:
            raise Failed(_outcome(sent))
    return f"The slowest took {format_duration(max(each.said.elapsed for each in both))}."


@cases(
    "instruction.confirm-in-time",
    "3.8",
    Phase.DISPATCHING,
    given="A START and its STOP",
    expected=f"A confirmation of each within {format_duration(PARAMETERS.confirmation_limit)}",
)
async def confirm_in_time(trial: CaseContext) -> str:
    both = list(_both(await _cycle(trial)))
    for sent in both:
        if sent.response is None:
            late = all(each.fault and each.fault.message == SLA_BREACH for each in sent.issued.answers)
            raise (Failed if late and sent.said.status == 200 else Blocked)(_outcome(sent))
    return f"The slowest took {format_duration(max(each.issued.answers[0].at - each.said.at for each in both))}."


@cases(
    "instruction.confirmation-fields",
    "3.8",
    Phase.DISPATCHING,
    given="A START and its STOP",
    expected="No QDelta or QDeltaCost in a confirmation, and an ErrorCode only with ERROR",
)
async def confirmation_fields(trial: CaseContext) -> str:
    cycle = await _cycle(trial)
    if not (taken := [each.issued.taken for each in _both(cycle) if each.issued.taken]):
        raise Blocked(_outcome(cycle.start))
    for it in taken:
        fields = {"QDelta": it.q_delta, "QDeltaCost": it.q_delta_cost}
        unwanted = [name for name, value in fields.items() if value is not None]
        if unwanted := unwanted + ["ErrorCode"] * (it.error_code is not None and it.response is not Response.ERROR):
            raise Failed(f"The {it.action}'s confirmation has {' and '.join(unwanted)}.")
    return "They have only the fields that STOR uses."


@cases(
    "instruction.emergency-cease",
    "3.7",
    Phase.DISPATCHING,
    given="A STOP straight after the START, with E- before its DUI",
    expected="A confirmation that quotes the E-: ACCEPTED, or REJECTED if the unit must run out its MNZT",
)
async def emergency_cease(trial: CaseContext) -> str:
    async with trial.units.one(trial.evidence) as unit:
        await _started(unit)
        inside_mnzt = trial.bench.now() < unit.mnzt_end
        sent = await unit.stop(emergency=True)
        if sent.response is Response.REJECTED and not inside_mnzt:
            raise Failed(f"{_outcome(sent)} That is allowed only inside MNZT: give yours with --mnzt.")
        return _expect(sent, Response.ACCEPTED, Response.REJECTED)


@cases(
    "instruction.manual-cease",
    "3.7",
    Phase.DISPATCHING,
    given="A STOP straight after the START, as follows a telephone call or an emergency redeclaration",
    expected=ACCEPTED,
)
async def manual_cease(trial: CaseContext) -> str:
    async with trial.units.one(trial.evidence) as unit:
        await _started(unit)
        return _expect(await unit.stop(), Response.ACCEPTED)


@cases(
    "instruction.stop-without-volume",
    "3.7",
    Phase.DISPATCHING,
    given="A STOP with no VolumeRequested, which only a START must have",
    expected=ACCEPTED,
)
async def stop_without_volume(trial: CaseContext) -> str:
    async with trial.units.one(trial.evidence) as unit:
        await _started(unit)
        await unit.run_out_mnzt()
        return _expect(await unit.stop(mw=None), Response.ACCEPTED)


@cases(
    "instruction.scheduled",
    "3.7",
    Phase.DISPATCHING,
    given="A START with a ScheduledDateTime, which STOR does not use",
    expected=ACCEPTED,
)
async def scheduled(trial: CaseContext) -> str:
    async with trial.units.one(trial.evidence) as unit:
        return _expect(await unit.start(scheduled=floor_to(SECOND, trial.bench.now()) + HOUR), Response.ACCEPTED)


@cases(
    "instruction.near-stamp",
    "3.1",
    Phase.DISPATCHING,
    given=f"A START {stamped(-NEAR_ENOUGH)}, which is within the minute allowed",
    expected=ACCEPTED,
)
async def near_stamp(trial: CaseContext) -> str:
    async with trial.units.one(trial.evidence) as unit:
        return _expect(await unit.start(skew=-NEAR_ENOUGH), Response.ACCEPTED)


@cases(
    "instruction.unknown-DUI",
    "3.7",
    Phase.REFUSING,
    given="A STOP for a DUI that you never saw, as follows a START that was lost",
    expected="HTTP 200, whatever you then confirm",
)
async def unknown_dui(trial: CaseContext) -> str:
    """It is also the control for every wrong instruction that must be refused, which is such a STOP."""
    trial.bench.orders.issue(message := replace(await _valid(trial), dui=new_dui()), trial.bench.now())
    return await trial.taken(message)


def _error(
    name: str, item: int, given: str, *codes: str, beside: str = "", or_500: bool = False, **changes: Any
) -> ConformanceCase:
    """Any of `codes` will do. The code `beside` may come with it."""

    async def attempt(trial: CaseContext) -> str:
        async with trial.units.one(trial.evidence) as unit:
            sent = await unit.start(**changes)
            if or_500 and sent.said.status == 500:
                return _outcome(sent)
            seen, taken = _expect(sent, Response.ERROR), sent.issued.taken
            found = set((taken.error_code or "").split(";") if taken else ()) - {beside}
            if not found or not found <= set(codes):
                raise Failed(seen)
            return seen

    return ConformanceCase(
        id=f"instruction.{name}",
        section=f"3.7 ({item})",
        given=f"A START {given}",
        expected=f"HTTP 200, then a confirmation with ERROR and {' or '.join(codes)}" + "; or else HTTP 500" * or_500,
        phase=Phase.DISPATCHING,
        attempt=attempt,
        refused_by=Instruction.service if or_500 else None,
    )


cases += [
    *CALLBACK.required(1, "ServiceType", listed=True),
    *CALLBACK.required(2, "ContractID"),
    *CALLBACK.required(3, "DUI"),
    *CALLBACK.required(4, "Instruction", listed=True),
    *CALLBACK.required(5, "DateTimeStamp"),
    _error(
        "unknown-contract",
        6,
        "for a contract that is not yours",
        "DCS_Error1",
        beside="DCS_Error2",
        contract_id=STRANGER,
    ),
    _error("wrong-volume", 7, "for 1 MW less than you declared", "DCS_Error2", short_by=1),
    _error("no-volume", 7, "with no VolumeRequested", "DCS_Error2", "DCS_Error99", or_500=True, mw=None),
    *(_error(f"{name}-stamp", 8, stamped(skew), "DCS_Error3", skew=skew) for name, skew in SKEWS.items()),
    _error("VTarget", 9, "with a VTarget", "DCS_Error5", voltage_target=Decimal(400)),
    _error("DroopPercentage", 9, "with a DroopPercentage", "DCS_Error5", droop=Decimal(4)),
    _error("DeadBandPercentage", 9, "with a DeadBandPercentage", "DCS_Error5", dead_band=Decimal(1)),
    _error("blank-DUI", 10, "whose DUI is there but blank", "DCS_Error99", or_500=True, dui=""),
]
