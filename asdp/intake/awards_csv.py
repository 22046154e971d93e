"""Awards from NESO's day-ahead auction results, which list every tender of every unit in Great Britain."""

import re
from collections.abc import Collection

from pydantic import ValidationError

from asdp.core.database import Transaction
from asdp.core.tabular import Row, Table, parse_table
from asdp.intake.report import Errors, Report, checked_rows
from asdp.intake.settlement import AwardBody
from asdp.stor import awarding
from asdp.stor.rules.award import Award
from asdp.stor.store import contracts
from asdp.time.days import OperationalDay
from asdp.time.text import iso

MAX_ROWS = 250_000

_FROM, _TO, _UNIT, _KIND, _STATUS = "Service Delivery From", "Service Delivery To", "Unit ID", "BM/NBM", "Status"
_NUMBERS = {"mw": "Contracted MW", "availability_price": "Market Clearing Price"}
_NON_BM = {"nbm": True, "nonbm": True, "bm": False}
_ACCEPTED = {"accepted": True, "partiallyaccepted": True, "rejected": False}
_NAMES_SHOWN = 10


def read(content: bytes) -> tuple[list[tuple[Row, Award]], list[str]]:
    """The accepted non-BM rows, and notes on the rest."""
    errors, notes = Errors(), list[str]()
    required = (_FROM, _TO, _UNIT, _KIND, *_NUMBERS.values(), _STATUS)
    table = parse_table(content, "the file", required=required, dated=(_FROM, _TO)).assuming_day_first(notes)
    found: dict[tuple[str, OperationalDay], tuple[Row, Award]] = {}
    others, nameless = 0, []
    for row in checked_rows(table.rows, errors, most=MAX_ROWS):
        with errors.of(row):
            if not (_choice(table, row, _KIND, _NON_BM) and _choice(table, row, _STATUS, _ACCEPTED)):
                others += 1
            elif not row.cells[_UNIT]:
                nameless.append(str(row.line))
            elif (first := found.setdefault((award := _award(table, row)).key, (row, award)))[1] != award:
                raise ValueError(f"{_UNIT} is {award.contract_id!r}, to which row {first[0].line} gives another award")
    errors.raise_if_any()
    notes += _left_out(others, "BM or rejected") + _left_out(len(nameless), f"with no {_UNIT}", nameless)
    return list(found.values()), notes


def apply(tx: Transaction, rows: list[tuple[Row, Award]], notes: list[str], *, actor: str) -> Report:
    """Each replaces the award for its contract and day. An award that the file leaves out stays as it is."""
    named = {award.contract_id for _, award in rows}
    locked = {each.id: each for each in contracts.lock(tx, [it.id for it in contracts.every(tx) if it.id in named])}
    errors, wanted, unknown, out_of_term = Errors(), [], [], []
    for row, award in rows:
        if award.contract_id not in locked:
            unknown.append(award.contract_id)
        elif award.day.start not in locked[award.contract_id].term:
            out_of_term.append(award.contract_id)
        else:
            with errors.of(row):
                awarding.check(award, locked[award.contract_id], called=_NUMBERS["mw"])
            wanted.append(award)
    errors.raise_if_any()
    notes += _left_out(len(unknown), "for a unit that is not a contract here", sorted(set(unknown)))
    notes += _left_out(len(out_of_term), "outside the contract's term", sorted(set(out_of_term)))
    changes = awarding.save(tx, wanted, list(locked.values()), actor=actor) if wanted else []
    return Report(
        added=[f"{new.contract_id} on {new.day}: {new}" for old, new in changes if not old],
        changed=[f"{new.contract_id} on {new.day}: {old} to {new}" for old, new in changes if old],
        unchanged=len(wanted) - len(changes),
        notes=notes,
    )


def _award(table: Table, row: Row) -> Award:
    start, end = table.time(row, _FROM), table.time(row, _TO)
    day = OperationalDay.containing(start)
    for column, given, right in ((_FROM, start, day.start), (_TO, end, day.end)):
        if given != right:
            raise ValueError(f"{column} is {iso(given)}, and for the operational day {day} it must be {iso(right)}")
    try:
        body = AwardBody(**{name: table.number(row, column) for name, column in _NUMBERS.items()})
    except ValidationError as invalid:
        column = _NUMBERS[str((error := invalid.errors()[0])["loc"][0])]
        raise ValueError(f"{column} is {row.cells[column][:40]!r}: {error['msg']}") from None
    return body.award(table.text(row, _UNIT), day)


def _choice(table: Table, row: Row, column: str, meanings: dict[str, bool]) -> bool:
    def meaning(text: str) -> bool:
        if (word := re.sub("[^a-z]", "", text.lower())) not in meanings:
            raise ValueError(f"it must be {'BM or NBM' if column == _KIND else 'Accepted or Rejected'}")
        return meanings[word]

    return table.read(row, column, meaning)


def _left_out(count: int, why: str, names: Collection[str] = ()) -> list[str]:
    shown = ", ".join(each[:64] for each in list(names)[:_NAMES_SHOWN]) + (", …" if len(names) > _NAMES_SHOWN else "")
    return [f"Left out {count:,} row{'s' * (count > 1)}, {why}{f': {shown}' if shown else ''}."] * bool(count)
