"""Read a fleet's TOML file into a plan of providers, units and faults. No error repeats a password."""

import difflib
import re
import tomllib
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import ROUND_UP, Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, StrictInt, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from asdp.core.errors import Invalid, validation_message
from asdp.core.files.reading import decode_text, read_file
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.schemas import NORMALISED, Body, Line, Name
from asdp.provider import Login, Window
from asdp.stor.contracts.schemas import Minutes, Rate
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import NEVER, Span
from asdp.tools.simulator.unit import ActiveFault, FaultKind

MAX_UNITS = 1000
MAX_BYTES = 1024**2

_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_LENGTH_PART = rf"(\d{{1,9}}) ?({'|'.join(_SECONDS)}) ?"
_MAX_DAYS = 366
_MAX_ERRORS_SHOWN = 10
_LINE = TypeAdapter[str](Line)
_CAUSES = {
    "missing": "it is missing",
    "int_type": "it must be a whole number, with no quotes",
    "string_type": "it must be text, in quotes",
    "decimal_type": "it must be a number",
    "decimal_parsing": "it must be a number",
    "model_type": "it must be a table of keys",
}


def _parse_length(value: object) -> timedelta:
    if not isinstance(value, str) or not re.fullmatch(f"-?({_LENGTH_PART}){{1,4}}", value, re.ASCII):
        raise ValueError('it is not a length of time in quotes, such as "90s", "5m" or "1h30m"')
    seconds = sum(int(count) * _SECONDS[unit] for count, unit in re.findall(_LENGTH_PART, value))
    if seconds > _MAX_DAYS * _SECONDS["d"]:
        raise ValueError(f"it is over {_MAX_DAYS} days")
    return timedelta(seconds=-seconds if value.startswith("-") else seconds)


Length = Annotated[timedelta, BeforeValidator(_parse_length)]


class ProviderEntry(Body):
    name: Name
    password: Line | None = Field(default=None, repr=False)
    password_env: Line | None = None
    callback_username: Line = "asdp"
    callback_password: Line | None = Field(default=None, repr=False)
    callback_password_env: Line | None = None


class UnitEntry(Body):
    id: Name
    count: Annotated[StrictInt, Field(ge=1, le=MAX_UNITS)] | None = None
    provider: Name | None = None
    mw: Annotated[StrictInt, Field(ge=int(PARAMETERS.min_mw), le=10_000)]
    price: Annotated[Decimal, Field(ge=-PARAMETERS.max_price, le=PARAMETERS.max_price, decimal_places=6), NORMALISED]
    service_type: ServiceType = ServiceType.STOR_OPT
    response_time_min: Minutes = Decimal(2)
    cease_time_min: Minutes = Decimal(2)
    recovery_min: Minutes = Decimal(5)
    mnzt_min: Minutes = Decimal(5)
    ramp_up_mw_per_min: Rate | None = None
    ramp_down_mw_per_min: Rate | None = None
    telephone: Line = "none: it is simulated"


class FaultEntry(Body):
    unit: Name
    kind: FaultKind
    after: Length = timedelta(0)
    since: Literal["start", "first_window"] = "start"
    lasts: Length | None = None
    by: Length | None = None
    share: Annotated[Decimal, Field(ge=0, le=1)] | None = None


class FleetFile(Body):
    provider: Annotated[list[ProviderEntry], Field(min_length=1, max_length=MAX_UNITS)]
    unit: Annotated[list[UnitEntry], Field(min_length=1, max_length=MAX_UNITS)]
    fault: list[FaultEntry] = Field(default=[], max_length=1000)


@dataclass(frozen=True, slots=True)
class ProviderLogins:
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
                ramp_up_mw_per_min=entry.ramp_up_mw_per_min or _slowest_ramp(entry.mw, entry.response_time_min),
                ramp_down_mw_per_min=entry.ramp_down_mw_per_min or _slowest_ramp(entry.mw, entry.cease_time_min),
            ),
            telephone=entry.telephone,
            urls=NO_URLS,
        )


@dataclass(frozen=True, slots=True)
class PlannedFault:
    contract_ids: list[str]
    entry: FaultEntry

    def to_fault(self, *, start: datetime, first_window: datetime) -> ActiveFault:
        entry = self.entry
        begins = (start if entry.since == "start" else first_window) + entry.after
        fault = ActiveFault(entry.kind, Span(begins, begins + entry.lasts if entry.lasts else NEVER))
        share = fault.share if entry.share is None else float(entry.share)
        return replace(fault, length=entry.by or fault.length, share=share)


@dataclass(frozen=True, slots=True)
class FleetPlan:
    """A fleet's file, with its names and passwords resolved."""

    providers: dict[str, ProviderLogins]
    units: list[PlannedUnit]
    faults: list[PlannedFault]


def _resolve(file: FleetFile, environment: Mapping[str, str]) -> FleetPlan:
    """Resolve the names and passwords in a file. A ValueError names the entry and key that are wrong."""
    plan = FleetPlan({}, [], [])
    ids_by_name: dict[str, list[str]] = {}
    for number, provider in enumerate(file.provider, 1):
        with _errors_in("provider", number):
            if provider.name in plan.providers:
                raise ValueError(f"name: {provider.name} is given twice")
            plan.providers[provider.name] = ProviderLogins(
                Login(provider.name, _resolve_password(provider, "password", environment)),
                Login(provider.callback_username, _resolve_password(provider, "callback_password", environment)),
            )
    for number, unit in enumerate(file.unit, 1):
        with _errors_in("unit", number):
            ids = _contract_ids(unit, taken=ids_by_name, room=MAX_UNITS - len(plan.units))
            ids_by_name |= {contract_id: [contract_id] for contract_id in ids} | {unit.id: ids}
            plan.units.extend(PlannedUnit(contract_id, _resolve_provider(unit, plan), unit) for contract_id in ids)
    for number, fault in enumerate(file.fault, 1):
        with _errors_in("fault", number):
            if fault.unit not in ids_by_name:
                raise ValueError(f"unit: the file has no unit {fault.unit}")
            _validate_fault(fault)
            plan.faults.append(PlannedFault(ids_by_name[fault.unit], fault))
    return plan


