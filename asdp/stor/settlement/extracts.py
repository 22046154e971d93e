"""STOR's extracts, by name."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from itertools import takewhile

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.files.export import Columns, ExportRow
from asdp.core.files.extracts import FILTERS, Extract, ExtractScope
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


def list_extracts() -> dict[str, Extract]:
    return {name: Extract(partial(_read, name), FILTERS) for name in EXTRACTS}


def _read(name: str, tx: Transaction, scope: ExtractScope) -> tuple[Columns, Iterator[ExportRow]]:
    selection = Selection(**asdict(scope))
    if selection.run is not None and name not in RUN_EXTRACTS:
        raise Invalid(f"a run holds {', '.join(RUN_EXTRACTS)}, and not {name}")
    selection.contracts(tx)  # Refuses an unknown contract or provider.
    run = contract_days.get_selected_run(tx, selection)
    if selection.final:
        metering_files.require_final(tx, selection)
    table = _with_model_1_columns(EXTRACTS[name]) if run and run.summary.model == 1 else EXTRACTS[name]
    return table.columns, table.rows(tx, selection)


def _with_model_1_columns(table: ExtractTable) -> ExtractTable:
    """Return a table without the columns from `file_mwh` on, so that an old run's extracts stay byte for byte."""
    columns = dict(takewhile(lambda column: column[0] != "file_mwh", table.columns.items()))
    return ExtractTable(columns, lambda tx, selection: (row[: len(columns)] for row in table.rows(tx, selection)))
