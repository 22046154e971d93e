"""Every conformance case, in the specification's order."""

from asdp.tools.conformance.cases import availability, general, instruction, metering

CASES = (*general.cases, *availability.cases, *instruction.cases, *metering.cases, *general.login_cases)
