"""Cases for dispatching and ceasing (sections 3.7 and 3.8)."""

from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any

from asdp.stor.rules.confirmation import SLA_BREACH
from asdp.stor.rules.dispatch import new_dui
from asdp.stor.rules.messages import Action, Instruction, Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import HOUR, SECOND, floor_to
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, CaseList, ConformanceCase, Failed, Phase
from asdp.tools.conformance.cases import refusals
from asdp.tools.conformance.cases.refusals import ALLOWED_SKEW, SKEWS, UNKNOWN_CONTRACT, CallbackCases, describe_skew
from asdp.tools.conformance.dispatching import SentInstruction, UnitUnderTest
from asdp.tools.conformance.mock_platform import Blocked

_ACCEPTED = "HTTP 200, then a confirmation with ACCEPTED and the same DUI"

cases = CaseList()
_dispatch_case = partial(cases, section="3.7", phase=Phase.DISPATCHING, expected=_ACCEPTED)
_pair_case = partial(cases, phase=Phase.DISPATCHING, given="A START and its STOP")


async def _valid(context: CaseContext) -> Instruction:
    """Return a valid instruction to mutate. It is a STOP, so that a provider that wrongly obeys it starts nothing."""
    common = context.common_fields
    mw = context.platform.offer(common["contract_id"]).mw
    return Instruction(**common, dui=context.platform.instructions.new_invalid_dui(), mw=mw, action=Action.STOP)


CALLBACK = CallbackCases("instruction", Instruction.service, "3.7", _valid)


def describe(sent: SentInstruction) -> str:
    name = f"The {sent.message.action}"
    if sent.call.status != 200:
        return f"{name} got {sent.call.summary}."
    if confirmation := sent.issued.confirmation:
        code = f" with {confirmation.error_code}" if confirmation.response is Response.ERROR else ""
        return f"{name} was confirmed {confirmation.response}{code}."
    if calls := sent.issued.confirmation_calls:
        return f"{name}'s confirmation was refused: {calls[-1].fault}."
    return f"{name} got HTTP 200, and no confirmation within {format_duration(PARAMETERS.confirmation_limit)}."


def _expect(sent: SentInstruction, *responses: Response) -> str:
    if sent.call.status != 200 or sent.response not in responses:
        raise Failed(describe(sent))
    return describe(sent)


async def _start_unit(unit: UnitUnderTest) -> None:
    if (start := await unit.start()).response is not Response.ACCEPTED:
        raise Blocked(f"The unit did not start. {describe(start)}")


@_dispatch_case("instruction.start", given="A START for the declared MW")
async def start(context: CaseContext) -> str:
    return _expect((await context.normal_dispatch())[0], Response.ACCEPTED)


@_dispatch_case("instruction.stop", given="A STOP once MNZT has passed")
async def stop(context: CaseContext) -> str:
    start, *stops = await context.normal_dispatch()
    if not stops:
        raise Blocked(f"The unit did not start. {describe(start)}")
    return _expect(stops[0], Response.ACCEPTED)


@_pair_case(
    "instruction.reply-in-time",
    "3.1",
    expected=f"A reply to each within {format_duration(PARAMETERS.instruction_deadline)}",
)
async def reply_in_time(context: CaseContext) -> str:
    instructions = await context.normal_dispatch()
    for sent in instructions:
        if sent.call.status is None:
            raise Failed(describe(sent))
    return f"The slowest took {format_duration(max(sent.call.elapsed for sent in instructions))}."


@_pair_case(
    "instruction.confirm-in-time",
    "3.8",
    expected=f"A confirmation of each within {format_duration(PARAMETERS.confirmation_limit)}",
)
async def confirm_in_time(context: CaseContext) -> str:
    instructions = await context.normal_dispatch()
    for sent in instructions:
        if sent.response is None:
            late = all(call.fault and call.fault.message == SLA_BREACH for call in sent.issued.confirmation_calls)
            raise (Failed if late and sent.call.status == 200 else Blocked)(describe(sent))
    slowest = max(sent.issued.confirmation_calls[0].at - sent.call.at for sent in instructions)
    return f"The slowest took {format_duration(slowest)}."


@_pair_case(
    "instruction.confirmation-fields",
    "3.8",
    expected="No QDelta or QDeltaCost in a confirmation, and an ErrorCode only with ERROR",
)
async def confirmation_fields(context: CaseContext) -> str:
    instructions = await context.normal_dispatch()
    confirmations = [sent.issued.confirmation for sent in instructions if sent.issued.confirmation]
    if not confirmations:
        raise Blocked(describe(instructions[0]))
    for confirmation in confirmations:
        fields: dict[str, object] = {"QDelta": confirmation.q_delta, "QDeltaCost": confirmation.q_delta_cost}
        if confirmation.response is not Response.ERROR:
            fields["ErrorCode"] = confirmation.error_code
        if unwanted := [name for name, value in fields.items() if value is not None]:
            raise Failed(f"The {confirmation.action}'s confirmation has {' and '.join(unwanted)}.")
    return "They have only the fields that STOR uses."


