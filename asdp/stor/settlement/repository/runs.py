"""Settlement runs, and the accounts that each has frozen."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, ForeignKey, LargeBinary, Row, Table, Text, delete, func, select, update

from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound
from asdp.stor.settlement.rules.account import Account
from asdp.stor.settlement.rules.policy import Policy
from asdp.stor.settlement.rules.totals import Totals

# A run has no `summary` until all its accounts are stored, and until then nobody sees it.
table = Table(
    "runs",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("first_date", Date, nullable=False),
    Column("last_date", Date, nullable=False),
    Column("made_at", Instant, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("summary", Text),
)
# `account` is JSON, deflated.
accounts = Table(
    "run_accounts",
    metadata,
    Column("run_id", Serial, ForeignKey(table.c.id), primary_key=True, autoincrement=False),
    Column("date", Date, primary_key=True),
    Column("contract_id", Text, primary_key=True),
    Column("account", LargeBinary, nullable=False),
)
_finished = table.c.summary.is_not(None)


@dataclass(slots=True, kw_only=True)
class Summary:
    policy: Policy
    totals: Totals
    compared_with: dict[date, int]
    """For each date that had been settled before, the run that last did so."""
    changed_periods: int
    difference_gbp: Decimal
    model: int = 1
    """The version of the payment model that the run was made with."""
    added_gbp: Decimal | None = None
    """The money on dates that no run had settled before. None in a run that did not record this."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Run:
    id: int
    first_date: date
    last_date: date
    made_at: datetime
    made_by: str
    note: str
    summary: Summary

    @property
    def added_days(self) -> int:
        """The number of its dates that no run had settled before."""
        return (self.last_date - self.first_date).days + 1 - len(self.summary.compared_with)


_SUMMARY, _ACCOUNT = TypeAdapter(Summary), TypeAdapter(Account)


def begin(tx: Transaction, first: date, last: date, *, note: str, actor: str) -> int:
    row = {"first_date": first, "last_date": last, "made_at": tx.now, "made_by": actor, "note": note}
    tx.advisory_lock("run numbers")
    number = restores.next_number(tx, table.name, tx.scalar(select(func.max(table.c.id))))
    tx.execute(table.insert().values(id=number, **row))
    return number


def add(tx: Transaction, run_id: int, day: date, by_contract: Mapping[str, bytes]) -> None:
    rows = [{"run_id": run_id, "date": day, "contract_id": key, "account": it} for key, it in by_contract.items()]
    tx.execute(accounts.insert(), rows)


def finish(tx: Transaction, run_id: int, summary: Summary) -> None:
    tx.execute(update(table).filter_by(id=run_id).values(summary=_SUMMARY.dump_json(summary).decode()))


def abandon(tx: Transaction, run_id: int) -> None:
    tx.execute(delete(accounts).filter_by(run_id=run_id))
    tx.execute(delete(table).filter_by(id=run_id))


def unfinished(tx: Transaction, *, made_before: datetime) -> list[int]:
    return list(tx.scalars(select(table.c.id).where(~_finished, table.c.made_at < made_before)))


def get(tx: Transaction, run_id: int) -> Run:
    row = tx.execute(select(table).where(_finished).filter_by(id=run_id)).first()
    if row is None:
        raise NotFound(f"there is no run {run_id}")
    return _run(row)


def newest(tx: Transaction, page: Page, *, first_by: date = date.max, last_from: date = date.min) -> list[Run]:
    query = select(table).where(_finished, table.c.first_date <= first_by, table.c.last_date >= last_from)
    return [_run(row) for row in tx.execute(page.apply(query, table.c.id))]


def last_to_settle(tx: Transaction, day: date) -> int | None:
    covering = (_finished, table.c.first_date <= day, table.c.last_date >= day)
    run_id: int | None = tx.scalar(select(func.max(table.c.id)).where(*covering))
    return run_id


def frozen(tx: Transaction, run_id: int, day: date, contract_ids: Collection[str]) -> dict[str, bytes]:
    """Packed, and in the order of their contracts' IDs."""
    query = select(*accounts.c["contract_id", "account"]).filter_by(run_id=run_id, date=day)
    return dict(sorted((row[0], row[1]) for row in tx.execute(query.where(accounts.c.contract_id.in_(contract_ids)))))


def packed(account: Account) -> bytes:
    return zlib.compress(_ACCOUNT.dump_json(account), 3)


def unpacked(stored: bytes) -> Account:
    return _ACCOUNT.validate_json(zlib.decompress(stored))


def _run(row: Row[*tuple[object, ...]]) -> Run:
    return Run(**{**row._asdict(), "summary": _SUMMARY.validate_json(row.summary)})
