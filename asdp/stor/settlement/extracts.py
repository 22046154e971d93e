"""The extracts: tables for a range of settlement dates, streamed in a stable order."""

from collections.abc import Generator, Iterator
from enum import StrEnum
from itertools import takewhile
from urllib.parse import quote

from asdp.core.auth.roles import Actor
from asdp.core.db.database import Database
from asdp.core.errors import Invalid, NotFound
from asdp.core.files import text
from asdp.core.files.columns import Row
from asdp.core.web.streaming import Streamed
from asdp.stor.settlement import filings, ledger
from asdp.stor.settlement.selection import Selection
from asdp.stor.settlement.tables import instructed, money, records
from asdp.stor.settlement.tables.table import Table

IN_A_RUN = {
    "volumes": money.volumes,
    "payments": money.payments,
    "performance": money.performance,
    "changes": money.changes,
    "settlement_metering": records.settlement_metering,
}
EXTRACTS = IN_A_RUN | {
    "instructions": instructed.instructions,
    "nonbm": instructed.nonbm,
    "disbsad": instructed.disbsad,
    "awards": records.awards,
    "declarations": records.declarations,
    "rtm": records.rtm,
    "rtm_replaced": records.rtm_replaced,
    "metering_files": records.metering_files,
}


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


_MEDIA_TYPES = {
    Format.CSV: "text/csv",
    Format.JSON: "application/json",
    Format.PARQUET: "application/vnd.apache.parquet",
}


def download(
    database: Database, name: str, selection: Selection, form: Format, *, final: bool = False, caller: Actor
) -> Streamed:
    pieces, file = written(database, name, selection, form, final=final), f"{name}_{selection.first}_{selection.last}"
    headers = {"Content-Disposition": f'attachment; filename="{quote(file)}.{form}"'}
    return Streamed(pieces, caller=caller.party or caller.name, media_type=_MEDIA_TYPES[form], headers=headers)


def written(database: Database, name: str, selection: Selection, form: Format, *, final: bool) -> Generator[bytes]:
    """All from one view of the store. Any refusal comes before the first piece, which is empty."""
    if name not in EXTRACTS:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(EXTRACTS)}")
    if selection.run is not None and name not in IN_A_RUN:
        raise Invalid(f"a run holds {', '.join(IN_A_RUN)}, and not {name}")
    with database.read() as tx:
        selection.contracts(tx)
        run = ledger.run_of(tx, selection)
        if final:
            filings.require_final(tx, selection)
        table = _as_in_model_1(EXTRACTS[name]) if run and run.summary.model == 1 else EXTRACTS[name]
        pieces = _as(form, table, table.rows(tx, selection))
        yield b""
        yield from pieces


def _as_in_model_1(table: Table) -> Table:
    """Return the table without the columns from file_mwh on. A run made before those keeps its very bytes."""
    columns = dict(takewhile(lambda column: column[0] != "file_mwh", table.columns.items()))
    return Table(columns, lambda tx, selection: (row[: len(columns)] for row in table.rows(tx, selection)))


def _as(form: Format, table: Table, rows: Iterator[Row]) -> Iterator[bytes]:
    if form is not Format.PARQUET:
        return map(str.encode, (text.as_csv if form is Format.CSV else text.as_json)(table.columns, rows))
    try:
        from asdp.core.files.parquet import as_parquet
    except ModuleNotFoundError:
        raise Invalid("Parquet needs pyarrow: install asdp with the [parquet] extra") from None
    return as_parquet(table.columns, rows)
