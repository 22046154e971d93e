"""STOR's part of settlement runs: its summary, and the contract days that each run has frozen."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sqlalchemy import Column, Date, ForeignKey, LargeBinary, Table, Text
from sqlalchemy.sql.expression import bindparam, exists, select

from asdp.core.columns import Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import select_by_keys
from asdp.runs.repository import MarketRuns, MarketSummary, SettlementRun, runs_table
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.rules.periods import Totals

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
_packed_days = select(*_days["contract_id", "account"]).where(
    _days.run_id == bindparam("run"), _days.date == bindparam("day")
)


class PackedDay(NamedTuple):
    contract_id: str
    date: date
    packed: bytes


@dataclass(kw_only=True)
class RunSummary(MarketSummary):
    policy: PaymentSettings
    """The payment settings for the run's last date."""
    totals: Totals
    model: int = 1
    """The version of the payment model that the run was made with."""


StorRun = SettlementRun[RunSummary]
STOR_RUNS = MarketRuns("stor", "STOR", RunSummary)


def add_contract_days(tx: Transaction, run_id: int, days: Sequence[PackedDay]) -> None:
    rows = [{"run_id": run_id, "date": day, "contract_id": key, "account": packed} for key, day, packed in days]
    tx.execute(contract_days_table.insert(), rows)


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
