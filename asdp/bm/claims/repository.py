"""The tables of manifest error claims and outage claims."""

from collections.abc import Collection

from sqlalchemy import JSON, Column, Date, ForeignKey, Index, Integer, Table, Text, bindparam, select, update

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.claims.rules import ErrorClaim, ErrorPair, OutageClaim
from asdp.bm.events import repository as event_repository
from asdp.bm.register import repository as register_repository
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, Query, from_row, get_row
from asdp.core.errors import NotFound
from asdp.time.span import Span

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
_errors = error_claims_table.c
_not_dismissed = (
    select(error_claims_table)
    .where(_errors.unit.in_(bindparam("names", expanding=True)))
    .where(_errors.decided_on.is_(None) | _errors.adjusted_price.is_not(None))
    .order_by(_errors.decided_on, _errors.id)
)
_acceptances = acceptance_repository.acceptances_table.c
_upheld = (
    select(error_claims_table)
    .where(_errors.adjusted_price.is_not(None))
    .where(
        select(_acceptances.time)
        .where(_acceptances.unit == _errors.unit, _acceptances.number == _errors.acceptance)
        .scalar_subquery()
        .between(bindparam("after", type_=Instant), bindparam("before", type_=Instant))
    )
    .order_by(_errors.decided_on, _errors.id)
)


def create_error_claim(tx: Transaction, pairs: list[ErrorPair], **fields: object) -> ErrorClaim:
    stored_pairs = [(period.isoformat(), number) for period, number in pairs]
    insert = error_claims_table.insert().values(pairs=stored_pairs, **fields)
    return from_row(ErrorClaim, tx.execute(insert.returning(error_claims_table)).one())


def update_error_claim(tx: Transaction, claim: ErrorClaim, **changes: object) -> ErrorClaim:
    tx.execute(update(error_claims_table).filter_by(id=claim.id).values(changes))
    return get_error_claim(tx, claim.id)


def get_error_claim(tx: Transaction, claim_id: int, *, agent: str | None = None, lock: bool = False) -> ErrorClaim:
    """Return a claim. Raise `NotFound` if there is none, or if `agent` is given and the claim is another agent's."""
    query = select(error_claims_table).filter_by(id=claim_id)
    claims = _read_error_claims(tx, query.with_for_update() if lock else query)
    if not claims or agent not in (None, claims[0].agent):
        raise NotFound(f"there is no manifest error claim {claim_id}")
    return claims[0]


def list_for_acceptance(tx: Transaction, unit: str, number: int) -> list[ErrorClaim]:
    return _read_error_claims(tx, select(error_claims_table).filter_by(unit=unit, acceptance=number))


def list_active_error_claims(tx: Transaction, names: Collection[str]) -> list[ErrorClaim]:
    """Return these units' open and upheld claims. The upheld are in the order in which they were decided."""
    claims = _read_error_claims(tx, _not_dismissed, {"names": list(names)})
    return [claim for claim in claims if not claim.lapsed]


def list_upheld_during(tx: Transaction, span: Span) -> list[ErrorClaim]:
    """Return the upheld claims on a span's periods that have not lapsed, in the order in which they were decided."""
    claims = _read_error_claims(
        tx, _upheld, {"after": span.start - acceptance_repository.MAX_DURATION, "before": span.end}
    )
    return [claim for claim in claims if not claim.lapsed and claim.span.overlaps(span)]


def list_error_claims(tx: Transaction, page: Page, *, agent: str | None = None) -> list[ErrorClaim]:
    query = select(error_claims_table) if agent is None else select(error_claims_table).filter_by(agent=agent)
    return _read_error_claims(tx, page.apply(query, _errors.id))


def _read_error_claims(tx: Transaction, query: Query, parameters: object = None) -> list[ErrorClaim]:
    """Return the query's claims, marking as lapsed each one whose acceptance no longer counts."""
    rows = tx.execute(query, parameters).all()
    acceptances = acceptance_repository.get_many(tx, {(row.unit, row.acceptance) for row in rows})
    lapsed = {(acceptance.unit, acceptance.number) for acceptance in acceptances if not acceptance.counts}
    return [from_row(ErrorClaim, row, lapsed=(row.unit, row.acceptance) in lapsed) for row in rows]


def create_outage_claim(tx: Transaction, **fields: object) -> OutageClaim | None:
    """Save and return a new claim. Return None if the agent has claimed for that outage already."""
    row = tx.execute(tx.insert_or_ignore(outage_claims_table).values(fields).returning(outage_claims_table)).first()
    return OutageClaim(**row._mapping) if row else None


def update_outage_claim(tx: Transaction, claim: OutageClaim, **changes: object) -> OutageClaim:
    statement = update(outage_claims_table).filter_by(id=claim.id).values(changes)
    return OutageClaim(**tx.execute(statement.returning(outage_claims_table)).one()._mapping)


def lock_outage_claim(tx: Transaction, claim_id: int) -> OutageClaim:
    return OutageClaim(**get_row(tx, outage_claims_table, claim_id, "outage claim", lock=True)._mapping)


def list_outage_claims(tx: Transaction, page: Page, *, agent: str | None = None) -> list[OutageClaim]:
    query = select(outage_claims_table) if agent is None else select(outage_claims_table).filter_by(agent=agent)
    return [OutageClaim(**row._mapping) for row in tx.execute(page.apply(query, outage_claims_table.c.id))]
