"""The markets' imports and extracts, for the commands that open a database.

Each is imported by itself, because `asdp.app` takes a second longer, with every route and page.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asdp.core.files.extracts import Extracts
    from asdp.core.files.imports import CsvImport

IMPORT_MODULES = {
    "contracts": "asdp.stor.contracts.csv_import",
    "seasons": "asdp.stor.calendar.csv_import",
    "awards": "asdp.stor.awards.csv_import",
    "forecast": "asdp.bm.margin.csv_import",
}


def csv_import(name: str) -> "CsvImport":
    kind: CsvImport = import_module(IMPORT_MODULES[name]).IMPORT
    return kind


def extracts_with(name: str) -> "Extracts":
    """Return STOR's extracts if this is one of them, or else every market's."""
    from asdp.stor.settlement.extracts import list_extracts

    if name in (extracts := list_extracts()):
        return extracts
    from asdp.app import MARKETS

    return MARKETS.extracts