def _contract_ids(unit: UnitEntry, *, taken: Container[str], room: int) -> list[str]:
    ids = [f"{unit.id}-{number}" for number in range(1, unit.count + 1)] if unit.count else [unit.id]
    if duplicate := next((name for name in (unit.id, *ids) if name in taken), None):
        raise ValueError(f"id: {duplicate} is given twice")
    if len(ids[-1]) > MAX_NAME_LENGTH:
        raise ValueError(f"id: with its number it has over {MAX_NAME_LENGTH} characters")
    if len(ids) > room:
        raise ValueError(f"count: a fleet has at most {MAX_UNITS:,} units")
    return ids


@contextmanager
def _errors_in(table: str, number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"[[{table}]] {number}, {error}") from None


def _resolve_password(provider: ProviderEntry, key: str, environment: Mapping[str, str]) -> str:
    """Return a password from the file or a variable. No error names the variable, in case it is the password itself."""
    given = getattr(provider, key)
    variable = getattr(provider, f"{key}_env")
    if bool(given) == bool(variable):
        raise ValueError(f"{key}: give either {key} or {key}_env")
    if not (password := given or environment.get(variable)):
        raise ValueError(f"{key}_env: the environment variable that it names is not set")
    try:
        return _LINE.validate_python(password)
    except ValidationError:
        rule = "at most 256 characters, no control character, and no space before or after it"
        raise ValueError(f"{key}_env: a password has {rule}") from None


def _resolve_provider(unit: UnitEntry, plan: FleetPlan) -> str:
    if unit.provider is None and len(plan.providers) > 1:
        raise ValueError("provider: it is missing, and the file has more than one")
    if unit.provider and unit.provider not in plan.providers:
        raise ValueError(f"provider: the file has no provider {unit.provider}")
    return unit.provider or next(iter(plan.providers))


def _validate_fault(fault: FaultEntry) -> None:
    zero = timedelta(0)
    if fault.after < zero:
        raise ValueError("after: it cannot be negative")
    if fault.lasts is not None and fault.lasts <= zero:
        raise ValueError("lasts: it must be more than 0. Left out, the fault never ends")
    if fault.by is not None and fault.kind not in (FaultKind.CONFIRM_LATE, FaultKind.DRIFT):
        raise ValueError("by: it is only for confirm_late and drift")
    if fault.by is not None and (fault.by == zero or (fault.by < zero and fault.kind is not FaultKind.DRIFT)):
        raise ValueError("by: it cannot be 0, and only a drift can be negative")
    if fault.share is not None and fault.kind is not FaultKind.UNDER_DELIVER:
        raise ValueError("share: it is only for under_deliver")


def _slowest_ramp(mw: int, minutes: Decimal) -> Decimal:
    """Return the slowest rate, in MW a minute, that reaches `mw` in time."""
    return (mw / max(minutes, Decimal("0.1"))).quantize(Decimal("0.01"), ROUND_UP)


_ENTRIES: dict[object, type[BaseModel]] = {"provider": ProviderEntry, "unit": UnitEntry, "fault": FaultEntry}


def read_plan(path: Path, environment: Mapping[str, str]) -> FleetPlan:
    """Read a fleet's file. Raise `Invalid`, listing where it is wrong, if it cannot be used."""
    document = _read_toml(path)
    try:
        return _resolve(FleetFile.model_validate(document), environment)
    except ValidationError as invalid:
        causes = [_describe_error(error) for error in invalid.errors(include_input=False)]
    except ValueError as error:
        causes = [str(error)]
    more = [f"and {len(causes) - _MAX_ERRORS_SHOWN:,} more"] if causes[_MAX_ERRORS_SHOWN:] else []
    raise Invalid("\n  ".join([f"{path} cannot be used:", *causes[:_MAX_ERRORS_SHOWN], *more]))


def _read_toml(path: Path) -> dict[str, Any]:
    text = re.sub("\r+\n?", "\n", decode_text(read_file(path, MAX_BYTES)))
    if "\0" in text:
        raise Invalid(f"{path} is not plain text: save it as UTF-8")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        hint = ". It has curly quotes, and TOML needs straight ones" if re.search("= *[“\u2018]", text) else ""
        if "\xa0" in text:
            hint += ". It has a no-break space, and TOML needs an ordinary one"
        raise Invalid(f"{path} is not TOML: {error}{hint}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise Invalid(f"{path} has a value that is too long or too deeply nested") from None


def _describe_error(error: ErrorDetails) -> str:
    table, *inner = error["loc"]
    cause = _CAUSES.get(error["type"]) or validation_message(error).replace("Input should", "it must")
    place = f"[[{table}]] {int(inner[0]) + 1}" if inner else ""
    if error["type"] == "extra_forbidden":
        key = str(error["loc"][-1])
        known = list((_ENTRIES[table] if inner else FleetFile).model_fields)
        similar = difflib.get_close_matches(key.lower(), known, 1)
        advice = f"Did you mean {similar[0]}?" if similar else f"The keys are {', '.join(known)}"
        return f"{place}{': ' if place else ''}there is no key {key[:64]!r}. {advice}"
    if not inner:
        return f"{table}: " + (cause if error["type"] == "too_long" else f"give each one under a line [[{table}]]")
    return f"{place}, {inner[1]}: {cause}" if inner[1:] else f"{place}: {cause}"
