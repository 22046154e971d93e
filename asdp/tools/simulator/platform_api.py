"""What a simulation does with an API token: it follows the platform's clock and seasons, and registers contracts."""

import asyncio
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, AsyncExitStack, nullcontext
from dataclasses import asdict
from functools import partial
from typing import Any

from requests import Response, Session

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
from asdp.tools.api_client import ApiClient, new_session
from asdp.tools.simulator.fleet_file import FleetPlan, PlannedUnit

_TIMEOUT_S = 30
_CLOCK_TIMEOUT_S = 5
_SEASONS_EVERY_S = 30
_TERM_DAYS = 730


class _SimulatorClient(ApiClient):
    """The API client for a long run. It keeps its connections and, like the SOAP client, trusts SSL_CERT_FILE."""

    _CA_ADVICE = "name its CA in SSL_CERT_FILE"

    def __init__(self, url: str, token: str) -> None:
        super().__init__(url, token)
        self.session = new_session(network.shared_client_context())
        self.session.trust_env = False  # No proxy, and no REQUESTS_CA_BUNDLE.

    def not_asdp_error(self) -> Problem:
        return Problem(f"{super().not_asdp_error()}, or unset ASDP_TOKEN")

    def no_reply_error(self, *, may_have_acted: bool) -> Problem:
        return Busy(f"No answer came from {self.url}")

    def _open_session(self) -> AbstractContextManager[Session]:
        return nullcontext(self.session)

    def _check_reply(self, response: Response, *, download: bool) -> None:
        if response.status_code >= 500 or response.status_code == 429:
            raise Busy(f"{self.url} answered HTTP {response.status_code}")
        if response.is_redirect:
            raise self.not_asdp_error()
        super()._check_reply(response, download=download)


class PlatformFollower(AsyncExitStack):
    """A copy of the platform's clock and calendar. It starts with the real clock and the built-in seasons."""

    def __init__(self, url: str, token: str | None) -> None:
        super().__init__()
        self.clock = Clock()
        self.calendar = Calendar()
        self.sandbox = False
        self.jumping = False
        """True while a sandbox's clock is being moved."""
        self.has_token = token is not None
        self._api = None if token is None else _SimulatorClient(url, token)
        if self._api:
            self.callback(self._api.session.close)
        self._lock = asyncio.Lock()
        self._last_read_s = self._seasons_due_s = 0.0

    async def follow(self) -> None:
        """Read the platform's clock. Callers that wait together share one request, never older than their call."""
        called_s = time.monotonic()
        async with self._lock:
            if self._api is None or self._last_read_s > called_s:
                return
            self._last_read_s = time.monotonic()
            self.jumping = False
            try:
                await self._read_clock_and_seasons()
            except (KeyError, TypeError, ValueError):
                raise self._api.not_asdp_error() from None

    async def call(self, method: str, *path: str, body: object = None, timeout_s: float = _TIMEOUT_S) -> Any:
        """Call the API, which needs a token. Raise `Busy` unless the whole reply has come within `timeout_s`."""
        assert self._api
        request = partial(self._api.call, method, *path, body=body, timeout_s=timeout_s)
        try:
            async with asyncio.timeout(timeout_s):  # The timeout of `requests` applies only to each read.
                return await _in_daemon_thread(request)
        except TimeoutError:
            raise self._api.no_reply_error(may_have_acted=method != "GET") from None

    async def _read_clock_and_seasons(self) -> None:
        reply = await self.call("GET", "clock", timeout_s=_CLOCK_TIMEOUT_S)
        now, speed, self.sandbox = parse_time(reply["now"]), reply["speed"], reply["sandbox"]
        difference = abs(now - self.clock.now())
        self.jumping = speed == 0 and difference > PARAMETERS.max_skew
        # A running clock is left to run. Otherwise the time that a reply takes would move it back and forth.
        if not (speed == self.clock.speed == 1 and difference < SECOND):
            self.clock.setting = ClockSetting(now, real_now(), speed)
        if time.monotonic() >= self._seasons_due_s:
            records = await self.call("GET", "seasons")
            seasons = (SeasonBody.model_validate(record).to_season(record["name"]) for record in records)
            self.calendar = Calendar(tuple(seasons))
            self._seasons_due_s = time.monotonic() + _SEASONS_EVERY_S


async def _in_daemon_thread(function: Callable[[], Any]) -> Any:
    """Run a blocking call. In a pool, which Python waits for on exit, an unanswered call would delay Ctrl-C."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


async def list_contracts(platform: PlatformFollower) -> dict[str, Contract] | None:
    """Return the platform's contracts, or None if there is no staff token to read them with."""
    if not platform.has_token:
        return None
    try:
        records = await platform.call("GET", "contracts")
    except Forbidden:
        return None
    return {record["id"]: ContractBody.model_validate(record).to_contract(record["id"]) for record in records}


def contract_for(unit: PlannedUnit, known: Contract | None, today: OperationalDay, *, renew: bool) -> Contract:
    """Return a unit's contract. One that the platform has keeps its term, which `renew` extends to two years ahead."""
    start, end = today.date, (today + _TERM_DAYS).date
    if known and renew:
        return unit.contract(min(start, known.start_date), max(end, known.end_date))
    return unit.contract(known.start_date, known.end_date) if known else unit.contract(start, end)


async def register(
    platform: PlatformFollower, plan: FleetPlan, contracts: list[Contract], known: Mapping[str, Contract]
) -> None:
    """Create or replace the plan's providers and contracts, on a sandbox, unless a contract is another provider's."""
    if not platform.sandbox:
        why = "This platform is live, and it would replace real passwords and terms"
        raise Invalid(f"--register is for sandboxes. {why}")
    for contract in contracts:
        if (owner := known.get(contract.id, contract).provider) != contract.provider:
            raise Invalid(f"the platform's contract {contract.id} belongs to {owner}: give the unit another id")
    for name, logins in plan.providers.items():
        callback = {"callback_username": logins.callback.username, "callback_password": logins.callback.password}
        await _put(platform, "provider", name, {"password": logins.login.password, **callback})
    for contract in contracts:
        if contract != known.get(contract.id):
            await _put(platform, "contract", contract.id, ContractBody.from_contract(contract).model_dump(mode="json"))


def find_mismatches(contract: Contract, known: Contract | None) -> Iterator[str]:
    """Yield each difference from the platform's contract that would keep the unit from working."""
    if known is None:
        yield "the platform has no such contract. --register creates it"
        return
    if known.provider != contract.provider:
        yield f"the platform has it under the provider {known.provider}"
    if known.prequalified_mw < contract.prequalified_mw:
        yield f"the platform has prequalified only {format_decimal(known.prequalified_mw)} MW"
    if not all(f"{url}/".startswith(f"{contract.urls.instruction}/") for url in asdict(known.urls).values()):
        yield "the platform has other callback URLs for it. --register sets them"


async def _put(platform: PlatformFollower, what: str, name: str, body: object) -> None:
    try:
        await platform.call("PUT", f"{what}s", name, body=body)
    except Problem as problem:
        problem.args = (f"the {what} {name} could not be registered: {problem}",)
        raise
