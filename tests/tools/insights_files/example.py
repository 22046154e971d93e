"""The example in the manual, which each test changes in one way.

In it, 30 MWh at £90 and 20 at £120 are bought, and 15 sold. So the NIV is 35 MWh, and the price £120.
"""

import csv
import io
import json
import re
from decimal import Decimal

from asdp.tools.insights_files import tables
from asdp.tools.insights_files.service import Choice, price_files, settle_files
from tests.support.docs import section

MANUAL = section("imbalance.md", "An example")
FILES = dict(re.findall(r"(?s)cat > example/(\S+) <<END\n(.*?)END\n", MANUAL))
PERIOD = "2026-01-14,21"
STACK = f"""\
settlementDate,settlementPeriod,id,acceptanceId,bidOfferPairId,cadlFlag,soFlag,storProviderFlag,reserveScarcityPrice,\
originalPrice,volume,transmissionLossMultiplier
{PERIOD},T_GAS-1,1,1,false,false,false,,90,30,0.98
{PERIOD},T_GAS-1,1,2,false,false,false,,120,20,0.98
{PERIOD},T_WIND-1,2,-1,false,true,false,,-50,-15,0.96
"""


def as_records(text):
    """Return CSV as the objects that Insights' JSON would hold."""

    def typed(cell):
        return json.loads(cell) if re.fullmatch(r"-?\d+(\.\d+)?|true|false", cell) else cell or None

    return [{name: typed(cell) for name, cell in row.items()} for row in csv.DictReader(io.StringIO(text))]


def with_column(text, name, value):
    """Add a first column. `value` is given each line."""
    header, *lines = text.splitlines()
    return "\n".join([f"{name},{header}", *(f"{value(line)},{line}" for line in lines)]) + "\n"


class Example:
    def __init__(self, folder, files=FILES):
        self.folder = folder
        for name, text in files.items():
            self.write(name, text)

    def write(self, name, content):
        (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def add(self, name, line):
        self.write(name, f"{(self.folder / name).read_text()}{line}\n")

    def settle(self, show="prices", unit=None, **choice):
        """Return a table's rows, and its notes as one text."""
        return _shown(settle_files([self.folder], Choice(**choice), unit), show)

    def price(self, show="prices", **choice):
        return _shown(price_files([self.folder], Choice(**choice)), show)


def figures(shown, *names):
    """Return these columns of each row, or else the price and the NIV."""
    return [tuple(row[name] for name in names or ("systemBuyPrice", "netImbalanceVolume")) for row in shown[0]]


def _shown(settlement, show):
    table = tables.TABLES[show]
    is_figure = {name: kind is tables.MILLIONTHS for name, kind in table.columns.items()}
    rows = [
        {
            name: Decimal(cell).scaleb(-6) if is_figure[name] and cell is not None else cell
            for name, cell in zip(table.columns, row, strict=True)
        }
        for row in tables.list_rows(table, settlement)
    ]
    return rows, "\n".join(tables.list_notes(table, settlement))
