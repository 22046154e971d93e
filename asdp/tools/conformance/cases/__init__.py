"""Every conformance case, in the specification's order."""

from asdp.tools.conformance.cases import availability, delivery, filing, general, instruction, metering, resending

CASES = (
    *general.cases,
    *availability.cases,
    *instruction.cases,
    *resending.cases,
    *delivery.cases,
    *metering.cases,
    *filing.cases,
    *general.login_cases,
)
