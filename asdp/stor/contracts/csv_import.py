"""Contracts as CSV, in and out. The columns are the API's fields, with `_url` after each of the four URLs."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from pydantic import ValidationError

from asdp.core.db.database import Transaction
from asdp.core.files.csv_reader import (
    CsvRow,
    CsvTable,
    ImportReport,
    RowErrors,
    parse_csv,
    unread_columns_note,
    validate_rows,
)
from asdp.core.files.export import DATE, GIVEN, TEXT, write_csv
from asdp.core.names import case_warnings, validate_name
from asdp.decimals import format_decimal
from asdp.stor.contracts import repository, service
from asdp.stor.contracts.schemas import FLAT_FIELDS, ContractBody
from asdp.stor.rules.contract import Contract, Dynamics

COLUMNS = ("contract_id", *FLAT_FIELDS)

_NUMBERS = ("prequalified_mw", *Dynamics.__annotations__)


def read(content: bytes) -> tuple[list[tuple[CsvRow, Contract]], list[str]]:
    """The contracts, and notes on what the file left open."""
    errors, notes = RowErrors(), list[str]()
    table = parse_csv(content, "the file", required=COLUMNS).assuming_day_first(notes)
    found: dict[str, tuple[CsvRow, Contract]] = {}
    for row in validate_rows(table.rows, errors):
        if (contract := _contract(table, row, errors)) and found.setdefault(contract.id, (row, contract))[0] is not row:
            errors.add(row, f"contract_id is {contract.id!r}, as it is in row {found[contract.id][0].line}")
    errors.raise_if_any()
    return list(found.values()), notes + unread_columns_note(table)


def apply(tx: Transaction, rows: list[tuple[CsvRow, Contract]], notes: list[str], *, actor: str) -> ImportReport:
    """A contract that the file leaves out stays as it is."""
    report, errors, edits = ImportReport(notes=notes), RowErrors(), []
    repository.lock_register(tx)
    notes += case_warnings("contract", (contract.id for _, contract in rows), repository.list_contract_ids(tx))
    known = repository.callback_usernames(tx)
    existing = {each.id: each for each in repository.lock_contracts(tx, [contract.id for _, contract in rows])}
    for row, contract in rows:
        if (before := existing.get(contract.id)) == contract:
            report.unchanged += 1
            continue
        with errors.collect(row):
            service.validate_contract(tx, contract, before, known_providers=known)
        edits.append(contract)
        if before:
            old, new = repository.flatten_contract(before), repository.flatten_contract(contract)
            changes = (f"{name} from {_text(old[name])} to {_text(it)}" for name, it in new.items() if it != old[name])
            report.changed.append(f"{contract.id}: {', '.join(changes)}")
        else:
            report.added.append(f"{contract.id}: {contract.provider}, {contract.start_date} to {contract.end_date}")
    errors.raise_if_any()
    service.save_contracts(tx, edits, existing, actor=actor)
    return report


def to_csv(listed: Iterable[Contract]) -> Iterator[str]:
    rows = ((each["id"], *(each[name] for name in FLAT_FIELDS)) for each in map(repository.flatten_contract, listed))
    kinds = {name: GIVEN if name in _NUMBERS else DATE if name.endswith("_date") else TEXT for name in COLUMNS}
    return write_csv(kinds, rows)


def _text(value: object) -> str:
    return format_decimal(value) if isinstance(value, Decimal) else str(value)


def _contract(table: CsvTable, row: CsvRow, errors: RowErrors) -> Contract | None:
    values: dict[str, object] = {}
    unread = set(FLAT_FIELDS)
    for name in FLAT_FIELDS:
        with errors.collect(row):
            reader = table.number if name in _NUMBERS else table.date if name.endswith("_date") else table.text
            values[name] = reader(row, name)
            unread.remove(name)
    contract_id = None
    with errors.collect(row):
        contract_id = table.read(row, "contract_id", validate_name)
    try:
        body = ContractBody.from_flat(values)
    except ValidationError as invalid:
        for name, why in ContractBody.flat_errors(invalid):
            if name not in unread:
                errors.add(row, f"{name} is {row.cells[name][:40]!r}: {why}" if name in _NUMBERS else f"{name}: {why}")
        return None
    return body.to_contract(contract_id) if contract_id else None
