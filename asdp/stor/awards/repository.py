"""Awards: one row for each version of a contract's day."""

from collections.abc import Collection, Sequence

from sqlalchemy import Column, Date, Index, Integer, Table, func, select

from asdp.core.columns import Exact, Instant, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column, for_contracts
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay

awards_table = Table(
    "awards",
    metadata,
    contract_id_column(primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("availability_price", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    Index(None, "day", "contract_id"),
)
_awards = awards_table.c

Awards = dict[tuple[str, OperationalDay], Award]


def add_awards(tx: Transaction, awards: Sequence[Award]) -> None:
    names = Award.__annotations__
    rows = [{name: getattr(award, name) for name in names} | {"day": award.day.date} for award in awards]
    tx.execute(awards_table.insert(), rows)


def latest_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    """Return the latest version of each award for these days, including awards that were removed (0 MW)."""
    query = select(awards_table).where(_awards.day.between(first.date, last.date))
    rows = tx.execute(for_contracts(query, only).order_by(_awards.day, _awards.version))
    awards = (
        Award(contract_id=key, day=OperationalDay(day), version=version, mw=mw, availability_price=price, received=at)
        for key, day, version, mw, price, at in rows
    )
    return {award.key: award for award in awards}


def find_award(tx: Transaction, contract_id: str, day: OperationalDay) -> Award | None:
    """Return the latest version of one award, even if it was removed."""
    return latest_awards(tx, day, day, [contract_id]).get((contract_id, day))


def current_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    """Return the awards that are in force for these days."""
    return {key: award for key, award in latest_awards(tx, first, last, only).items() if award.mw}


def next_award_days(
    tx: Transaction, contract_ids: Collection[str], *, after: OperationalDay
) -> dict[str, OperationalDay]:
    """Return each contract's first day with an award after the given day."""
    query = select(_awards.contract_id, func.min(_awards.day)).group_by(_awards.contract_id)
    rows = tx.execute(query.where(_awards.contract_id.in_(contract_ids), _awards.day > after.date))
    return {contract_id: OperationalDay(day) for contract_id, day in rows}
