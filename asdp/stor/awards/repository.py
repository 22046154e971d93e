"""Awards: one row for each version of a contract's day."""

from collections.abc import Collection, Sequence

from sqlalchemy import Column, Date, ForeignKey, Index, Integer, Table, Text, func, select

from asdp.core.columns import Exact, Instant, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay

awards_table = Table(
    "awards",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("availability_price", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    Index(None, "day", "contract_id"),
)

Awards = dict[tuple[str, OperationalDay], Award]


def add_awards(tx: Transaction, awards: Sequence[Award]) -> None:
    rows = [{name: getattr(each, name) for name in Award.__annotations__} | {"day": each.day.date} for each in awards]
    tx.execute(awards_table.insert(), rows)


def latest_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    """With those that were taken away."""
    query = (
        select(awards_table)
        .where(awards_table.c.day.between(first.date, last.date))
        .order_by(awards_table.c.day, awards_table.c.version)
    )
    rows = tx.execute(query if only is None else query.where(awards_table.c.contract_id.in_(only)))
    found = (
        Award(contract_id=whose, day=OperationalDay(day), version=version, mw=mw, availability_price=price, received=at)
        for whose, day, version, mw, price, at in rows
    )
    return {each.key: each for each in found}


def current_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    return {key: each for key, each in latest_awards(tx, first, last, only).items() if each.mw}


def next_award_days(
    tx: Transaction, contract_ids: Collection[str], *, after: OperationalDay
) -> dict[str, OperationalDay]:
    query = select(awards_table.c.contract_id, func.min(awards_table.c.day)).group_by(awards_table.c.contract_id)
    rows = tx.execute(query.where(awards_table.c.contract_id.in_(contract_ids), awards_table.c.day > after.date))
    return {contract_id: OperationalDay(day) for contract_id, day in rows}
