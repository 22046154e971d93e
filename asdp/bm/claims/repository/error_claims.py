"""The register of manifest error claims."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Column, Date, ForeignKey, Index, Integer, Row, Table, Text, exists, select, update

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import NEVER_COUNTING
from asdp.bm.claims.rules.manifest_errors import Claimant, ErrorClaim, ErrorPair
from asdp.bm.register.repository import agents, units
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound

table = Table(
    "bm_error_claims",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("claimant", Text, nullable=False),
    Column("agent", Text, ForeignKey(agents.table.c.name), nullable=False),
    Column("unit", Text, ForeignKey(units.table.c.name), nullable=False),
    Column("acceptance", Integer, nullable=False),
    Column("pairs", JSON, nullable=False),
    Column("received", Instant, nullable=False),
    Column("statement", Text, nullable=False),
    Column("fee_gbp", Exact, nullable=False),
    Column("decided_on", Date),
    Column("decision_note", Text, nullable=False, default=""),
    Column("adjusted_price", Exact),
    Column("compensation_claimed", Instant),
    Column("compensation_statement", Text, nullable=False, default=""),
    *(Column(name, Exact) for name in ("claimed_mwh", "avoidable_cost_gbp", "compensation_mwh", "compensation_gbp")),
    Index(None, "unit", "acceptance"),
)
_accepted = acceptance_repository.table.c
_lapsed = exists().where(
    _accepted.unit == table.c.unit,
    _accepted.number == table.c.acceptance,
    _accepted.suspended | _accepted.state.in_(NEVER_COUNTING),
)
_claims = select(table, _lapsed.label("lapsed"))


def add(tx: Transaction, pairs: list[ErrorPair], **fields: object) -> ErrorClaim:
    packed = [(period.isoformat(), number) for period, number in pairs]
    return _claim(tx.execute(table.insert().values(pairs=packed, **fields).returning(table)).one())


def change(tx: Transaction, claim: ErrorClaim, **changes: object) -> ErrorClaim:
    tx.execute(update(table).filter_by(id=claim.id).values(changes))
    return get(tx, claim.id)


def get(tx: Transaction, claim_id: int, *, agent: str | None = None, lock: bool = False) -> ErrorClaim:
    """With an agent, another's is not found."""
    query = _claims.where(table.c.id == claim_id)
    row = tx.execute(query.with_for_update() if lock else query).first()
    if row is None or agent not in (None, row.agent):
        raise NotFound(f"there is no manifest error claim {claim_id}")
    return _claim(row)


def of_acceptance(tx: Transaction, unit: str, number: int) -> list[ErrorClaim]:
    return [_claim(row) for row in tx.execute(_claims.where(table.c.unit == unit, table.c.acceptance == number))]


def live(tx: Transaction, names: Collection[str]) -> list[ErrorClaim]:
    """Return these units' open and upheld claims. The upheld are in the order in which they were decided."""
    not_dismissed = table.c.decided_on.is_(None) | table.c.adjusted_price.is_not(None)
    query = _claims.where(table.c.unit.in_(names), not_dismissed, ~_lapsed)
    return [_claim(row) for row in tx.execute(query.order_by(table.c.decided_on, table.c.id))]


def history(tx: Transaction, page: Page, *, agent: str | None = None) -> list[ErrorClaim]:
    query = _claims if agent is None else _claims.where(table.c.agent == agent)
    return [_claim(row) for row in tx.execute(page.apply(query, table.c.id))]


def _claim(row: Row[*tuple[Any, ...]]) -> ErrorClaim:
    stored = row._asdict()
    pairs = [ErrorPair(datetime.fromisoformat(period), number) for period, number in stored.pop("pairs")]
    return ErrorClaim(pairs=pairs, claimant=Claimant(stored.pop("claimant")), **stored)
