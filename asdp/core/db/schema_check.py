"""Compare the database's tables with those that the code defines.

A table joins `metadata` when its module is imported. So a server checks every table, and a command those that it uses.
"""

from collections import defaultdict
from collections.abc import Iterator

from sqlalchemy import PrimaryKeyConstraint, Table, UniqueConstraint, text

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction

# SQLAlchemy's inspector takes several queries for each of SQLite's tables, and does not report an invalid index.
_SQLITE_COLUMNS = text("""
    SELECT t.name, c.name, c."notnull" AND c.dflt_value IS NULL
    FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'
""")
_SQLITE_KEYS = text("""
    SELECT t.name, i.name, c.name FROM sqlite_master t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
    WHERE t.type = 'table' AND i."unique"
    UNION SELECT t.name, '', c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.pk
""")
_VISIBLE = "t.relkind IN ('r', 'p') AND t.relnamespace <> 'pg_catalog'::regnamespace AND pg_table_is_visible(t.oid)"
_POSTGRESQL_COLUMNS = text(f"""
    SELECT t.relname, c.attname, c.attnotnull AND NOT c.atthasdef AND c.attidentity = ''
    FROM pg_class t JOIN pg_attribute c ON c.attrelid = t.oid WHERE {_VISIBLE} AND c.attnum > 0 AND NOT c.attisdropped
""")
_POSTGRESQL_KEYS = text(f"""
    SELECT t.relname, i.indexrelid, c.attname FROM pg_class t JOIN pg_index i ON i.indrelid = t.oid
    JOIN pg_attribute c ON c.attrelid = t.oid AND c.attnum = ANY(i.indkey)
    WHERE {_VISIBLE} AND i.indisunique AND i.indisvalid
""")


def get_columns(tx: Transaction) -> dict[str, dict[str, bool]]:
    """Return the database's columns by table, and for each whether an insert must give it a value."""
    columns: dict[str, dict[str, bool]] = {}
    for table, column, required in tx.execute(_SQLITE_COLUMNS if tx.is_sqlite else _POSTGRESQL_COLUMNS):
        columns.setdefault(table, {})[column] = bool(required)
    return columns


def find_damage(tx: Transaction) -> Iterator[str]:
    """Yield each difference that would fail a statement or let in a duplicate. Other additions are allowed."""
    stored = get_columns(tx)
    keys = _stored_keys(tx)
    for name, table in sorted(metadata.tables.items()):
        if name not in stored:
            yield f"the table {name} is missing"
            continue
        yield from _column_faults(table, stored[name])
        for key in _defined_keys(table):
            if (name, frozenset(key)) not in keys:
                yield f"the unique index on {name} ({', '.join(key)}) is missing"


def _column_faults(table: Table, stored: dict[str, bool]) -> Iterator[str]:
    for column in table.c:
        if column.name not in stored:
            yield f"the column {table.name}.{column.name} is missing"
    for name, required in stored.items():
        if required and name not in table.c:
            yield f"the column {table.name}.{name} was added as NOT NULL with no default"


def _stored_keys(tx: Transaction) -> set[tuple[str, frozenset[str]]]:
    indexes = defaultdict[tuple[str, object], set[str]](set)
    for table, index, column in tx.execute(_SQLITE_KEYS if tx.is_sqlite else _POSTGRESQL_KEYS):
        indexes[table, index].add(column)
    return {(table, frozenset(names)) for (table, _), names in indexes.items()}


def _defined_keys(table: Table) -> list[list[str]]:
    constraints = [key for key in table.constraints if isinstance(key, PrimaryKeyConstraint | UniqueConstraint)]
    indexes = [index for index in table.indexes if index.unique]
    return sorted(key.columns.keys() for key in (*constraints, *indexes) if len(key.columns))
