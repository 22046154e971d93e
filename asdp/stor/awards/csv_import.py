"""Import awards from NESO's day-ahead auction results, which list every tender of every unit in Great Britain."""

import re
from collections.abc import Collection, Container, Sequence
from decimal import Decimal
from typing import NamedTuple

from pydantic import ValidationError

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import NAMES_SHOWN, CsvRow, CsvTable, ImportReport, RowErrors, skipped_rows_note
from asdp.stor.awards import repository, service
from asdp.stor.awards.schemas import AwardBody
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay
from asdp.time.text import iso

MAX_ROWS = 250_000

_FROM, _TO, _UNIT, _KIND, _STATUS = "Service Delivery From", "Service Delivery To", "Unit ID", "BM/NBM", "Status"
_NUMBERS = {"mw": "Contracted MW", "availability_price": "Market Clearing Price"}
_SERVICE, _STOR = "Service Name", ("", "stor", "shorttermoperatingreserve")
_NON_BM = {"nbm": True, "nonbm": True, "bm": False}
_ACCEPTED = {"accepted": True, "partiallyaccepted": True, "rejected": False}

Key = tuple[str, OperationalDay]


class AuctionResults(NamedTuple):
    """A file's STOR rows for units outside the Balancing Mechanism (BM)."""

    table: CsvTable
    accepted: dict[Key, tuple[CsvRow, Award]]
    rejected: list[CsvRow]
    """Not yet validated, because only the rows for this platform's contracts matter."""


def read(content: bytes) -> tuple[AuctionResults, list[str]]:
    """Return the non-BM STOR rows, and notes on the rest."""
    errors = RowErrors()
    notes: list[str] = []
    required = (_FROM, _TO, _UNIT, _KIND, *_NUMBERS.values(), _STATUS)
    table = csv_reader.parse_csv(content, "the file", required=required, optional=[_SERVICE], dated=(_FROM, _TO))
    csv_reader.reject_misspelt_columns(table, [_SERVICE])
    table = table.assuming_day_first(notes)
    results = AuctionResults(table, {}, [])
    others = repeats = 0
    nameless = []
    for row in csv_reader.validate_rows(table.rows, errors, most=MAX_ROWS):
        with errors.collect(row):
            if _letters_only(row.cells[_SERVICE]) not in _STOR or not _parse_choice(table, row, _KIND, _NON_BM):
                others += 1
            elif not row.cells[_UNIT]:
                nameless.append(str(row.line))
            elif not _parse_choice(table, row, _STATUS, _ACCEPTED):
                results.rejected.append(row)
            else:
                award = _parse_award(table, row)
                first_row, first = results.accepted.setdefault(award.key, (row, award))
                if first != award:
                    why = f"to which row {first_row.line} gives another award"
                    raise ValueError(f"{_UNIT} is {award.contract_id!r}, {why}")
                repeats += first_row is not row
    errors.raise_if_any()
    notes += skipped_rows_note(others, "BM or not STOR")
    notes += skipped_rows_note(len(nameless), f"with no {_UNIT}", nameless)
    return results, notes + skipped_rows_note(repeats, "the same as an earlier row")


def apply(tx: Transaction, results: AuctionResults, notes: list[str], *, actor: str) -> ImportReport:
    """Replace the award for each row's contract and day. An award that the file does not mention stays as it is.

    Raise `Invalid` if every row is left out.
    """
    errors = RowErrors()
    locked = _lock_named_contracts(tx, results)
    rows = _rows_of_contracts(results, locked, errors, notes)
    days = [day for _, day in rows]
    histories = contract_repository.get_histories(tx, locked)
    current = repository.current_awards(tx, min(days), max(days), locked) if rows else {}
    calendar = calendar_repository.get_calendar(tx)
    to_save, out_of_term = [], []
    still_unawarded = 0
    for row, award in rows.values():
        contract = locked[award.contract_id]
        if not award.mw and award.key in current:
            to_save.append(award)
        elif not service.in_term(award, contract, histories[contract.id]):
            out_of_term.append(contract.id)
        elif not award.mw:
            still_unawarded += 1
        else:
            with errors.collect(row):
                service.validate_mw(award, contract, called=_NUMBERS["mw"])
                service.validate_windows(tx, calendar, award, current.get(award.key))
            to_save.append(award)
    errors.raise_if_any()

    notes += skipped_rows_note(len(out_of_term), "outside the contract's term", sorted(set(out_of_term)))
    if not to_save and not still_unawarded:
        raise Invalid("\n".join(["nothing was imported, because every row was left out.", *notes]))
    if still_unawarded:
        notes.append(f"{still_unawarded:,} of the unchanged rows won nothing, for a day that had no award.")
    changes = []
    if to_save:
        changes = service.save_awards(tx, to_save, list(locked.values()), actor=actor)
        notes += _assumed_days_note(calendar, to_save) + _undeclared_notes(tx, locked, min(days), max(days))
    return ImportReport(
        added=[f"{new.contract_id} on {new.day}: {new}" for _, new in changes if new.key not in current],
        changed=[_describe_change(current[new.key], *rows[new.key]) for _, new in changes if new.key in current],
        unchanged=len(to_save) - len(changes) + still_unawarded,
        notes=notes,
    )


