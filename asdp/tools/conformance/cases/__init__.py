"""Every case, in the specification's order."""

from asdp.tools.conformance.cases import availability, general, instruction, login, metering, notices

CASES = (
    *general.cases,
    *availability.cases,
    *instruction.cases,
    *metering.cases,
    *notices.cases,
    *login.cases,
)
