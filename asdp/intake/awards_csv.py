"""Awards from NESO's day-ahead auction results, which list every tender of every unit in Great Britain."""

import re
from collections.abc import Collection
from contextlib import suppress
from decimal import Decimal

from pydantic import ValidationError

from asdp.core.database import Transaction
from asdp.core.tabular import Row, Table, parse_table
from asdp.intake.report import Errors, Report, checked_rows
from asdp.intake.settlement import AwardBody
from asdp.stor import awarding
from asdp.stor.rules.award import Award
from asdp.stor.store import awards, contracts, tenures
from asdp.time.days import OperationalDay
from asdp.time.text import iso

MAX_ROWS = 250_000

_FROM, _TO, _UNIT, _KIND, _STATUS = "Service Delivery From", "Service Delivery To", "Unit ID", "BM/NBM", "Status"
_NUMBERS = {"mw": "Contracted MW", "availability_price": "Market Clearing Price"}
_SERVICE, _STOR = "Service Name", ("", "stor", "shorttermoperatingreserve")
_NON_BM = {"nbm": True, "nonbm": True, "bm": False}
_ACCEPTED = {"accepted": True, "partiallyaccepted": True, "rejected": False}
_SHOWN = 10


def read(content: bytes) -> tuple[list[tuple[Row, Award]], list[str]]:
    """The non-BM rows, and notes on the rest. A tender that was rejected is an award of 0 MW."""
    errors, notes = Errors(), list[str]()
    required = (_FROM, _TO, _UNIT, _KIND, *_NUMBERS.values(), _STATUS)
    table = parse_table(content, "the file", required=required, optional=[_SERVICE], dated=(_FROM, _TO))
    table = table.assuming_day_first(notes)
    won: dict[tuple[str, OperationalDay], tuple[Row, Award]] = {}
    lost: dict[tuple[str, OperationalDay], tuple[Row, Award]] = {}
    others, nameless = 0, []
    for row in checked_rows(table.rows, errors, most=MAX_ROWS):
        with errors.of(row):
            if _word(row.cells[_SERVICE]) not in _STOR or not _choice(table, row, _KIND, _NON_BM):
                others += 1
            elif not _choice(table, row, _STATUS, _ACCEPTED):
                others += 1
                with suppress(ValueError):
                    key = table.text(row, _UNIT), OperationalDay.containing(table.time(row, _FROM))
                    lost[key] = row, AwardBody(mw=Decimal(0)).award(*key)
            elif not row.cells[_UNIT]:
                nameless.append(str(row.line))
            elif (first := won.setdefault((award := _award(table, row)).key, (row, award)))[1] != award:
                raise ValueError(f"{_UNIT} is {award.contract_id!r}, to which row {first[0].line} gives another award")
    errors.raise_if_any()
    notes += _left_out(others, "BM, rejected or not STOR") + _left_out(len(nameless), f"with no {_UNIT}", nameless)
    return list((lost | won).values()), notes


def apply(tx: Transaction, rows: list[tuple[Row, Award]], notes: list[str], *, actor: str) -> Report:
    """Each replaces the award for its contract and day. An award that the file leaves out stays as it is."""
    named = {award.contract_id for _, award in rows}
    locked = {each.id: each for each in contracts.lock(tx, [it.id for it in contracts.every(tx) if it.id in named])}
    days, held = [award.day for _, award in rows], tenures.of(tx, locked)
    standing = awards.standing(tx, min(days), max(days), locked) if rows else {}
    errors, wanted, unknown, out_of_term = Errors(), [], [], []
    for row, award in (each for each in rows if each[1].mw or each[1].key in standing):
        if (contract := locked.get(award.contract_id)) is None:
            unknown.append(award.contract_id)
        elif not awarding.in_term(award, contract, held[contract.id]):
            out_of_term.append(contract.id)
        else:
            with errors.of(row):
                awarding.check_mw(award, contract, called=_NUMBERS["mw"])
            wanted.append(award)
    errors.raise_if_any()
    notes += _left_out(len(unknown), "for a unit that is not a contract here", sorted(set(unknown)))
    notes += _left_out(len(out_of_term), "outside the contract's term", sorted(set(out_of_term)))
    changes = awarding.save(tx, wanted, list(locked.values()), actor=actor) if wanted else []
    if wanted:
        undeclared = awarding.undeclared(tx, locked, max(min(days), OperationalDay.containing(tx.now)), max(days))
        warnings = [f"{award.contract_id}: {why}" for award, _, why in undeclared]
        notes += warnings[:_SHOWN] + [f"And {len(warnings) - _SHOWN:,} more windows."] * (len(warnings) > _SHOWN)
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
        if (word := _word(text)) not in meanings:
            raise ValueError(f"it must be {'BM or NBM' if column == _KIND else 'Accepted or Rejected'}")
        return meanings[word]

    return table.read(row, column, meaning)


def _word(text: str) -> str:
    return re.sub("[^a-z]", "", text.lower())


def _left_out(count: int, why: str, names: Collection[str] = ()) -> list[str]:
    shown = ", ".join(each[:64] for each in list(names)[:_SHOWN]) + (", …" if len(names) > _SHOWN else "")
    return [f"Left out {count:,} row{'s' * (count > 1)}, {why}{f': {shown}' if shown else ''}."] * bool(count)
