"""Cases that cover every message: its form (section 3.1), and the logins in both directions (section 4)."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

from asdp.core.soap.envelope import Element
from asdp.core.soap.faults import INVALID_LOGIN
from asdp.stor.rules.messages import DispatchConfirmation, Message, Response
from asdp.tools.conformance.calls import CallFromProvider
from asdp.tools.conformance.case import CaseContext, CaseList, Failed, Phase
from asdp.tools.conformance.cases import availability, instruction, metering
from asdp.tools.conformance.mock_platform import Blocked, is_repeat

cases = CaseList()
_case = partial(cases, phase=Phase.AUDITING, given="Everything that you sent")


async def _audit(context: CaseContext, problem_of: Callable[[CallFromProvider], object]) -> str:
    """Fail if `problem_of` returns something true for any of the provider's calls. That is then its description."""
    platform = context.platform
    calls = await platform.wait_for(lambda: platform.received, platform.started_at + platform.plan.start_timeout)
    if not calls:
        raise Blocked("You sent nothing.")
    wrong = [call for call in calls if problem_of(call)]
    context.evidence.append((wrong or calls)[0])
    if wrong:
        first = f"{wrong[0].service}: {problem_of(wrong[0])}"
        raise Failed(f"{len(wrong)} of {len(calls)} messages are wrong. The first, {first}.")
    return f"All {len(calls)} messages are right."


def _bad_login(call: CallFromProvider) -> bool:
    return call.fault is not None and call.fault.message == INVALID_LOGIN


@_case("general.login", "4", expected="Each has your username and password")
async def check_login(context: CaseContext) -> str:
    return await _audit(context, lambda call: _bad_login(call) and call.fault)


@_case("general.schema", "3.1", expected="Each is SOAP 1.1, and passes its schema")
async def schema(context: CaseContext) -> str:
    return await _audit(context, lambda call: call.message is None and not _bad_login(call) and call.fault)


@_case("general.tidy", "3.1", expected="No blank element, and no space round a value")
async def tidy(context: CaseContext) -> str:
    return await _audit(
        context, lambda call: call.untidy_fields and "blank or padded: " + ", ".join(call.untidy_fields)
    )


@_case(
    "general.confirmations",
    "3.8",
    expected="No dispatch confirmation is refused, and none accepts an instruction that you had to refuse",
)
async def confirmations(context: CaseContext) -> str:
    def problem_of(call: CallFromProvider) -> object:
        if not isinstance(message := call.message, DispatchConfirmation):
            return None
        if message.dui in context.platform.instructions.invalid_duis:
            return message.response is Response.ACCEPTED and "it accepts a STOP that was malformed or not from us"
        if not call.fault:
            return None
        before = takewhile(lambda other: other is not call, context.platform.received)
        repeated = any(is_repeat(message, other.message) for other in before if not other.fault)
        return None if repeated else call.fault

    return await _audit(context, problem_of)


def _wrong_password(context: CaseContext, message: Message) -> Element:
    login = replace(context.platform.plan.callback_login, password=secrets.token_hex())
    return context.platform.caller.write(message, login)


def _wrong_username(context: CaseContext, message: Message) -> Element:
    login = replace(context.platform.plan.callback_login, username="no-such-user")
    return context.platform.caller.write(message, login)


def _no_header(context: CaseContext, message: Message) -> Element:
    envelope = context.platform.caller.write(message)
    for header in envelope.findall("{*}Header"):
        envelope.remove(header)
    return envelope


login_cases = [
    replace(callback, group="login").refusal(f"{callback.group}-{name}", "4", given, mutate)
    for callback in (availability.CALLBACK, instruction.CALLBACK, metering.NACK, metering.SETTLEMENT)
    for name, given, mutate in (
        ("wrong-password", "with the wrong password", _wrong_password),
        ("wrong-username", "with the wrong username", _wrong_username),
        ("none", "with no security header", _no_header),
    )
]
