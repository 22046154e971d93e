"""Cases for a confirmation that does not get through.

Section 3.8 takes a START as rejected unless its confirmation comes within 120 s, so the provider must send it again.
"""

from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.text import format_duration
from asdp.tools.conformance.case import CaseContext, ConformanceCase, Failed, Phase
from asdp.tools.conformance.cases.instruction import describe
from asdp.tools.conformance.mock_platform import Blocked, Loss

_LIMIT = format_duration(PARAMETERS.confirmation_limit)


def _case(name: str, loss: Loss) -> ConformanceCase:
    async def attempt(context: CaseContext) -> str:
        async with context.units.borrow(context.evidence) as unit:
            sent = await unit.start(loss=loss)
            if not (lost := sent.issued.lost_call):
                raise Blocked(describe(sent))
            if sent.response:
                return f"It was sent again after {format_duration(sent.issued.confirmation_calls[0].at - lost.at)}."
            if sent.issued.confirmation_calls:
                raise Failed(describe(sent))
            raise Failed(f"The START's confirmation got {loss}, and was not sent again.")

    given = f"A START whose confirmation gets {loss}"
    expected = f"The confirmation is sent again, within {_LIMIT} of the START"
    return ConformanceCase(f"resend.{name}", "3.8", Phase.DISPATCHING, given, expected, attempt)


cases = [_case("after-503", Loss.UNAVAILABLE), _case("after-no-reply", Loss.NO_REPLY)]
