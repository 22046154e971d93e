"""The extracts: tables for a range of settlement dates, streamed in a stable order."""

from collections.abc import Generator, Iterator
from enum import StrEnum
from itertools import takewhile
from urllib.parse import quote

from asdp.core.auth.permissions import Actor
from asdp.core.db.database import Database
from asdp.core.errors import Invalid, NotFound
from asdp.core.files import export
from asdp.core.files.export import ExportRow
from asdp.core.web.bodies import Download
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.extract_tables import ExtractTable
from asdp.stor.settlement.service import contract_days, metering_files
from asdp.stor.settlement.service.selection import Selection

RUN_EXTRACTS = {
    "volumes": extract_tables.volumes,
    "payments": extract_tables.payments,
    "performance": extract_tables.performance,
    "changes": extract_tables.changes,
    "settlement_metering": extract_tables.settlement_metering,
}
EXTRACTS = RUN_EXTRACTS | {
    "instructions": extract_tables.instructions,
    "nonbm": extract_tables.nonbm,
    "disbsad": extract_tables.disbsad,
    "awards": extract_tables.awards,
    "declarations": extract_tables.declarations,
    "rtm": extract_tables.rtm,
    "rtm_replaced": extract_tables.rtm_replaced,
    "metering_files": extract_tables.metering_files,
}


class ExtractFormat(StrEnum):
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


_MEDIA_TYPES = {
    ExtractFormat.CSV: "text/csv",
    ExtractFormat.JSON: "application/json",
    ExtractFormat.PARQUET: "application/vnd.apache.parquet",
}


def download(
    database: Database, name: str, selection: Selection, form: ExtractFormat, *, final: bool = False, caller: Actor
) -> Download:
    pieces, file = (
        write_extract(database, name, selection, form, final=final),
        f"{name}_{selection.first}_{selection.last}",
    )
    headers = {"Content-Disposition": f'attachment; filename="{quote(file)}.{form}"'}
    return Download(pieces, caller=caller.party or caller.name, media_type=_MEDIA_TYPES[form], headers=headers)


def write_extract(
    database: Database, name: str, selection: Selection, form: ExtractFormat, *, final: bool
) -> Generator[bytes]:
    """All from one view of the store. Any refusal comes before the first piece, which is empty."""
    if name not in EXTRACTS:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(EXTRACTS)}")
    if selection.run is not None and name not in RUN_EXTRACTS:
        raise Invalid(f"a run holds {', '.join(RUN_EXTRACTS)}, and not {name}")
    with database.read() as tx:
        selection.contracts(tx)
        run = contract_days.get_selected_run(tx, selection)
        if final:
            metering_files.require_final(tx, selection)
        table = _as_in_model_1(EXTRACTS[name]) if run and run.summary.model == 1 else EXTRACTS[name]
        pieces = _as(form, table, table.rows(tx, selection))
        yield b""
        yield from pieces


def _as_in_model_1(table: ExtractTable) -> ExtractTable:
    """Return the table without the columns from file_mwh on. A run made before those keeps its very bytes."""
    columns = dict(takewhile(lambda column: column[0] != "file_mwh", table.columns.items()))
    return ExtractTable(columns, lambda tx, selection: (row[: len(columns)] for row in table.rows(tx, selection)))


def _as(form: ExtractFormat, table: ExtractTable, rows: Iterator[ExportRow]) -> Iterator[bytes]:
    if form is not ExtractFormat.PARQUET:
        return map(
            str.encode, (export.write_csv if form is ExtractFormat.CSV else export.write_json)(table.columns, rows)
        )
    try:
        from asdp.core.files.parquet import write_parquet
    except ModuleNotFoundError:
        raise Invalid("Parquet needs pyarrow: install asdp with the [parquet] extra") from None
    return write_parquet(table.columns, rows)
