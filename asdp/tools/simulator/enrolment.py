"""A planned fleet's contracts, and the platform's record of them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from asdp.core.errors import Forbidden, Invalid, Problem
from asdp.stor.contracts.schemas import ContractBody
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.messages import format_decimal
from asdp.time.days import OperationalDay
from asdp.tools.simulator.link import Link
from asdp.tools.simulator.plan import Plan, PlannedUnit

_TERM_DAYS = 730


async def registered(link: Link) -> dict[str, Contract] | None:
    """Return the platform's contracts, or None if there is no staff token to read them with."""
    if not link.has_token:
        return None
    try:
        listed = await link.call("GET", "contracts")
    except Forbidden:
        return None
    return {each["id"]: ContractBody.model_validate(each).contract(each["id"]) for each in listed}


def contract_for(unit: PlannedUnit, known: Contract | None, today: OperationalDay, *, renew: bool) -> Contract:
    """One that the platform has keeps its term, which `renew` stretches over the next two years."""
    start, end = today.date, (today + _TERM_DAYS).date
    if known and renew:
        return unit.contract(min(start, known.start_date), max(end, known.end_date))
    return unit.contract(known.start_date, known.end_date) if known else unit.contract(start, end)


async def register(link: Link, plan: Plan, contracts: list[Contract], known: Mapping[str, Contract]) -> None:
    """Create or replace the plan's providers and contracts, on a sandbox, unless a contract is another provider's."""
    if not link.sandbox:
        raise Invalid(
            "--register is for sandboxes. This platform is live, and it would replace real passwords and terms"
        )
    for contract in contracts:
        if (holder := known.get(contract.id, contract).provider) != contract.provider:
            raise Invalid(f"the platform's contract {contract.id} belongs to {holder}: give the unit another id")
    for name, logins in plan.providers.items():
        callback = {"callback_username": logins.callback.username, "callback_password": logins.callback.password}
        await _put(link, "provider", name, {"password": logins.login.password, **callback})
    for contract in contracts:
        if contract != known.get(contract.id):
            await _put(link, "contract", contract.id, ContractBody.of(contract).model_dump(mode="json"))


def mismatches(contract: Contract, known: Contract | None) -> Iterator[str]:
    """What would keep the unit from working."""
    if known is None:
        yield "the platform has no such contract. --register creates it"
        return
    if known.provider != contract.provider:
        yield f"the platform has it under the provider {known.provider}"
    if known.prequalified_mw < contract.prequalified_mw:
        yield f"the platform has prequalified only {format_decimal(known.prequalified_mw)} MW"
    if not all(f"{url}/".startswith(f"{contract.urls.instruction}/") for url in asdict(known.urls).values()):
        yield "the platform has other callback URLs for it. --register sets them"


async def _put(link: Link, what: str, name: str, body: object) -> None:
    try:
        await link.call("PUT", f"{what}s", name, body=body)
    except Problem as problem:
        raise type(problem)(f"the {what} {name} could not be registered: {problem}") from None
