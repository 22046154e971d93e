"""What a token adds to a simulation: the platform's clock, its seasons and its register."""

import asyncio
import time
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack
from dataclasses import asdict
from typing import Any
from urllib.parse import quote

import aiohttp

from asdp.core.clock import Clock, ClockSetting, real_now
from asdp.core.errors import Busy, Forbidden, Invalid, Problem
from asdp.core.web import network
from asdp.decimals import format_decimal
from asdp.stor.calendar.schemas import SeasonBody
from asdp.stor.contracts.schemas import ContractBody
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import SECOND
from asdp.time.text import parse_time
from asdp.tools.simulator.fleet_file import FleetPlan, PlannedUnit

_REPLY_S = 30
_CLOCK_REPLY_S = 5
_SEASONS_EVERY_S = 30


class PlatformFollower(AsyncExitStack):
    """Until it has followed the platform, it has the real clock and the built-in calendar."""

    def __init__(self, url: str, token: str | None) -> None:
        super().__init__()
        self.clock, self.calendar, self.sandbox, self.has_token = Clock(), Calendar(), False, token is not None
        self.jumping = False
        self._url, self._token = url, token
        self._session: aiohttp.ClientSession | None = None
        self._following, self._asked_s, self._seasons_due_s = asyncio.Lock(), 0.0, 0.0

    async def follow(self) -> None:
        """Callers that wait together share one look, which is never older than their call."""
        called_s = time.monotonic()
        async with self._following:
            if not self.has_token or self._asked_s > called_s:
                return
            self._asked_s, self.jumping = time.monotonic(), False
            try:
                await self._look()
            except (KeyError, TypeError, ValueError):
                raise self._not_asdp() from None

    async def call(self, method: str, *path: str, body: object = None, within_s: float = _REPLY_S) -> Any:
        """Raises Busy if the platform is away."""
        address = "/".join((self._url, "api/v1", *(quote(part, safe="") for part in path)))
        session = self._session or await self._open()
        try:
            async with (
                asyncio.timeout(within_s),
                session.request(method, address, json=body, allow_redirects=False) as response,
            ):
                if response.status >= 500 or response.status == 429:
                    raise Busy(f"{self._url} answered HTTP {response.status}")
                if response.content_type == "application/problem+json":
                    raise (Forbidden if response.status == 403 else Problem)((await response.json())["detail"])
                if response.status != 200:
                    raise self._not_asdp()
                return await response.json()
        except aiohttp.ClientConnectorCertificateError:  # It is a ValueError too.
            raise Problem(f"the certificate of {self._url} is not trusted: name its CA in SSL_CERT_FILE") from None
        except (aiohttp.ContentTypeError, KeyError, TypeError, ValueError):
            raise self._not_asdp() from None
        except (aiohttp.ClientError, OSError):
            raise Busy(f"No answer came from {self._url}") from None

    async def _open(self) -> aiohttp.ClientSession:
        connector = aiohttp.TCPConnector(ssl=network.shared_client_context())
        self._session = aiohttp.ClientSession(connector=connector, headers={"Authorization": f"Bearer {self._token}"})
        return await self.enter_async_context(self._session)

    async def _look(self) -> None:
        shown = await self.call("GET", "clock", within_s=_CLOCK_REPLY_S)
        now, speed, self.sandbox = parse_time(shown["now"]), shown["speed"], shown["sandbox"]
        self.jumping = speed == 0 and abs(now - self.clock.now()) > PARAMETERS.max_skew
        # A running clock is left to run, or the time that a reply takes would jog it back and forth.
        if not (speed == self.clock.speed == 1 and abs(now - self.clock.now()) < SECOND):
            self.clock.setting = ClockSetting(now, real_now(), speed)
        if time.monotonic() >= self._seasons_due_s:
            seasons = await self.call("GET", "seasons")
            self.calendar = Calendar(tuple(SeasonBody.model_validate(each).to_season(each["name"]) for each in seasons))
            self._seasons_due_s = time.monotonic() + _SEASONS_EVERY_S

    def _not_asdp(self) -> Problem:
        return Problem(f"{self._url} answered, but not as asdp does: check ASDP_URL, or unset ASDP_TOKEN")


_TERM_DAYS = 730


async def registered(link: PlatformFollower) -> dict[str, Contract] | None:
    """Return the platform's contracts, or None if there is no staff token to read them with."""
    if not link.has_token:
        return None
    try:
        listed = await link.call("GET", "contracts")
    except Forbidden:
        return None
    return {each["id"]: ContractBody.model_validate(each).to_contract(each["id"]) for each in listed}


def contract_for(unit: PlannedUnit, known: Contract | None, today: OperationalDay, *, renew: bool) -> Contract:
    """One that the platform has keeps its term, which `renew` stretches over the next two years."""
    start, end = today.date, (today + _TERM_DAYS).date
    if known and renew:
        return unit.contract(min(start, known.start_date), max(end, known.end_date))
    return unit.contract(known.start_date, known.end_date) if known else unit.contract(start, end)


async def register(
    link: PlatformFollower, plan: FleetPlan, contracts: list[Contract], known: Mapping[str, Contract]
) -> None:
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
            await _put(link, "contract", contract.id, ContractBody.from_contract(contract).model_dump(mode="json"))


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


async def _put(link: PlatformFollower, what: str, name: str, body: object) -> None:
    try:
        await link.call("PUT", f"{what}s", name, body=body)
    except Problem as problem:
        raise type(problem)(f"the {what} {name} could not be registered: {problem}") from None
