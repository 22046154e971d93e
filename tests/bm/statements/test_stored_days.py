"""The form in which a run stores a day."""

import zlib
from decimal import Decimal

import msgspec

from asdp.bm.statements import stored_days
from asdp.bm.statements.rules.changes import Prices
from asdp.bm.statements.rules.rows import AgentRows, Cashflow, Delivery
from tests.support.xml import DAY


def test_a_large_agents_day_gives_way_while_it_is_written_and_read(monkeypatch):
    cashflows = [Cashflow("U-1", DAY, 1, "BIG", number, 1, *[Decimal("1.50")] * 8) for number in range(5000)]
    rows, pauses = AgentRows(cashflows, [Delivery("U-1", DAY, 1, "BIG", None)]), []
    monkeypatch.setattr(stored_days, "checkpoint", lambda: pauses.append(None))
    parts = stored_days.pack(Prices(["a row"], {}), {"BIG": rows})
    assert zlib.decompress(parts["agent BIG"]) == msgspec.json.encode(rows)
    assert len(pauses) > 5
    pauses.clear()
    assert list(stored_days.open_parts(DAY, parts).list_agents_rows()) == [rows]
    assert len(pauses) > 5
