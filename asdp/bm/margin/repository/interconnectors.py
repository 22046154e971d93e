"""The register of interconnectors, and what operators have noted about them."""

from dataclasses import asdict, fields

from sqlalchemy import JSON, Column, ForeignKey, Index, Integer, Table, Text, select

from asdp.bm.margin.rules.links import Link, Note, NoteKind, User
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import Span

table = Table(
    "bm_interconnectors",
    metadata,
    Column("name", Text, primary_key=True),
    Column("import_mw", Integer, nullable=False),
    Column("export_mw", Integer, nullable=False),
    Column("users", JSON, nullable=False),
)
noted = Table(
    "bm_interconnector_notes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("link", Text, ForeignKey(table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("end", Instant, nullable=False),
    Column("import_mw", Integer),
    Column("export_mw", Integer),
    Column("text", Text, nullable=False),
    Column("recorded", Instant, nullable=False),
    Index(None, "end"),
)


def save(tx: Transaction, link: Link) -> None:
    tx.upsert(table, asdict(link))


def every(tx: Transaction) -> dict[str, Link]:
    """In order of name."""
    return {
        name: Link(name=name, import_mw=into, export_mw=out, users=[User(*each) for each in users])
        for name, into, out, users in sorted(tx.execute(select(table)))
    }


def add_note(tx: Transaction, note: Note) -> None:
    tx.execute(noted.insert(), asdict(note) | {"recorded": tx.now})


def notes(tx: Transaction, span: Span) -> list[Note]:
    """Oldest first."""
    query = select(*noted.c[*(each.name for each in fields(Note))]).order_by(noted.c.id)
    rows = [row._asdict() for row in tx.execute(query.where(noted.c.end > span.start, noted.c.start < span.end))]
    return [Note(kind=NoteKind(row.pop("kind")), **row) for row in rows]
