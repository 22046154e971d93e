"""Empty a sandbox's store while the platform goes on serving."""

import time

from sqlalchemy import text
from sqlalchemy.exc import OperationalError

from asdp.core.auth import suspensions, tokens, users
from asdp.core.auth.permissions import STAFF
from asdp.core.columns import metadata
from asdp.core.db import engines, installation, table_versions
from asdp.core.db.database import Transaction
from asdp.core.errors import Busy
from asdp.core.monitoring import audit
from asdp.core.sandbox import faults

RESET = "sandbox reset"
"""The notification for this node's parts to forget what they hold in memory."""

_STAFF_LOGINS = (tokens.table, users.table)
_KEPT = {*_STAFF_LOGINS, users.sessions_table, suspensions.table, installation.table, table_versions.table}
_RETRY_S = 0.005
_USED_SEQUENCES = text(
    "SELECT seqrelid::regclass::text FROM pg_sequence"
    " JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = seqrelid AND refclassid = 'pg_class'::regclass"
    " WHERE refobjid = ANY(CAST(:tables AS regclass[])) AND pg_sequence_last_value(seqrelid) IS NOT NULL"
)


def empty_store(tx: Transaction, *, actor: str) -> None:
    """Delete everything but the staff's tokens and users.

    On SQLite the transaction must not check foreign keys. The caller ends it with `installation.record_reset`.
    """
    if not tx.is_sqlite:
        _lock(tx)
    deletes = [f'DELETE FROM "{name}"' for name in list_tables_in_use(tx)]
    if deletes and not tx.is_sqlite:  # In one statement, foreign keys are checked only when all the rows have gone.
        deletes = ["WITH " + ", ".join(f"d{number} AS ({sql})" for number, sql in enumerate(deletes)) + " SELECT 1"]
    for sql in deletes if tx.is_sqlite else deletes + _restart_sequences(tx):
        tx.execute(text(sql))
    for table in _STAFF_LOGINS:
        tx.execute(table.delete().where(table.c.role.not_in(STAFF)))
    audit.record(tx, actor=actor, action="sandbox.reset", subject="sandbox")
    tx.notify(RESET)
    tx.notify(faults.TOPIC)


def list_tables_in_use(tx: Transaction) -> list[str]:
    """Return the tables that have rows, of those that a reset empties."""
    selects = (f"SELECT '{name}' WHERE EXISTS (SELECT 1 FROM \"{name}\")" for name in _emptied())
    return list(tx.scalars(text(" UNION ALL ".join(selects))))


def _emptied() -> list[str]:
    return [name for name, table in metadata.tables.items() if table not in _KEPT]


def _restart_sequences(tx: Transaction) -> list[str]:
    """Return the statements that make PostgreSQL number rows from 1 again, as SQLite does in an empty table.

    A table that must never use a number twice, such as the outbox, goes on counting in both databases.
    """
    tables = [name for name in _emptied() if not metadata.tables[name].dialect_options["sqlite"]["autoincrement"]]
    used = tx.scalars(_USED_SEQUENCES, {"tables": tables})
    return [f"ALTER SEQUENCE {name} RESTART" for name in used]  # Unlike setval, this can be rolled back.


def _lock(tx: Transaction) -> None:
    """Keep every other writer out. All the locks are taken at once or none is, so that there is no deadlock."""
    names = ", ".join(f'"{name}"' for name in _emptied())
    give_up_at = time.monotonic() + engines.LOCK_WAIT_S
    while time.monotonic() < give_up_at:
        try:
            with tx.connection.begin_nested():
                tx.execute(text(f"LOCK TABLE {names} IN EXCLUSIVE MODE NOWAIT"))
            return
        except OperationalError as error:
            if error.connection_invalidated:
                raise
            time.sleep(_RETRY_S)
    raise Busy(f"the sandbox was written to without a pause for {engines.LOCK_WAIT_S} s, so it has not been reset")
