"""Import and export contracts as CSV. The columns are the API's fields, with `_url` after each of the four URLs."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from pydantic import ValidationError

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import CsvRow, CsvTable, ImportReport, RowErrors
from asdp.core.files.export import DATE, GIVEN, TEXT, write_csv
from asdp.core.files.imports import CsvImport
from asdp.core.names import case_warnings, validate_name
from asdp.decimals import format_decimal
from asdp.stor.contracts import repository, service
from asdp.stor.contracts.schemas import FLAT_FIELDS, ContractBody
from asdp.stor.rules.contract import Contract, Dynamics

COLUMNS = ("contract_id", *FLAT_FIELDS)

_NUMBERS = ("prequalified_mw", *Dynamics.__annotations__)
_URLS = [name for name in FLAT_FIELDS if name.endswith("_url")]
_DATES = ("start_date", "end_date")


def read(content: bytes) -> tuple[list[tuple[CsvRow, Contract]], list[str]]:
    """Return the file's contracts with their rows, and notes on anything that was assumed or ignored."""
    errors = RowErrors()
    notes: list[str] = []
    table = csv_reader.parse_csv(content, "the file", required=COLUMNS).assuming_day_first(notes)
    by_id: dict[str, tuple[CsvRow, Contract]] = {}
    for row in csv_reader.validate_rows(table.rows, errors):
        if contract := _parse_contract(table, row, errors):
            first_row, _ = by_id.setdefault(contract.id, (row, contract))
            if first_row is not row:
                errors.add(row, f"contract_id is {contract.id!r}, as it is in row {first_row.line}")
    errors.raise_if_any()
    return list(by_id.values()), notes + csv_reader.unread_columns_note(table)


def plan(
    tx: Transaction, rows: list[tuple[CsvRow, Contract]], notes: list[str], *, actor: str
) -> tuple[ImportReport, Plan | None]:
    """Plan to register or change each row's contract. A contract that the file leaves out stays as it is."""
    report = ImportReport(notes=notes)
    errors = RowErrors()
    edits = []
    notes += case_warnings("contract", (contract.id for _, contract in rows), repository.list_contract_ids(tx))
    providers = repository.callback_usernames(tx)
    stored = repository.list_contracts(tx, [contract.id for _, contract in rows])
    existing = {contract.id: contract for contract in stored}
    for row, contract in rows:
        if (before := existing.get(contract.id)) == contract:
            report.unchanged += 1
            continue
        with errors.collect(row):
            service.validate_contract(tx, contract, before, known_providers=providers)
        edits.append(contract)
        if before:
            report.changed.append(f"{contract.id}: {_describe_change(before, contract)}")
        else:
            report.added.append(f"{contract.id}: {contract.provider}, {contract.start_date} to {contract.end_date}")
    errors.raise_if_any()
    return report, service.plan_changes(tx, edits, existing, actor=actor) if edits else None


IMPORT = CsvImport(
    name="contracts", role=Role.ADMIN, read=read, plan=plan, reads=[repository.TOPIC], follow_up=service.FOLLOW_UP
)


def to_csv(contracts: Iterable[Contract]) -> Iterator[str]:
    flattened = map(repository.flatten_contract, contracts)
    rows = ((values["id"], *(values[name] for name in FLAT_FIELDS)) for values in flattened)
    kinds = dict.fromkeys(COLUMNS, TEXT) | dict.fromkeys(_NUMBERS, GIVEN) | dict.fromkeys(_DATES, DATE)
    return write_csv(kinds, rows)


def _describe_change(before: Contract, after: Contract) -> str:
    old, new = repository.flatten_contract(before), repository.flatten_contract(after)
    changed = (name for name in new if new[name] != old[name])
    return ", ".join(f"{name} from {_text(old[name])} to {_text(new[name])}" for name in changed)


def _text(value: object) -> str:
    return format_decimal(value) if isinstance(value, Decimal) else str(value)


def _parse_contract(table: CsvTable, row: CsvRow, errors: RowErrors) -> Contract | None:
    values: dict[str, object] = {}
    readers = dict.fromkeys(_NUMBERS, table.number) | dict.fromkeys(_DATES, table.date)
    has_urls = any(map(row.cell, _URLS))
    for name in (name for name in FLAT_FIELDS if has_urls or name not in _URLS):
        with errors.collect(row):
            values[name] = readers.get(name, table.text)(row, name)
    contract_id = None
    with errors.collect(row):
        contract_id = table.read(row, "contract_id", validate_name)
    try:
        body = ContractBody.from_flat(values)
    except ValidationError as invalid:
        for name, why in ContractBody.flat_errors(invalid):
            if name in values or name not in FLAT_FIELDS:  # A cell that could not be read has its error already.
                errors.add(row, f"{name} is {row.cell(name)[:40]!r}: {why}" if name in _NUMBERS else f"{name}: {why}")
        return None
    return body.to_contract(contract_id) if contract_id else None
