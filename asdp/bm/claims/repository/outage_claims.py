"""The register of claims for outages."""

from sqlalchemy import Column, Date, ForeignKey, Index, Table, Text, select, update

from asdp.bm.claims.rules.outage_claims import OutageClaim
from asdp.bm.events.repository import interruptions
from asdp.bm.register.repository import agents
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound

table = Table(
    "bm_outage_claims",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("outage_id", Serial, ForeignKey(interruptions.table.c.id), nullable=False),
    Column("agent", Text, ForeignKey(agents.table.c.name), nullable=False),
    Column("received", Instant, nullable=False),
    Column("statement", Text, nullable=False),
    Column("decided_on", Date),
    Column("decision_note", Text, nullable=False, default=""),
    Column("compensation_gbp", Exact),
    Index(None, "agent", "outage_id", unique=True),
)


def add(tx: Transaction, **fields: object) -> OutageClaim | None:
    """None if the agent has claimed for that outage already."""
    row = tx.execute(tx.insert_or_ignore(table).values(fields).returning(table)).first()
    return OutageClaim(**row._mapping) if row else None


def change(tx: Transaction, claim: OutageClaim, **changes: object) -> OutageClaim:
    row = tx.execute(update(table).filter_by(id=claim.id).values(changes).returning(table)).one()
    return OutageClaim(**row._mapping)


def locked(tx: Transaction, claim_id: int) -> OutageClaim:
    if (row := tx.execute(select(table).filter_by(id=claim_id).with_for_update()).first()) is None:
        raise NotFound(f"there is no outage claim {claim_id}")
    return OutageClaim(**row._mapping)


def history(tx: Transaction, page: Page, *, agent: str | None = None) -> list[OutageClaim]:
    query = select(table) if agent is None else select(table).filter_by(agent=agent)
    return [OutageClaim(**row._mapping) for row in tx.execute(page.apply(query, table.c.id))]
