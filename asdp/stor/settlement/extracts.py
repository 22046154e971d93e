"""STOR's extracts, by name."""

from dataclasses import asdict, replace
from functools import partial
from itertools import takewhile

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.files.extracts import Contents, Extract, ExtractScope
from asdp.core.files.pulls import Versions
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.extract_tables import ExtractTable
from asdp.stor.settlement.service import contract_days, day_versions, metering_files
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
    return {name: Extract(partial(_read, name), ("provider", "contract", "run", "final")) for name in EXTRACTS}


def _read(name: str, tx: Transaction, scope: ExtractScope) -> Contents:
    selection = Selection(**asdict(scope))
    if selection.run is not None and name not in RUN_EXTRACTS:
        raise Invalid(f"a run holds {', '.join(RUN_EXTRACTS)}, and not {name}")
    selection.contracts(tx)  # Refuses an unknown contract or provider.
    run = contract_days.get_selected_run(tx, selection)
    if selection.final:
        metering_files.require_final(tx, selection)
    selection = replace(selection, run=run.id if run else None)
    is_model_1 = run is not None and run.summary.model == 1
    table = _with_model_1_columns(EXTRACTS[name]) if is_model_1 else EXTRACTS[name]
    return Contents(
        table.columns,
        table.rows(tx, selection),
        run=run.id if run else None,
        has_run_column=name in RUN_EXTRACTS and not is_model_1,
        list_parts=lambda first, last: table.list_parts(tx, replace(selection, first=first, last=last)),
        find_versions=partial(_find_versions, name, tx, selection),
    )


def _find_versions(name: str, tx: Transaction, selection: Selection, known: Versions) -> Versions:
    """Return the versions of an extract's dates."""
    match name:
        case "volumes" | "payments" | "performance" | "settlement_metering":
            return day_versions.of_figures(tx, selection, known)
        case "changes":
            return day_versions.of_changes(tx, selection, known)
        case "instructions" | "nonbm":  # These go by each dispatch's provider, and not by its contract's.
            return day_versions.of_figures(tx, replace(selection, provider=None), known)
        case "disbsad":  # Its rows are numbered across all contracts.
            return day_versions.of_figures(tx, Selection(selection.first, selection.last), known)
        case "awards" | "declarations":
            return day_versions.of_records(tx, selection)
        case "metering_files":
            return day_versions.of_file_statuses(tx, selection)
        case "rtm":
            return day_versions.of_readings(tx, selection)
    return {}


def _with_model_1_columns(table: ExtractTable) -> ExtractTable:
    """Return a table without the columns from `file_mwh` on, so that an old run's extracts stay byte for byte."""
    columns = dict(takewhile(lambda column: column[0] != "file_mwh", table.columns.items()))
    return ExtractTable(columns, lambda tx, selection: (row[: len(columns)] for row in table.rows(tx, selection)))
