"""The register of manifest error claims."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Column, Date, ForeignKey, Index, Integer, Row, Table, Text, exists, select, update

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import NEVER_COUNTING
from asdp.bm.claims.rules import Claimant, ErrorClaim, ErrorPair, OutageClaim
from asdp.bm.events import repository as event_repository
from asdp.bm.register import repository as register_repository
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound

error_claims_table = Table(
    "bm_error_claims",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("claimant", Text, nullable=False),
    Column("agent", Text, ForeignKey(register_repository.agents_table.c.name), nullable=False),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name), nullable=False),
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
_accepted = acceptance_repository.acceptances_table.c
_lapsed = exists().where(
    _accepted.unit == error_claims_table.c.unit,
    _accepted.number == error_claims_table.c.acceptance,
    _accepted.suspended | _accepted.state.in_(NEVER_COUNTING),
)
_claims = select(error_claims_table, _lapsed.label("lapsed"))


def create_error_claim(tx: Transaction, pairs: list[ErrorPair], **fields: object) -> ErrorClaim:
    packed = [(period.isoformat(), number) for period, number in pairs]
    return _claim(
        tx.execute(error_claims_table.insert().values(pairs=packed, **fields).returning(error_claims_table)).one()
    )


def update_error_claim(tx: Transaction, claim: ErrorClaim, **changes: object) -> ErrorClaim:
    tx.execute(update(error_claims_table).filter_by(id=claim.id).values(changes))
    return get_error_claim(tx, claim.id)


def get_error_claim(tx: Transaction, claim_id: int, *, agent: str | None = None, lock: bool = False) -> ErrorClaim:
    """With an agent, another's is not found."""
    query = _claims.where(error_claims_table.c.id == claim_id)
    row = tx.execute(query.with_for_update() if lock else query).first()
    if row is None or agent not in (None, row.agent):
        raise NotFound(f"there is no manifest error claim {claim_id}")
    return _claim(row)


def list_for_acceptance(tx: Transaction, unit: str, number: int) -> list[ErrorClaim]:
    return [
        _claim(row)
        for row in tx.execute(
            _claims.where(error_claims_table.c.unit == unit, error_claims_table.c.acceptance == number)
        )
    ]


def list_active_error_claims(tx: Transaction, names: Collection[str]) -> list[ErrorClaim]:
    """Return these units' open and upheld claims. The upheld are in the order in which they were decided."""
    not_dismissed = error_claims_table.c.decided_on.is_(None) | error_claims_table.c.adjusted_price.is_not(None)
    query = _claims.where(error_claims_table.c.unit.in_(names), not_dismissed, ~_lapsed)
    return [_claim(row) for row in tx.execute(query.order_by(error_claims_table.c.decided_on, error_claims_table.c.id))]


def list_error_claims(tx: Transaction, page: Page, *, agent: str | None = None) -> list[ErrorClaim]:
    query = _claims if agent is None else _claims.where(error_claims_table.c.agent == agent)
    return [_claim(row) for row in tx.execute(page.apply(query, error_claims_table.c.id))]


def _claim(row: Row[*tuple[Any, ...]]) -> ErrorClaim:
    stored = row._asdict()
    pairs = [ErrorPair(datetime.fromisoformat(period), number) for period, number in stored.pop("pairs")]
    return ErrorClaim(pairs=pairs, claimant=Claimant(stored.pop("claimant")), **stored)


outage_claims_table = Table(
    "bm_outage_claims",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("outage_id", Serial, ForeignKey(event_repository.interruptions_table.c.id), nullable=False),
    Column("agent", Text, ForeignKey(register_repository.agents_table.c.name), nullable=False),
    Column("received", Instant, nullable=False),
    Column("statement", Text, nullable=False),
    Column("decided_on", Date),
    Column("decision_note", Text, nullable=False, default=""),
    Column("compensation_gbp", Exact),
    Index(None, "agent", "outage_id", unique=True),
)


def create_outage_claim(tx: Transaction, **fields: object) -> OutageClaim | None:
    """None if the agent has claimed for that outage already."""
    row = tx.execute(tx.insert_or_ignore(outage_claims_table).values(fields).returning(outage_claims_table)).first()
    return OutageClaim(**row._mapping) if row else None


def update_outage_claim(tx: Transaction, claim: OutageClaim, **changes: object) -> OutageClaim:
    row = tx.execute(
        update(outage_claims_table).filter_by(id=claim.id).values(changes).returning(outage_claims_table)
    ).one()
    return OutageClaim(**row._mapping)


def lock_outage_claim(tx: Transaction, claim_id: int) -> OutageClaim:
    if (row := tx.execute(select(outage_claims_table).filter_by(id=claim_id).with_for_update()).first()) is None:
        raise NotFound(f"there is no outage claim {claim_id}")
    return OutageClaim(**row._mapping)


def list_outage_claims(tx: Transaction, page: Page, *, agent: str | None = None) -> list[OutageClaim]:
    query = select(outage_claims_table) if agent is None else select(outage_claims_table).filter_by(agent=agent)
    return [OutageClaim(**row._mapping) for row in tx.execute(page.apply(query, outage_claims_table.c.id))]