def _lock_named_contracts(tx: Transaction, results: AuctionResults) -> dict[str, Contract]:
    named = {unit for unit, _ in results.accepted} | {results.table.text(row, _UNIT) for row in results.rejected}
    contract_ids = named.intersection(contract_repository.list_contract_ids(tx))
    return {contract.id: contract for contract in contract_repository.lock_contracts(tx, contract_ids)}


def _assumed_days_note(calendar: Calendar, awards: Sequence[Award]) -> list[str]:
    days = sorted({award.day for award in awards if award.mw and calendar.assumed(award.day)})
    if not days:
        return []
    return [f"No season covers {len(days):,} of these days, from {days[0]}, so their windows are assumed."]


def _undeclared_notes(
    tx: Transaction, contract_ids: Collection[str], first: OperationalDay, last: OperationalDay
) -> list[str]:
    undeclared = service.undeclared_windows(tx, contract_ids, max(first, OperationalDay.containing(tx.now)), last)
    warnings = [f"{award.contract_id}: {why}" for award, _, why in undeclared]
    more = len(warnings) - NAMES_SHOWN
    return warnings[:NAMES_SHOWN] + ([f"And {more:,} more windows."] if more > 0 else [])


def _rows_of_contracts(
    results: AuctionResults, known: Container[str], errors: RowErrors, notes: list[str]
) -> dict[Key, tuple[CsvRow, Award]]:
    """Return the row that decides each contract's day. A rejected tender is an award of 0 MW, unless another won."""
    rows = {key: entry for key, entry in results.accepted.items() if key[0] in known}
    unknown = [unit for unit, _ in results.accepted if unit not in known]
    surplus = 0
    for row in results.rejected:
        if (unit := results.table.text(row, _UNIT)) not in known:
            unknown.append(unit)
            continue
        with errors.collect(row):
            no_award = AwardBody(mw=Decimal(0)).to_award(unit, _parse_day(results.table, row))
            surplus += rows.setdefault(no_award.key, (row, no_award))[0] is not row
    notes += skipped_rows_note(len(unknown), "for a unit that is not a contract here", sorted(set(unknown)))
    notes += skipped_rows_note(surplus, "rejected, for a contract and day that another row decides")
    return rows


def _describe_change(old: Award, row: CsvRow, new: Award) -> str:
    change = f"{old} to {new}" if new.mw else f"the award of {old} is removed, because row {row.line} won nothing"
    return f"{new.contract_id} on {new.day}: {change}"


def _parse_day(table: CsvTable, row: CsvRow) -> OperationalDay:
    start, end = table.time(row, _FROM), table.time(row, _TO)
    day = OperationalDay.containing(start)
    for column, given, expected in ((_FROM, start, day.start), (_TO, end, day.end)):
        if given != expected:
            raise ValueError(f"{column} is {iso(given)}, and for the operational day {day} it must be {iso(expected)}")
    return day


def _parse_award(table: CsvTable, row: CsvRow) -> Award:
    day = _parse_day(table, row)
    try:
        body = AwardBody(**{name: table.number(row, column) for name, column in _NUMBERS.items()})
    except ValidationError as invalid:
        error = invalid.errors()[0]
        column = _NUMBERS[str(error["loc"][0])]
        raise ValueError(f"{column} is {row.cells[column][:40]!r}: {error['msg']}") from None
    return body.to_award(table.text(row, _UNIT), day)


def _parse_choice(table: CsvTable, row: CsvRow, column: str, meanings: dict[str, bool]) -> bool:
    def meaning(text: str) -> bool:
        if (word := _letters_only(text)) not in meanings:
            raise ValueError(f"it must be {'BM or NBM' if column == _KIND else 'Accepted or Rejected'}")
        return meanings[word]

    return table.read(row, column, meaning)


def _letters_only(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())
