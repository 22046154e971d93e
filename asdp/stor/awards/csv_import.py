"""Import awards from NESO's day-ahead auction results, which list every tender of every unit in Great Britain."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache, partial
from itertools import chain, islice
from operator import itemgetter
from typing import NamedTuple

from pydantic import ValidationError

from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid, Problem
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import NAMES_SHOWN, CsvRow, CsvTable, ImportReport, RowErrors, skipped_rows_note
from asdp.core.files.imports import CsvImport
from asdp.stor.awards import repository, service
from asdp.stor.awards.repository import AwardChange, Awards
from asdp.stor.awards.schemas import AwardBody
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.offer import Award, award_warning, format_award
from asdp.time.days import OperationalDay
from asdp.time.text import iso

MAX_ROWS = 250_000

_FROM, _TO, UNIT, _KIND, _STATUS = "Service Delivery From", "Service Delivery To", "Unit ID", "BM/NBM", "Status"
TIMES = (_FROM, _TO)
_NUMBERS = {"mw": "Contracted MW", "availability_price": "Market Clearing Price"}
_SERVICE, _STOR = "Service Name", ("", "stor", "shorttermoperatingreserve")
_REQUIRED = (_FROM, _TO, UNIT, _KIND, *_NUMBERS.values(), _STATUS)
_NON_BM = {"nbm": True, "nonbm": True, "bm": False}
_ACCEPTED = {"accepted": True, "partiallyaccepted": True, "rejected": False}

_NOTHING = Decimal(0)

Rows = dict[tuple[str, date], tuple[int, Award]]
"""The line and its award, by contract and the day's date."""


class AuctionResults(NamedTuple):
    """A file's STOR rows for units outside the Balancing Mechanism (BM)."""

    table: CsvTable
    accepted: Rows
    rejected: list[tuple[str, int, tuple[str, str]]]
    """Each row's unit, line and times. The times are not yet validated, since only this platform's contracts matter."""


def read(content: bytes, *, also: Sequence[str] = (), optional: Sequence[str] = ()) -> tuple[AuctionResults, list[str]]:
    """Return the non-BM STOR rows, and notes on the rest. The table `also` needs some columns, or may have them."""
    errors = RowErrors()
    notes: list[str] = []
    table = csv_reader.parse_csv(
        content, "the file", required=[*_REQUIRED, *also], optional=[_SERVICE, *optional], dated=TIMES, most=MAX_ROWS
    )
    csv_reader.reject_misspelt_columns(table, [_SERVICE, *optional])
    table = table.assuming_day_first(notes)
    is_wanted = table.parsed_once(_is_wanted, _SERVICE, _KIND)
    is_accepted = table.parsed_once(partial(_parse_choice, column=_STATUS, meanings=_ACCEPTED), _STATUS)
    units = table.parsed_once(partial(CsvTable.text, column=UNIT), UNIT)
    days = table.parsed_once(parse_day, _FROM, _TO)
    mws, prices = (
        table.parsed_once(partial(parse_number, field=name, column=column), column) for name, column in _NUMBERS.items()
    )
    results = AuctionResults(table, {}, [])
    others = repeats = 0
    nameless = []
    own_columns = {name: table.columns[name] for name in (*_REQUIRED, _SERVICE)}
    cells = giving_way(csv_reader.validate_cells(replace(table, columns=own_columns), errors))
    for line, start, end, unit, kind, mw, price, status, service_name in cells:
        try:
            if not is_wanted[service_name, kind]:
                others += 1
            elif not unit:
                nameless.append(str(line))
            elif not is_accepted[status]:
                results.rejected.append((units[unit], line, (start, end)))
            else:
                award = Award(unit := units[unit], day := days[start, end], mws[mw], prices[price])
                first_line, first = results.accepted.setdefault((unit, day.date), (line, award))
                if first is not award and first != award:
                    raise ValueError(f"{UNIT} is {unit!r}, to which row {first_line} gives another award")
                repeats += first is not award
        except ValueError as error:
            errors.add_at(line, str(error))
    errors.raise_if_any()
    notes += skipped_rows_note(others, "BM or not STOR")
    notes += skipped_rows_note(len(nameless), f"with no {UNIT}", nameless)
    return results, notes + skipped_rows_note(repeats, "the same as an earlier row")


def plan(tx: Transaction, results: AuctionResults, notes: list[str], *, actor: str) -> tuple[ImportReport, Plan | None]:
    """Plan to replace the award for each row's contract and day. An award that the file does not mention stays.

    Raise `Invalid` if every row is left out.
    """
    errors = RowErrors()
    contracts = _named_contracts(tx, results)
    rows = _rows_of_contracts(results, contracts, errors, notes)
    days = list(map(OperationalDay, set(map(itemgetter(1), rows))))
    latest = repository.latest_awards(tx, min(days), max(days), contracts) if rows else {}
    to_save, still_unawarded = _usable_rows(tx, rows, contracts, repository.in_force(latest), notes)
    unusable = service.unusable_days(tx, days)
    report = ImportReport(unchanged=still_unawarded, notes=notes)
    changes: list[AwardChange] = []
    day_text = cache(date.isoformat)
    for line, award in giving_way(to_save):
        old = latest.pop(award.key, None) if latest else None
        try:
            service.validate_mw(award, contracts[award.contract_id], called=_NUMBERS["mw"])
            if unusable:
                service.validate_windows(award, old, unusable)
        except Problem as error:
            errors.add_at(line, str(error))
        if old and service.is_same(old, award):
            report.unchanged += 1
            continue
        changes.append((old, award))
        if old and old.mw:
            report.changed.append(_describe_change(old, line, award))
        else:
            what = format_award(award.mw, award.availability_price)
            report.added.append(f"{award.contract_id} on {day_text(award.day.date)}: {what}")
    errors.raise_if_any()

    if not to_save and not still_unawarded:
        raise Invalid("\n".join(["nothing was imported, because every row was left out.", *notes]))
    if to_save:
        awarded = [award for _, award in to_save if award.mw]
        notes += _assumed_days_note(tx, {award.day.date for award in awarded})
        notes += _undeclared_notes(tx, chain(awarded, repository.in_force(latest).values()))
    return report, service.plan_changes(tx, changes, actor=actor) if changes else None


