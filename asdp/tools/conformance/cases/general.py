"""What holds for every message that a provider sends (sections 3.1 and 4)."""

from collections.abc import Callable
from itertools import takewhile

from asdp.core.soap.faults import INVALID_LOGIN
from asdp.stor.rules.messages import DispatchConfirmation, Response
from asdp.tools.conformance.calls import CallFromProvider
from asdp.tools.conformance.case import CaseContext, CaseList, Phase
from asdp.tools.conformance.dispatching import Blocked, Failed
from asdp.tools.conformance.mock_platform import is_repeat

_GIVEN = "Everything that you sent"

cases = CaseList()


async def _audit(trial: CaseContext, wrong: Callable[[CallFromProvider], object]) -> str:
    bench = trial.bench
    if not (heard := await bench.until(lambda: bench.heard, bench.opened + bench.plan.start_timeout)):
        raise Blocked("You sent nothing.")
    found = [each for each in heard if wrong(each)]
    trial.evidence.append((found or heard)[0])
    if found:
        raise Failed(
            f"{len(found)} of {len(heard)} messages are wrong. The first, {found[0].service}: {wrong(found[0])}."
        )
    return f"All {len(heard)} messages are right."


def _bad_login(heard: CallFromProvider) -> bool:
    return heard.fault is not None and heard.fault.message == INVALID_LOGIN


@cases("general.login", "4", Phase.AUDITING, given=_GIVEN, expected="Each has your username and password")
async def login(trial: CaseContext) -> str:
    return await _audit(trial, lambda it: _bad_login(it) and it.fault)


@cases("general.schema", "3.1", Phase.AUDITING, given=_GIVEN, expected="Each is SOAP 1.1, and passes its schema")
async def schema(trial: CaseContext) -> str:
    return await _audit(trial, lambda it: it.message is None and not _bad_login(it) and it.fault)


@cases("general.tidy", "3.1", Phase.AUDITING, given=_GIVEN, expected="No blank element, and no space round a value")
async def tidy(trial: CaseContext) -> str:
    return await _audit(trial, lambda it: it.untidy and f"blank or padded: {', '.join(it.untidy)}")


@cases(
    "general.confirmations",
    "3.8",
    Phase.AUDITING,
    given=_GIVEN,
    expected="No dispatch confirmation is refused, and none accepts an instruction that you had to refuse",
)
async def confirmations(trial: CaseContext) -> str:
    def wrong(heard: CallFromProvider) -> object:
        if not isinstance(message := heard.message, DispatchConfirmation):
            return None
        if message.dui in trial.bench.orders.void:
            return message.response is Response.ACCEPTED and "it accepts a STOP that was malformed or not from us"
        before = takewhile(lambda each: each is not heard, trial.bench.heard)
        return heard.fault and not any(is_repeat(message, it.message) for it in before if not it.fault) and heard.fault

    return await _audit(trial, wrong)
