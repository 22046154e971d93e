"""The commands that open a database start without the platform's routes and pages."""

import subprocess
import sys
from typing import get_args

from asdp.app import MARKETS
from asdp.cli import import_export, markets


def test_the_commands_have_the_same_imports_as_the_platform():
    assert {name: markets.csv_import(name) for name in get_args(import_export.ImportName)} == MARKETS.csv_imports


def test_they_import_no_web_framework_or_soap_client():
    program = (
        "import sys, asdp.core.backup.service, asdp.recovery; from asdp.cli import main, markets;"
        "markets.extracts_with('awards'); [markets.csv_import(name) for name in ('awards', 'contracts', 'seasons')];"
        "print(*{'fastapi', 'zeep', 'aiohttp'}.intersection(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
