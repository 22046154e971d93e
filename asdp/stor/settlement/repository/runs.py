"""Settlement runs, and the contract days that each has frozen."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, ForeignKey, LargeBinary, Row, Table, Text
from sqlalchemy.sql.expression import bindparam, delete, exists, func, select, tuple_, update

from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, select_by_keys
from asdp.core.errors import NotFound
from asdp.stor.settlement.rules.amounts import ZERO_GBP
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.rules.periods import Totals

# A run has no `summary` until all its days are stored, and until then it is hidden.
runs_table = Table(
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
_runs = runs_table.c
# `account` is a `ContractDay`, as `stored_days` packs it.
contract_days_table = Table(
    "run_accounts",
    metadata,
    Column("run_id", Serial, ForeignKey(_runs.id), primary_key=True, autoincrement=False),
    Column("date", Date, primary_key=True),
    Column("contract_id", Text, primary_key=True),
    Column("account", LargeBinary, nullable=False),
)
_days = contract_days_table.c
_ABANDONED = ""
"""The `summary` of a run that will never be finished.

Only the run's own maker deletes its row. A node that seemed to be dead may still be adding days under that number.
"""
_finished = _runs.summary != _ABANDONED
_packed_days = select(*_days["contract_id", "account"]).where(
    _days.run_id == bindparam("run"), _days.date == bindparam("day")
)


class PackedDay(NamedTuple):
    contract_id: str
    date: date
    packed: bytes


@dataclass(slots=True, kw_only=True)
class RunSummary:
    """A run's totals, and how it differs from earlier runs. It is stored as JSON, so field names must not change."""

    policy: PaymentSettings
    """The payment settings for the run's last date."""
    totals: Totals
    compared_with: dict[date, int]
    """For each date that had been settled before, the run that last did so."""
    changed_periods: int = 0
    difference_gbp: Decimal = ZERO_GBP
    model: int = 1
    """The version of the payment model that the run was made with."""
    added_gbp: Decimal | None = None
    """The money on dates that no run had settled before. None in a run that did not record this."""


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementRun:
    id: int
    first_date: date
    last_date: date
    made_at: datetime
    made_by: str
    note: str
    summary: RunSummary

    @property
    def added_days(self) -> int:
        """The number of its dates that no run had settled before."""
        return (self.last_date - self.first_date).days + 1 - len(self.summary.compared_with)


_SUMMARY = TypeAdapter(RunSummary)


def begin_run(tx: Transaction, first: date, last: date, *, note: str, actor: str) -> int:
    """Store an unfinished run, and return its number."""
    row = {"first_date": first, "last_date": last, "made_at": tx.now, "made_by": actor, "note": note}
    tx.advisory_lock("run numbers")
    number = restores.next_number(tx, runs_table.name, tx.scalar(select(func.max(_runs.id))))
    tx.execute(runs_table.insert().values(id=number, **row))
    return number


def add_contract_days(tx: Transaction, run_id: int, days: Sequence[PackedDay]) -> None:
    rows = [{"run_id": run_id, "date": day, "contract_id": key, "account": packed} for key, day, packed in days]
    tx.execute(contract_days_table.insert(), rows)


def finish_run(tx: Transaction, run_id: int, summary: RunSummary) -> bool:
    """Show a run. Return False if it has been abandoned."""
    unfinished = update(runs_table).filter_by(id=run_id, summary=None)
    return bool(tx.execute(unfinished.values(summary=_SUMMARY.dump_json(summary).decode())).rowcount)


def any_unfinished(tx: Transaction) -> bool:
    return bool(tx.scalar(select(exists().where(_runs.summary.is_(None)))))


def abandon_unfinished(tx: Transaction, only: int | None = None) -> None:
    """Mark each unfinished run, or only one, as a run that will never be finished."""
    abandon = update(runs_table).filter_by(summary=None).values(summary=_ABANDONED)
    tx.execute(abandon if only is None else abandon.filter_by(id=only))


def first_abandoned(tx: Transaction) -> int | None:
    """Return the first abandoned run that still has days to delete."""
    has_days = exists().where(_days.run_id == _runs.id)
    run_id: int | None = tx.scalar(select(func.min(_runs.id)).where(_runs.summary == _ABANDONED, has_days))
    return run_id


def delete_some_days(tx: Transaction, run_id: int, limit: int) -> None:
    """Delete up to `limit` of an abandoned run's days."""
    abandoned = select(_runs.id).filter_by(id=run_id, summary=_ABANDONED)
    if tx.scalar(abandoned.with_for_update()) is None:
        return  # Its maker has deleted it, and its number may be in use again.
    key = _days["run_id", "date", "contract_id"]
    some = select(*key).filter_by(run_id=run_id).limit(limit).correlate(None)
    tx.execute(delete(contract_days_table).where(tuple_(*key).in_(some)))


def delete_if_abandoned(tx: Transaction, run_id: int) -> None:
    """Delete an abandoned run that has no days left, which frees its number."""
    tx.execute(delete(runs_table).filter_by(id=run_id, summary=_ABANDONED))


def get_run(tx: Transaction, run_id: int) -> SettlementRun:
    row = tx.execute(select(runs_table).where(_finished).filter_by(id=run_id)).first()
    if row is None:
        raise NotFound(f"there is no run {run_id}")
    return _to_run(row)


def list_runs(
    tx: Transaction, page: Page, *, first_by: date = date.max, last_from: date = date.min
) -> list[SettlementRun]:
    """Return a page of runs, newest first, that start by `first_by` and end on or after `last_from`."""
    query = select(runs_table).where(_finished, _runs.first_date <= first_by, _runs.last_date >= last_from)
    return [_to_run(row) for row in tx.execute(page.apply(query, _runs.id))]


def latest_runs_covering(tx: Transaction, dates: Sequence[date]) -> dict[date, int]:
    """Return the latest run for each of these dates that has one."""
    if not dates:
        return {}
    touching = (_finished, _runs.first_date <= max(dates), _runs.last_date >= min(dates))
    rows = tx.execute(select(*_runs["id", "first_date", "last_date"]).where(*touching).order_by(_runs.id))
    return {day: run_id for run_id, first, last in rows for day in dates if first <= day <= last}


def any_run_includes(tx: Transaction, contract_id: str, term_starts: Collection[date]) -> bool:
    """Return True if any run has the contract. If so, it has it on a run's or a term's first date."""
    later = select(_runs.id, _runs.first_date).where(_runs.last_date >= min(term_starts))
    has_contract = exists().where(_days.contract_id == contract_id)
    return any(
        tx.scalar(select(has_contract.where(_days.run_id == run_id, _days.date.in_([first, *term_starts]))))
        for run_id, first in tx.execute(later).all()
    )


def get_packed_days(tx: Transaction, run_id: int, day: date, contract_ids: Collection[str]) -> dict[str, bytes]:
    """Return a run's packed results for one date, in order of contract ID."""
    rows = select_by_keys(tx, _packed_days, _days.contract_id, among=contract_ids, run=run_id, day=day)
    return dict(sorted(map(tuple, rows)))


def _to_run(row: Row[*tuple[object, ...]]) -> SettlementRun:
    return SettlementRun(**{**row._asdict(), "summary": _SUMMARY.validate_json(row.summary)})
