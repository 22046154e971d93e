"""Stream an extract for a range of settlement dates, as CSV, JSON or Parquet, in a stable order."""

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
    """Return the HTTP response that streams an extract."""
    chunks = write_extract(database, name, selection, form, final=final)
    file = f"{name}_{selection.first}_{selection.last}"
    headers = {"Content-Disposition": f'attachment; filename="{quote(file)}.{form}"'}
    return Download(chunks, caller=caller.party or caller.name, media_type=_MEDIA_TYPES[form], headers=headers)


def write_extract(
    database: Database, name: str, selection: Selection, form: ExtractFormat, *, final: bool
) -> Generator[bytes]:
    """Yield an extract's bytes, from one snapshot of the database.

    The first chunk is empty, and any refusal is raised before it.
    """
    if name not in EXTRACTS:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(EXTRACTS)}")
    if selection.run is not None and name not in RUN_EXTRACTS:
        raise Invalid(f"a run holds {', '.join(RUN_EXTRACTS)}, and not {name}")
    with database.read() as tx:
        selection.contracts(tx)  # Refuses an unknown contract or provider.
        run = contract_days.get_selected_run(tx, selection)
        if final:
            metering_files.require_final(tx, selection)
        table = _with_model_1_columns(EXTRACTS[name]) if run and run.summary.model == 1 else EXTRACTS[name]
        chunks = _encode(form, table, table.rows(tx, selection))
        yield b""
        yield from chunks


def _with_model_1_columns(table: ExtractTable) -> ExtractTable:
    """Return a table without the columns from `file_mwh` on, so that an old run's extracts stay byte for byte."""
    columns = dict(takewhile(lambda column: column[0] != "file_mwh", table.columns.items()))
    return ExtractTable(columns, lambda tx, selection: (row[: len(columns)] for row in table.rows(tx, selection)))


def _encode(form: ExtractFormat, table: ExtractTable, rows: Iterator[ExportRow]) -> Iterator[bytes]:
    if form is not ExtractFormat.PARQUET:
        write = export.write_csv if form is ExtractFormat.CSV else export.write_json
        return map(str.encode, write(table.columns, rows))
    try:
        from asdp.core.files.parquet import write_parquet
    except ModuleNotFoundError:
        raise Invalid("Parquet needs pyarrow: install asdp with the [parquet] extra") from None
    return write_parquet(table.columns, rows)