@_dispatch_case(
    "instruction.emergency-cease",
    given="A STOP straight after the START, with E- before its DUI",
    expected="A confirmation that quotes the E-: ACCEPTED, or REJECTED if the unit must run out its MNZT",
)
async def emergency_cease(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        await _start_unit(unit)
        inside_mnzt = context.platform.now() < unit.mnzt_end
        sent = await unit.stop(emergency=True)
        if sent.response is Response.REJECTED and not inside_mnzt:
            raise Failed(f"{describe(sent)} That is allowed only inside MNZT: give yours with --mnzt.")
        return _expect(sent, Response.ACCEPTED, Response.REJECTED)


@_dispatch_case(
    "instruction.manual-cease",
    given="A STOP straight after the START, as follows a telephone call or an emergency redeclaration",
)
async def manual_cease(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        await _start_unit(unit)
        return _expect(await unit.stop(), Response.ACCEPTED)


@_dispatch_case("instruction.stop-without-volume", given="A STOP with no VolumeRequested, which only a START must have")
async def stop_without_volume(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        await _start_unit(unit)
        await unit.wait_out_mnzt()
        return _expect(await unit.stop(mw=None), Response.ACCEPTED)


@_dispatch_case(
    "instruction.repeated-stop",
    given="A STOP that you have accepted, sent again as when your reply is lost",
    expected="HTTP 200, and no confirmation but ACCEPTED",
)
async def repeated_stop(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        await _start_unit(unit)
        await unit.wait_out_mnzt()
        if (first := await unit.stop()).response is not Response.ACCEPTED:
            raise Blocked(f"The unit did not stop. {describe(first)}")
        call, answers = await unit.repeat(first)
        seen = context.expect_200(call)
        if refused := [answer.fault for answer in answers if answer.fault]:
            raise Failed(f"The second STOP's confirmation was refused: {refused[0]}.")
        return f"{seen} It was {'' if answers else 'not '}confirmed again."


@_dispatch_case("instruction.scheduled", given="A START with a ScheduledDateTime, which STOR does not use")
async def scheduled(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        return _expect(await unit.start(scheduled=floor_to(SECOND, context.platform.now()) + HOUR), Response.ACCEPTED)


@_dispatch_case("instruction.near-stamp", section="3.1", given=f"A START {refusals.NEAR_STAMP}")
async def near_stamp(context: CaseContext) -> str:
    async with context.units.borrow(context.evidence) as unit:
        return _expect(await unit.start(skew=-ALLOWED_SKEW), Response.ACCEPTED)


@cases(
    "instruction.unknown-DUI",
    "3.7",
    Phase.REFUSING,
    given="A STOP for a DUI that you never saw, as follows a START that was lost",
    expected="HTTP 200, whatever you then confirm",
)
async def unknown_dui(context: CaseContext) -> str:
    """This case is also the control for the instructions that must be refused, which are all such STOPs."""
    message = replace(await _valid(context), dui=new_dui())
    context.platform.instructions.issue(message, context.platform.now())
    return await context.send_valid(message)


def _error_case(
    name: str, item: int, given: str, *codes: str, also_allowed: str = "", or_500: bool = False, **changes: Any
) -> ConformanceCase:
    """Return a case whose START must be confirmed as ERROR, with any of `codes` and perhaps with `also_allowed`."""

    async def attempt(context: CaseContext) -> str:
        async with context.units.borrow(context.evidence) as unit:
            sent = await unit.start(**changes)
            if or_500 and sent.call.status == 500:
                return describe(sent)
            seen = _expect(sent, Response.ERROR)
            confirmation = sent.issued.confirmation
            given_codes = set((confirmation.error_code or "").split(";") if confirmation else ()) - {also_allowed}
            if not given_codes or not given_codes <= set(codes):
                raise Failed(seen)
            return seen

    alternative = "; or else HTTP 500" if or_500 else ""
    expected = f"HTTP 200, then a confirmation with ERROR and {' or '.join(codes)}{alternative}"
    refused_by = Instruction.service if or_500 else None
    return ConformanceCase(
        f"instruction.{name}", f"3.7 ({item})", Phase.DISPATCHING, f"A START {given}", expected, attempt, refused_by
    )


cases += [
    *CALLBACK.required(1, "ServiceType", listed=True),
    *CALLBACK.required(2, "ContractID"),
    *CALLBACK.required(3, "DUI"),
    *CALLBACK.required(4, "Instruction", listed=True),
    *CALLBACK.required(5, "DateTimeStamp"),
    _error_case(
        "unknown-contract",
        6,
        "for a contract that is not yours",
        "DCS_Error1",
        also_allowed="DCS_Error2",
        contract_id=UNKNOWN_CONTRACT,
    ),
    _error_case("wrong-volume", 7, "for 1 MW less than you declared", "DCS_Error2", short_by=1),
    _error_case("no-volume", 7, "with no VolumeRequested", "DCS_Error2", "DCS_Error99", or_500=True, mw=None),
    *(_error_case(f"{name}-stamp", 8, describe_skew(skew), "DCS_Error3", skew=skew) for name, skew in SKEWS.items()),
    _error_case("VTarget", 9, "with a VTarget", "DCS_Error5", voltage_target=Decimal(400)),
    _error_case("DroopPercentage", 9, "with a DroopPercentage", "DCS_Error5", droop=Decimal(4)),
    _error_case("DeadBandPercentage", 9, "with a DeadBandPercentage", "DCS_Error5", dead_band=Decimal(1)),
    _error_case("blank-DUI", 10, "whose DUI is there but blank", "DCS_Error99", or_500=True, dui=""),
]
