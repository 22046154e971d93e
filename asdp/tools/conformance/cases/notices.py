"""The NACK (section 3.10) and the settlement confirmation (section 3.12)."""

from collections.abc import Callable
from dataclasses import replace

from asdp.stor.rules.findings import INVALID_ERROR_CODE
from asdp.stor.rules.messages import Confirmation, Message, RealtimeMeteringNack, SettlementMeteringConfirmation
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import NACK_CODE
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE
from asdp.tools.conformance.case import CaseContext, ConformanceCase, Phase
from asdp.tools.conformance.cases.refusals import NEAR_ENOUGH, Callback, stamped

_NO_SUCH_CODE = "RTM_Error77"


async def _nack(trial: CaseContext) -> RealtimeMeteringNack:
    now = (head := trial.head)["stamp"]
    return RealtimeMeteringNack(**head, start=now - PARAMETERS.heartbeat_limit, end=now, error_code=NACK_CODE)


async def _filed(trial: CaseContext) -> SettlementMeteringConfirmation:
    day = OperationalDay.containing((head := trial.head)["stamp"]) - 1
    return SettlementMeteringConfirmation(
        **head, start=day.start, end=day.end - MINUTE, confirmation=Confirmation.ACCEPTED
    )


NACK = Callback("nack", RealtimeMeteringNack.service, "3.10", _nack)
SETTLEMENT = Callback("settlement", SettlementMeteringConfirmation.service, "3.12", _filed)


def _taken(
    callback: Callback, name: str, given: str, change: Callable[..., Message] = lambda it: it
) -> ConformanceCase:
    async def attempt(trial: CaseContext) -> str:
        return await trial.taken(change(await callback.valid(trial)))

    return ConformanceCase(
        id=f"{callback.group}.{name}",
        section=callback.section,
        given=f"{callback.service} {given}",
        expected="HTTP 200",
        phase=Phase.NOTIFYING,
        attempt=attempt,
    )


def _near_stamp(callback: Callback) -> ConformanceCase:
    given = f"{stamped(-NEAR_ENOUGH)}, which is within the minute allowed"
    return _taken(callback, "near-stamp", given, lambda it: replace(it, stamp=it.stamp - NEAR_ENOUGH))


cases = [
    _taken(NACK, "accepted", f"with {NACK_CODE}"),
    _near_stamp(NACK),
    *NACK.required(1, "ServiceType", listed=True),
    *NACK.required(2, "ContractID"),
    NACK.unknown_contract(3),
    *NACK.required(4, "StartDateTime", "EndDateTime"),
    NACK.changed(
        "unlisted-ErrorCode",
        5,
        f"with {_NO_SUCH_CODE}",
        lambda it: replace(it, error_code=_NO_SUCH_CODE),
        INVALID_ERROR_CODE,
    ),
    *NACK.required(6, "DateTimeStamp"),
    *NACK.skewed(7),
    _taken(SETTLEMENT, "accepted", "that accepts yesterday's file"),
    _taken(
        SETTLEMENT,
        "rejected",
        "that rejects yesterday's file, with two Reasons",
        lambda it: replace(it, confirmation=Confirmation.REJECTED, reasons=("SS_Error6", "SS_Error7")),
    ),
    _near_stamp(SETTLEMENT),
    *SETTLEMENT.required(1, "ServiceType", listed=True),
    *SETTLEMENT.required(2, "ContractID"),
    SETTLEMENT.unknown_contract(3),
    *SETTLEMENT.required(4, "Confirmation", listed=True),
    *SETTLEMENT.required(5, "DateTimeStamp"),
    *SETTLEMENT.skewed(6),
]
