"""Create a contract for each unit in NESO's auction results, and a provider for each company.

The results hold no login or address. So a new contract has no callback URL, which keeps it from being dispatched, and a
new provider has no password that anyone knows. Nothing that exists is changed.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_UP, Decimal

from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import NAMES_SHOWN, CsvRow, CsvTable, ImportReport, RowErrors
from asdp.core.files.imports import CsvImport
from asdp.core.names import MAX_NAME_LENGTH, case_warnings, validate_name
from asdp.decimals import format_decimal
from asdp.stor.awards import csv_import as auction
from asdp.stor.contracts import repository, service
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.parameters import PARAMETERS

MAX_UNITS = 5000

_COMPANY, _TENDERED = "Company Name", "Tendered MW"
_MINUTES = Decimal(20)
_STOR_YEAR_STARTS_IN = 4


@dataclass(slots=True)
class TenderedUnit:
    """What all of a unit's rows say about it."""

    company: str
    """The company of its latest tender."""
    mw: Decimal
    first: date
    last: date


def read(content: bytes) -> tuple[dict[str, TenderedUnit], list[str]]:
    """Return each unit that tendered for STOR outside the Balancing Mechanism, won or not, and notes on the rest."""
    results, notes = read_results(content)
    return list_units(results), notes


def read_results(content: bytes) -> tuple[auction.AuctionResults, list[str]]:
    return auction.read(content, also=[_COMPANY], optional=[_TENDERED])


def list_units(results: auction.AuctionResults) -> dict[str, TenderedUnit]:
    table, errors = results.table, RowErrors()
    companies = table.parsed_once(lambda table, row: table.read(row, _COMPANY, _provider_name), _COMPANY)
    names = table.parsed_once(lambda table, row: table.read(row, auction.UNIT, validate_name), auction.UNIT)
    mws = table.parsed_once(_parse_tendered_mw, _TENDERED)
    days = table.parsed_once(auction.parse_day, *auction.TIMES)
    won = {line: award.mw for line, award in giving_way(results.accepted.values())}
    wanted = won.keys() | {line for _, line, _ in results.rejected}
    columns = (table.columns[name] for name in (auction.UNIT, _COMPANY, _TENDERED, *auction.TIMES))
    units: dict[str, TenderedUnit] = {}
    for line, name, company, tendered, start, end in giving_way(zip(table.lines, *columns, strict=True)):
        if line not in wanted:
            continue
        try:
            day, mw = days[start, end].date, max(mws[tendered], won.get(line, Decimal(0)))
            unit = units.setdefault(names[name], TenderedUnit(companies[company], mw, day, day))
            if day > unit.last:
                unit.company, unit.last = companies[company], day
            unit.mw, unit.first = max(unit.mw, mw), min(unit.first, day)
        except ValueError as error:
            errors.add_at(line, str(error))
    errors.raise_if_any()
    if len(units) > MAX_UNITS:
        raise Invalid(f"the file has {len(units):,} units, and one import takes at most {MAX_UNITS:,}")
    return units


def plan(
    tx: Transaction, units: Mapping[str, TenderedUnit], notes: list[str], *, actor: str
) -> tuple[ImportReport, Plan | None]:
    """Plan to add the contracts and providers that are missing."""
    if not units:
        raise Invalid("\n".join(["nothing was imported, because every row was left out.", *notes]))
    stored = {contract.id: contract for contract in repository.list_contracts(tx, units)}
    providers = repository.callback_usernames(tx)
    contracts = list(default_contracts({name: units[name] for name in sorted(units.keys() - stored)}, providers))
    new_providers = sorted({contract.provider for contract in contracts}.difference(providers))
    report = ImportReport(unchanged=len(stored), notes=notes)
    report.added += [f"provider {name}" for name in new_providers]
    report.added += [
        f"{each.id}: {each.provider}, {format_decimal(each.prequalified_mw)} MW, {each.start_date} to {each.end_date}"
        for each in contracts
    ]
    notes += case_warnings("contract", units, repository.list_contract_ids(tx))
    if narrow := [key for key, contract in stored.items() if not _covers(contract, units[key])]:
        shown = ", ".join(narrow[:NAMES_SHOWN]) + (" and others" if narrow[NAMES_SHOWN:] else "")
        notes.append(f"These contracts are left as they are, but their terms or MW do not cover the file: {shown}.")
    if not contracts:
        return report, None
    notes.append("A new contract cannot be dispatched until its provider has passwords, and it has URLs.")
    notes.append("To give the contracts their awards, import the same file as awards.")
    return report, service.plan_placeholders(tx, contracts, new_providers, actor=actor)


IMPORT = CsvImport(name="fleet", role=Role.ADMIN, read=read, plan=plan, reads=[repository.TOPIC])
"""Its follow-up is that of the import of contracts, which lists it."""


def default_contracts(units: Mapping[str, TenderedUnit], providers: Iterable[str]) -> Iterator[Contract]:
    """Yield a contract for each unit, for whole STOR years. Names that differ only in letter case are one provider."""
    known = set(providers)
    spellings = {name.casefold(): name for name in sorted(known)}
    for name, unit in units.items():
        provider = (
            unit.company if unit.company in known else spellings.setdefault(unit.company.casefold(), unit.company)
        )
        mw = max(unit.mw, PARAMETERS.min_mw)
        ramp = (mw / _MINUTES).quantize(Decimal("0.01"), ROUND_UP)
        first_year, last_year = (day.year - (day.month < _STOR_YEAR_STARTS_IN) for day in (unit.first, unit.last))
        yield Contract(
            id=name,
            provider=provider,
            service_type=ServiceType.STOR_OPT,
            start_date=date(first_year, 4, 1),
            end_date=date(last_year + 1, 3, 31),
            prequalified_mw=mw,
            dynamics=Dynamics(
                response_time_min=_MINUTES,
                cease_time_min=_MINUTES,
                recovery_min=_MINUTES,
                mnzt_min=_MINUTES,
                ramp_up_mw_per_min=ramp,
                ramp_down_mw_per_min=ramp,
            ),
            telephone="unknown",
            urls=NO_URLS,
        )


def _covers(contract: Contract, unit: TenderedUnit) -> bool:
    return contract.start_date <= unit.first and unit.last <= contract.end_date and unit.mw <= contract.prequalified_mw


def _provider_name(company: str) -> str:
    """Return a company's name as a username, which cannot hold the stroke of "A/S"."""
    return validate_name(" ".join(company.replace("/", "-").split())[:MAX_NAME_LENGTH].rstrip())


def _parse_tendered_mw(table: CsvTable, row: CsvRow) -> Decimal:
    return auction.parse_number(table, row, "mw", _TENDERED) if row.cell(_TENDERED) else Decimal(0)
