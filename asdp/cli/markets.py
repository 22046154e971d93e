"""The parts of the markets that the commands on a database use, each imported by itself.

`asdp.app` lists the same parts, but takes a second longer to import, with every route and page. A test compares them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asdp.core.files.extracts import Extracts
    from asdp.core.files.imports import CsvImport

IMPORT_MODULES = {
    "contracts": "asdp.stor.contracts.csv_import",
    "fleet": "asdp.stor.contracts.fleet_import",
    "seasons": "asdp.stor.calendar.csv_import",
    "awards": "asdp.stor.awards.csv_import",
    "forecast": "asdp.bm.margin.csv_import",
    "reserve_awards": "asdp.slow_reserve.awards_import",
    "reserve_metering": "asdp.slow_reserve.metering_import",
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
