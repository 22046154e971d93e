"""Declaring, and taking the confirmation (sections 3.5 and 3.6)."""

from dataclasses import replace

from asdp.decimals import format_decimal
from asdp.stor.rules.availability import SKEWED_FILE
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Confirmation, Validation
from asdp.time.span import MINUTE
from asdp.tools.conformance.case import CaseContext, CaseList, Phase
from asdp.tools.conformance.cases.refusals import Callback
from asdp.tools.conformance.dispatching import Blocked, Failed, declared_now

_NO_SUCH_CODE = "AS_Error77"
_BAD_REASON = "Invalid Reason in File or Window"

cases = CaseList()


async def _valid(trial: CaseContext) -> AvailabilityConfirmation:
    """The true confirmation again, for just one window."""
    true = (await trial.declaration()).judgement.confirmation
    return replace(true, windows=([each for each in true.windows if each.reason is None][-1],))


def _rejected(valid: AvailabilityConfirmation, reason: str) -> AvailabilityConfirmation:
    return replace(valid, windows=(), confirmation=Confirmation.REJECTED, reason=reason)


def _window_rejected(valid: AvailabilityConfirmation, reason: str) -> AvailabilityConfirmation:
    return replace(valid, windows=(replace(valid.windows[0], validation=Validation.INVALID, reason=reason),))


def _shifted(valid: AvailabilityConfirmation) -> AvailabilityConfirmation:
    window = valid.windows[0]
    return replace(valid, windows=(replace(window, start=window.start + 7 * MINUTE, end=window.end + 7 * MINUTE),))


CALLBACK = Callback("availability", AvailabilityConfirmation.service, "3.6", _valid)


@cases(
    "availability.declared",
    "3.5",
    Phase.DECLARING,
    given="The run begins",
    expected="Each contract declares MW and a price for the present window",
)
async def declared(trial: CaseContext) -> str:
    bench, seen = trial.bench, []
    try:
        for contract_id in bench.plan.contracts:
            seen.append(f"{contract_id} declared {format_decimal(await declared_now(bench, contract_id))} MW.")
            trial.evidence.append(bench.declared[contract_id][-1].heard)
    except Blocked as lacking:
        tries = [
            it for it in bench.heard if it.service == Availability.service and it.contract_id in (contract_id, None)
        ]
        trial.evidence.extend(tries[-1:])
        if tries and tries[-1].fault:
            raise Failed(f"{lacking} Its last Availability was refused: {tries[-1].fault}.") from None
        last = "".join(f" Its last Availability: {each.judgement.why}" for each in bench.declared[contract_id][-1:])
        raise Failed(f"{lacking}{last}") from None
    return " ".join(seen)


@cases(
    "availability.accepted", "3.6", Phase.DECLARING, given="The confirmation of your declaration", expected="HTTP 200"
)
async def accepted(trial: CaseContext) -> str:
    declaration = await trial.declaration()
    trial.evidence.append(declaration.heard)
    return trial.expect_200(declaration.confirming)


@cases(
    "availability.file-rejected",
    "3.6",
    Phase.NOTIFYING,
    given=f"A confirmation with no windows that rejects the file with {SKEWED_FILE}",
    expected="HTTP 200",
)
async def file_rejected(trial: CaseContext) -> str:
    return await trial.taken(_rejected(await _valid(trial), SKEWED_FILE))


@cases(
    "availability.window-rejected",
    "3.6",
    Phase.NOTIFYING,
    given="A confirmation that rejects a window with two codes, joined by a semicolon",
    expected="HTTP 200",
)
async def window_rejected(trial: CaseContext) -> str:
    return await trial.taken(_window_rejected(await _valid(trial), "AS_Error11;AS_Error30"))


cases += [
    *CALLBACK.required(1, "ServiceType", listed=True),
    *CALLBACK.required(2, "ContractID"),
    CALLBACK.unknown_contract(3),
    *CALLBACK.required(4, "StartDateTime", "EndDateTime"),
    *CALLBACK.required(5, "DateTimeStamp"),
    *CALLBACK.required(6, "Confirmation", listed=True),
    *CALLBACK.required(7, "Validation", listed=True),
    CALLBACK.changed(
        "unknown-window", 8, "for a window that you did not declare", _shifted, "Invalid StartDateTime and EndDateTime"
    ),
    CALLBACK.changed(
        "unlisted-FileReason",
        9,
        f"with the FileReason {_NO_SUCH_CODE}",
        lambda it: _rejected(it, _NO_SUCH_CODE),
        _BAD_REASON,
    ),
    CALLBACK.changed(
        "unlisted-WindowReason",
        9,
        f"with the WindowReason {_NO_SUCH_CODE}",
        lambda it: _window_rejected(it, _NO_SUCH_CODE),
        _BAD_REASON,
    ),
]
