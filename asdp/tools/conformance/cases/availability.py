"""Cases for declaring availability, and for receiving its confirmation (sections 3.5 and 3.6)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from asdp.decimals import format_decimal
from asdp.stor.rules.availability import SKEWED_FILE
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Confirmation, Validation
from asdp.time.span import MINUTE
from asdp.tools.conformance.case import CaseContext, CaseList, Failed, Phase
from asdp.tools.conformance.cases.refusals import CallbackCases
from asdp.tools.conformance.mock_platform import Blocked

_BAD_CODE = "AS_Error77"
_BAD_WINDOW = "Invalid StartDateTime and EndDateTime"
_BAD_REASON = "Invalid Reason in File or Window"

cases = CaseList()
_case = partial(cases, phase=Phase.DECLARING)


async def _valid(context: CaseContext) -> AvailabilityConfirmation:
    """Return the real confirmation again, cut down to one window."""
    actual = (await context.declaration()).result.confirmation
    return replace(actual, windows=([window for window in actual.windows if window.reason is None][-1],))


def _reject(reason: str) -> Callable[..., AvailabilityConfirmation]:
    return partial(replace, windows=(), confirmation=Confirmation.REJECTED, reason=reason)


def _reject_window(reason: str) -> Callable[..., AvailabilityConfirmation]:
    invalid = partial(replace, validation=Validation.INVALID, reason=reason)
    return lambda valid: replace(valid, windows=(invalid(valid.windows[0]),))


def _shift_window(valid: AvailabilityConfirmation) -> AvailabilityConfirmation:
    window = valid.windows[0]
    return replace(valid, windows=(replace(window, start=window.start + 7 * MINUTE, end=window.end + 7 * MINUTE),))


CALLBACK = CallbackCases("availability", AvailabilityConfirmation.service, "3.6", _valid)


@_case(
    "availability.declared",
    "3.5",
    given="The run begins",
    expected="Each contract declares MW and a price for the present window",
)
async def declared(context: CaseContext) -> str:
    seen = []
    for contract_id in context.platform.plan.contracts:
        try:
            mw = await context.platform.wait_for_offer(contract_id)
        except Blocked as missing:
            raise Failed(f"{missing}{_describe_last_attempt(context, contract_id)}") from None
        seen.append(f"{contract_id} declared {format_decimal(mw)} MW.")
        context.evidence.append(context.platform.declarations[contract_id][-1].call)
    return " ".join(seen)


def _describe_last_attempt(context: CaseContext, contract_id: str) -> str:
    calls = (call for call in context.platform.received if call.service == Availability.service)
    attempts = [call for call in calls if call.contract_id in (contract_id, None)]
    context.evidence.extend(attempts[-1:])
    if attempts and attempts[-1].fault:
        return f" Its last Availability was refused: {attempts[-1].fault}."
    declarations = context.platform.declarations[contract_id]
    return f" Its last Availability: {declarations[-1].result.why}" if declarations else ""


@_case("availability.accepted", "3.6", given="The confirmation of your declaration", expected="HTTP 200")
async def accepted(context: CaseContext) -> str:
    declaration = await context.declaration()
    context.evidence.append(declaration.call)
    return context.expect_200(declaration.confirmation_call)


cases += [
    CALLBACK.accepted(
        "file-rejected",
        f"A confirmation with no windows that rejects the file with {SKEWED_FILE}",
        _reject(SKEWED_FILE),
    ),
    CALLBACK.accepted(
        "window-rejected",
        "A confirmation that rejects a window with two codes, joined by a semicolon",
        _reject_window("AS_Error11;AS_Error30"),
    ),
    *CALLBACK.required(1, "ServiceType", listed=True),
    *CALLBACK.required(2, "ContractID"),
    CALLBACK.unknown_contract(3),
    *CALLBACK.required(4, "StartDateTime", "EndDateTime"),
    *CALLBACK.required(5, "DateTimeStamp"),
    *CALLBACK.required(6, "Confirmation", listed=True),
    *CALLBACK.required(7, "Validation", listed=True),
    CALLBACK.changed("unknown-window", 8, "for a window that you did not declare", _shift_window, _BAD_WINDOW),
    CALLBACK.changed("unlisted-FileReason", 9, f"with the FileReason {_BAD_CODE}", _reject(_BAD_CODE), _BAD_REASON),
    CALLBACK.changed(
        "unlisted-WindowReason", 9, f"with the WindowReason {_BAD_CODE}", _reject_window(_BAD_CODE), _BAD_REASON
    ),
]