IMPORT = CsvImport(
    name="awards",
    role=Role.SETTLEMENT,
    read=read,
    plan=plan,
    reads=(repository.TOPIC, calendar_repository.TOPIC, contract_repository.TOPIC),
    follow_up=service.FOLLOW_UP,
)


def _named_contracts(tx: Transaction, results: AuctionResults) -> dict[str, Contract]:
    named = set(map(itemgetter(0), chain(results.accepted, results.rejected)))
    batches = batched(named.intersection(contract_repository.list_contract_ids(tx)), 1000)
    return {contract.id: contract for ids in batches for contract in contract_repository.list_contracts(tx, ids)}


def _usable_rows(
    tx: Transaction, rows: Rows, contracts: Mapping[str, Contract], current: Awards, notes: list[str]
) -> tuple[list[tuple[int, Award]], int]:
    """Return the rows that give or remove an award, and how many others won nothing on a day with no award."""
    histories = contract_repository.get_histories(tx, contracts)
    usable, out_of_term = [], []
    for entry in giving_way(rows.values()):
        award = entry[1]
        if not award.mw and award.key in current:
            usable.append(entry)
        elif not service.in_term(award, contracts[award.contract_id], histories[award.contract_id]):
            out_of_term.append(award.contract_id)
        elif award.mw:
            usable.append(entry)
    notes += skipped_rows_note(len(out_of_term), "outside the contract's term", sorted(set(out_of_term)))
    if still_unawarded := len(rows) - len(usable) - len(out_of_term):
        notes.append(f"{still_unawarded:,} of the unchanged rows won nothing, for a day that had no award.")
    return usable, still_unawarded


def _assumed_days_note(tx: Transaction, dates: Iterable[date]) -> list[str]:
    days = sorted(filter(calendar_repository.get_calendar(tx).assumed, map(OperationalDay, dates)))
    if not days:
        return []
    return [f"No season covers {len(days):,} of these days, from {days[0]}, so their windows are assumed."]


def _undeclared_notes(tx: Transaction, awards: Iterable[Award]) -> list[str]:
    windows = list(service.undeclared_windows(tx, giving_way(awards)))
    shown = islice((found for window in windows for found in window.each()), NAMES_SHOWN)
    warnings = [f"{found[0].contract_id}: {award_warning(*found)}" for found in shown]
    more = sum(len(window.awards) for window in windows) - len(warnings)
    return warnings + ([f"And {more:,} more windows."] if more else [])


def _rows_of_contracts(results: AuctionResults, known: Container[str], errors: RowErrors, notes: list[str]) -> Rows:
    """Return the row that decides each contract's day. A rejected tender is an award of 0 MW, unless another won."""
    rows = results.accepted.copy()
    unknown = [rows.pop(key)[1].contract_id for key in results.accepted if key[0] not in known]
    surplus = 0
    days = results.table.parsed_once(parse_day, _FROM, _TO)
    for unit, line, times in giving_way(results.rejected):
        if unit not in known:
            unknown.append(unit)
            continue
        try:
            day = days[times]
        except ValueError as error:
            errors.add_at(line, str(error))
        else:
            surplus += rows.setdefault((unit, day.date), (line, Award(unit, day, _NOTHING, _NOTHING)))[0] != line
    notes += skipped_rows_note(len(unknown), "for a unit that is not a contract here", sorted(set(unknown)))
    notes += skipped_rows_note(surplus, "rejected, for a contract and day that another row decides")
    return rows


def _describe_change(old: Award, line: int, new: Award) -> str:
    change = f"{old} to {new}" if new.mw else f"the award of {old} is removed, because row {line} won nothing"
    return f"{new.contract_id} on {new.day}: {change}"


def parse_day(table: CsvTable, row: CsvRow) -> OperationalDay:
    start, end = table.time(row, _FROM), table.time(row, _TO)
    day = OperationalDay.containing(start)
    for column, given, expected in ((_FROM, start, day.start), (_TO, end, day.end)):
        if given != expected:
            raise ValueError(f"{column} is {iso(given)}, and for the operational day {day} it must be {iso(expected)}")
    return day


def parse_number(table: CsvTable, row: CsvRow, field: str, column: str) -> Decimal:
    """Return a cell, within the limits of an award's field."""
    try:
        body = AwardBody(**dict.fromkeys(_NUMBERS, _NOTHING) | {field: table.number(row, column)})
    except ValidationError as invalid:
        raise ValueError(f"{column} is {row.cell(column)[:40]!r}: {invalid.errors()[0]['msg']}") from None
    number: Decimal = getattr(body, field)
    return number


def _is_wanted(table: CsvTable, row: CsvRow) -> bool:
    return _letters_only(row.cell(_SERVICE)) in _STOR and _parse_choice(table, row, _KIND, _NON_BM)


def _parse_choice(table: CsvTable, row: CsvRow, column: str, meanings: dict[str, bool]) -> bool:
    def meaning(text: str) -> bool:
        if (word := _letters_only(text)) not in meanings:
            raise ValueError(f"it must be {'BM or NBM' if column == _KIND else 'Accepted or Rejected'}")
        return meanings[word]

    return table.read(row, column, meaning)


def _letters_only(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())
