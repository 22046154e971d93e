"""Set a replay's `instructions` extract beside the log that it came from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from asdp.core.files.columns import Row
from asdp.stor.settlement.extract_tables import instructions
from asdp.time.text import iso
from asdp.tools.replay.published import Logged

EXACT = {
    "AssetID": "asset",
    "PartyID": "party",
    "MW": "mw",
    "IndicativePrice": "price",
    "DispatchDateTimeStamp": "started",
    "CeaseDateTimeStamp": "ceased",
}
INFERRED = {"InstructionStartDateTime": "rises", "InstructionCeaseDateTime": "at_zero"}
"""These rest on ramp rates that are not published, so a difference in them is no failure."""


@dataclass
class Comparison:
    agreed: Counter[str] = field(default_factory=Counter)
    compared: Counter[str] = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)


def compare(dispatches: Sequence[Logged], rows: Sequence[Row]) -> Comparison:
    named = (dict(zip(instructions.columns, row, strict=True)) for row in rows)
    ours = {(row["AssetID"], row["DispatchDateTimeStamp"]): row for row in named}
    result = Comparison()
    for logged in dispatches:
        row = ours.pop((logged.asset, logged.started), None)
        if row is None:
            result.differences.append(f"Row {logged.entry_id} is not in the extract.")
        for column, attribute in (EXACT | INFERRED).items():
            if (expected := getattr(logged, attribute)) is not None:
                result.compared[column] += 1
                result.agreed[column] += row is not None and row[column] == expected
                if row is not None and row[column] != expected and column in EXACT:
                    result.differences.append(
                        f"Row {logged.entry_id}: {column} is {_shown(row[column])}, and the log has {_shown(expected)}."
                    )
    result.differences += [f"{asset} at {_shown(started)} is not in the log." for asset, started in ours]
    return result


def _shown(value: object) -> str:
    return iso(value) if isinstance(value, datetime) else "blank" if value is None else str(value)
