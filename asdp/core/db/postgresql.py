"""Parse a PostgreSQL URL, and check that its database is suitable."""

import os
import re

from sqlalchemy import URL, make_url, text
from sqlalchemy.exc import ArgumentError

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.web.network import is_loopback

_FORM = "ASDP_DATABASE_URL must look like postgresql://user:password@host/database"
_HOST = r"(?:\[([^\]]+)\]|([^\[\]:,/?@]+))(?::(\d+))?"
_SEVERAL_HOSTS = re.compile(rf"(?P<start>[\w+]+://(?:[^@]*@)?)(?P<hosts>{_HOST}(?:,{_HOST})+)(?P<rest>(?:[/?][^@]*)?)")

_SCHEMA_WITH_OUR_TABLES = text(
    "SELECT schemaname FROM pg_tables WHERE tablename IN ('alembic_version', 'installation', 'contracts') "
    "GROUP BY schemaname HAVING count(*) = 3"
)
_SORTED_BY_LANGUAGE = text("""
    SELECT c.relname, a.attname
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid JOIN pg_database d ON d.datname = current_database()
    WHERE c.relname = ANY(:tables) AND c.relkind = 'r' AND pg_table_is_visible(c.oid) AND a.atttypid = 'text'::regtype
    AND a.attcollation = (SELECT oid FROM pg_collation WHERE collname = 'default')
    AND NOT (d.datcollate = 'C' AND d.datctype = 'C' AND coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c')
""")


def parse_url(given: str) -> URL:
    """Return the URL in SQLAlchemy's form. Of several hosts, the first that can be written to will be used."""
    try:
        from psycopg import ProgrammingError
        from psycopg.conninfo import make_conninfo
    except ImportError:
        raise Invalid("PostgreSQL needs its driver: install asdp with the [postgresql] extra") from None
    try:
        url = _with_hosts_in_query(given)
    except (ArgumentError, ValueError):
        raise Invalid(_FORM) from None
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise Invalid(_FORM)
    if "@" in (url.host or ""):  # Or part of the password would be shown as the name of a host.
        raise Invalid(f"{_FORM}, with %40 for an @ in the password")
    try:
        make_conninfo("", **dict.fromkeys(url.query, ""))  # psycopg would take its own too, such as autocommit.
    except ProgrammingError as error:
        raise Invalid(f"ASDP_DATABASE_URL has an {str(error).strip()}") from None
    hosts = ",".join(url.normalized_query.get("host", [url.host or ""])).split(",")
    defaults = {"target_session_attrs": "read-write"} if hosts[1:] else {}
    remote = any(host and not host.startswith(("/", "@")) and not is_loopback(host) for host in hosts)
    if remote and "PGSSLMODE" not in os.environ:
        defaults["sslmode"] = "require"  # libpq's own default sends everything in clear to a server that has no TLS.
    return url.update_query_dict({name: value for name, value in defaults.items() if name not in url.query})


def describe(url: URL) -> str:
    """Return the URL with no password, and no option but its hosts and ports."""
    places = {key: url.query[key] for key in ("host", "port") if key in url.query}
    return url.set(query=places).render_as_string(hide_password=True).replace("%2C", ",")


def require_utf8(tx: Transaction, where: str) -> None:
    if (encoding := tx.scalar(text("SHOW server_encoding"))) != "UTF8":
        raise Invalid(
            f"the database at {where} has the encoding {encoding}, and asdp needs UTF8: make one with `createdb "
            "--encoding UTF8 --locale C --template template0`. `asdp backup` and `asdp restore` move a store to it"
        )


def require_usable_search_path(tx: Transaction, where: str) -> None:
    """Raise `Invalid` if search_path names no schema, or hides asdp's tables, so empty ones would be served."""
    if schema := tx.scalar(_SCHEMA_WITH_OUR_TABLES):
        raise Invalid(
            f"the database at {where} has a store in the schema {schema}, which this role's search_path does not "
            "reach: put that schema in search_path, or give a new store a database of its own"
        )
    if tx.scalar(text("SELECT current_schema()")) is None:
        raise Invalid(f"search_path names no schema that this role may use at {where}: create one, or change it")


def find_locale_sorted_columns(tx: Transaction) -> dict[str, list[str]]:
    """Return, by table, the text columns that follow the database's locale, and so do not sort as SQLite does."""
    columns: dict[str, list[str]] = {}
    for table, column in tx.execute(_SORTED_BY_LANGUAGE, {"tables": list(metadata.tables)}):
        columns.setdefault(table, []).append(column)
    return columns


def set_c_collation(tx: Transaction, table: str, columns: list[str]) -> None:
    """Give the columns the collation C. PostgreSQL rebuilds their indexes, and leaves the rows as they are."""
    quote = tx.connection.dialect.identifier_preparer.quote
    changes = ", ".join(f'ALTER COLUMN {quote(column)} TYPE text COLLATE "C"' for column in columns)
    tx.connection.exec_driver_sql(f"ALTER TABLE {quote(table)} {changes}")


def _with_hosts_in_query(given: str) -> URL:
    """Parse a URL. SQLAlchemy takes libpq's host:port,host:port only as the options host and port."""
    several = _SEVERAL_HOSTS.fullmatch(given)
    if not several:
        return make_url(given)
    hosts = re.findall(_HOST, several["hosts"])
    names = (ipv6 or name for ipv6, name, _ in hosts)
    ports = (port or "5432" for *_, port in hosts)
    url = make_url(several["start"] + several["rest"])
    return url.update_query_dict({"host": ",".join(names), "port": ",".join(ports)})
