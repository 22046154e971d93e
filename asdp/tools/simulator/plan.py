"""A fleet's file with its names resolved: who logs in, which units there are, and what goes wrong when."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import ROUND_UP, Decimal

from pydantic import TypeAdapter, ValidationError

from asdp.core.auth.names import MAX_LENGTH
from asdp.provider import Login, Window
from asdp.stor.contracts.schemas import Line
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.time.span import NEVER, Span
from asdp.tools.simulator.fleet_file import MAX_UNITS, FaultEntry, FleetFile, ProviderEntry, UnitEntry
from asdp.tools.simulator.mishaps import Episode, Mishap

_LINE = TypeAdapter[str](Line)


@dataclass(frozen=True, slots=True)
class Logins:
    login: Login
    callback: Login


@dataclass(frozen=True, slots=True)
class PlannedUnit:
    id: str
    provider: str
    entry: UnitEntry

    def offer(self, _: Window) -> tuple[Decimal, Decimal]:
        return Decimal(self.entry.mw), self.entry.price

    def contract(self, start_date: date, end_date: date) -> Contract:
        entry = self.entry
        return Contract(
            id=self.id,
            provider=self.provider,
            service_type=entry.service_type,
            start_date=start_date,
            end_date=end_date,
            prequalified_mw=Decimal(entry.mw),
            dynamics=Dynamics(
                response_time_min=entry.response_time_min,
                cease_time_min=entry.cease_time_min,
                recovery_min=entry.recovery_min,
                mnzt_min=entry.mnzt_min,
                ramp_up_mw_per_min=entry.ramp_up_mw_per_min or _rate(entry.mw, entry.response_time_min),
                ramp_down_mw_per_min=entry.ramp_down_mw_per_min or _rate(entry.mw, entry.cease_time_min),
            ),
            telephone=entry.telephone,
            urls=NO_URLS,
        )


@dataclass(frozen=True, slots=True)
class PlannedFault:
    contract_ids: list[str]
    entry: FaultEntry

    def episode(self, *, start: datetime, first_window: datetime) -> Episode:
        entry = self.entry
        begins = (start if entry.since == "start" else first_window) + entry.after
        usual = Episode(entry.kind, Span(begins, begins + entry.lasts if entry.lasts else NEVER))
        return replace(
            usual, length=entry.by or usual.length, share=usual.share if entry.share is None else float(entry.share)
        )


@dataclass(frozen=True, slots=True)
class Plan:
    providers: dict[str, Logins]
    units: list[PlannedUnit]
    faults: list[PlannedFault]


def plan_of(file: FleetFile, environment: Mapping[str, str]) -> Plan:
    """A ValueError names the entry and its key."""
    plan, named = Plan({}, [], []), dict[str, list[str]]()
    for number, provider in enumerate(file.provider, 1):
        with _within("provider", number):
            if provider.name in plan.providers:
                raise ValueError(f"name: {provider.name} is given twice")
            plan.providers[provider.name] = Logins(
                Login(provider.name, _password(provider, "password", environment)),
                Login(provider.callback_username, _password(provider, "callback_password", environment)),
            )
    for number, unit in enumerate(file.unit, 1):
        with _within("unit", number):
            ids = [f"{unit.id}-{each + 1}" for each in range(unit.count)] if unit.count else [unit.id]
            if twice := next((each for each in (unit.id, *ids) if each in named), None):
                raise ValueError(f"id: {twice} is given twice")
            if len(ids[-1]) > MAX_LENGTH:
                raise ValueError(f"id: with its number it has over {MAX_LENGTH} characters")
            if len(plan.units) + len(ids) > MAX_UNITS:
                raise ValueError(f"count: a fleet has at most {MAX_UNITS:,} units")
            named |= {each: [each] for each in ids} | {unit.id: ids}
            plan.units.extend(PlannedUnit(each, _provider(unit, plan), unit) for each in ids)
    for number, fault in enumerate(file.fault, 1):
        with _within("fault", number):
            if fault.unit not in named:
                raise ValueError(f"unit: the file has no unit {fault.unit}")
            _check(fault)
            plan.faults.append(PlannedFault(named[fault.unit], fault))
    return plan


@contextmanager
def _within(table: str, number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"[[{table}]] {number}, {error}") from None


def _password(provider: ProviderEntry, key: str, environment: Mapping[str, str]) -> str:
    """The variable is never named, in case a password was put in place of its name."""
    given, variable = getattr(provider, key), getattr(provider, f"{key}_env")
    if bool(given) == bool(variable):
        raise ValueError(f"{key}: give either {key} or {key}_env")
    if not (password := given or environment.get(variable)):
        raise ValueError(f"{key}_env: the environment variable that it names is not set")
    try:
        return _LINE.validate_python(password)
    except ValidationError:
        rule = "at most 256 characters, no control character, and no space before or after it"
        raise ValueError(f"{key}_env: a password has {rule}") from None


def _provider(unit: UnitEntry, plan: Plan) -> str:
    if unit.provider is None and len(plan.providers) > 1:
        raise ValueError("provider: it is missing, and the file has more than one")
    if unit.provider and unit.provider not in plan.providers:
        raise ValueError(f"provider: the file has no provider {unit.provider}")
    return unit.provider or next(iter(plan.providers))


def _check(fault: FaultEntry) -> None:
    zero = timedelta(0)
    if fault.after < zero:
        raise ValueError("after: it cannot be negative")
    if fault.lasts is not None and fault.lasts <= zero:
        raise ValueError("lasts: it must be more than 0. Left out, the fault never ends")
    if fault.by is not None and fault.kind not in (Mishap.CONFIRM_LATE, Mishap.DRIFT):
        raise ValueError("by: it is only for confirm_late and drift")
    if fault.by is not None and (fault.by == zero or (fault.by < zero and fault.kind is not Mishap.DRIFT)):
        raise ValueError("by: it cannot be 0, and only a drift can be negative")
    if fault.share is not None and fault.kind is not Mishap.UNDER_DELIVER:
        raise ValueError("share: it is only for under_deliver")


def _rate(mw: int, minutes: Decimal) -> Decimal:
    """The slowest that is in time."""
    return (mw / max(minutes, Decimal("0.1"))).quantize(Decimal("0.01"), ROUND_UP)
