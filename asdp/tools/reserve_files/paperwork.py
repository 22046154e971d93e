"""Gather all but the metering from every file, and hand it back a unit at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, Literal, TypeVar

from asdp.core.files.csv_block import Array, Block, Coded
from asdp.slow_reserve.rules.inputs import (
    Award,
    BmData,
    Declaration,
    Dynamic,
    Instruction,
    Level,
    NonBmData,
    Parameters,
    Product,
    Unit,
)
from asdp.tools.reserve_files.row_store import RowStore, group_rows

Kind = Literal["BM", "non-BM"]
_Row = TypeVar("_Row", Award, Declaration, Dynamic, Level)


class Paperwork:
    def __init__(self, store: RowStore) -> None:
        self._store = store
        self._tables = defaultdict[str, set[Any]](set)
        self._kinds: dict[str, tuple[Kind, str]] = {}
        self._spellings: dict[str, str] = {}
        self.parameters = defaultdict[str, dict[Product, Parameters]](dict)
        self.instructions: dict[str, list[Instruction]] | None = None
        """None if there is no instruction file."""
        self.has_boalf_file = False
        self.left_out = Counter[tuple[str, str]]()
        """How many rows were left out, by file and by what they are."""

    def respell(self, units: Coded) -> Coded:
        """Return units' names as they were first written, since a name is the same in any case."""
        return units.map(lambda unit: unit and self._spellings.setdefault(unit.upper(), unit))

    def note_kind(self, block: Block, units: Coded, kind: Kind) -> None:
        """Record that these rows make their units BM or non-BM. A unit cannot be both (SR1)."""
        for code, unit in enumerate(units.values):
            known = self._kinds.get(unit)
            if unit and (known is None or known[0] != kind):
                place = block.place(int((units.codes == code).argmax()))
                if self._kinds.setdefault(unit, (kind, place))[0] != kind and known:
                    why = f"{unit} is a {kind} unit by this row, but a {known[0]} unit by {known[1]}"
                    block.parsing.errors.add(place, f"{why}; a unit has Elexon's rows, or else OBP and parameter rows")

    def leave_out(self, block: Block, labels: Coded, is_left_out: Array, why: str) -> Block:
        """Return the other rows. `why` has a place for a label."""
        for label, rows in group_rows(Coded(labels.values, labels.codes[is_left_out])):
            self.left_out[block.source, why.format(str(label)[:40])] += len(rows)
        return block.only(~is_left_out)

    def add(self, table: object, units: Coded, columns: Sequence[Array]) -> None:
        """Add rows to one table of each unit. The columns are the fields of the rules' type for that table."""
        for unit in units.values:
            self._tables[unit].add(table)
        self._store.add(units.map(lambda unit: (unit, table)), columns)

    def list_units(self) -> list[str]:
        """Return the units that may have a row in a statement, in order."""
        offered = {unit for unit, tables in self._tables.items() if {"reserve awards", "declarations"} & tables}
        return sorted(offered.union(self.instructions or ()))

    def mark_awarded(self, units: Sequence[str]) -> None:
        for unit in units:
            self._tables[unit].add("reserve awards")

    def get_unit(self, name: str) -> Unit:
        def rows(table: object, kind: type[_Row]) -> list[_Row]:
            parts = self._store.parts((name, table))
            fields = chain.from_iterable(_to_fields(kind, columns) for _, columns in parts)
            return list(map(partial(tuple.__new__, kind), fields))  # Twice as quick as calling the class.

        data: BmData | NonBmData | None = None
        kind, _ = self._kinds.get(name, (None, ""))
        if kind == "BM":
            groups = [table for table in self._tables[name] if isinstance(table, tuple)]
            data = BmData(
                pn=rows("PN", Level),
                mel=rows("MELS", Level),
                mil=rows("MILS", Level),
                bod={pair: rows((group, pair), Level) for group, pair in groups if group == "BOD"},
                acceptances=rows("BOALF", Level) if self.has_boalf_file else None,
                dynamic={each: rows((group, each), Dynamic) for group, each in groups if group == "dynamic"},
            )
        elif kind:
            instructions = None if self.instructions is None else self.instructions.get(name, [])
            declarations, baselines = rows("declarations", Declaration), rows("baselines", Level)
            data = NonBmData(declarations, baselines, instructions, self.parameters[name])
        return Unit(name, rows("awards", Award), data)


def _to_fields(kind: type, columns: Sequence[Array]) -> Iterator[tuple[Any, ...]]:
    """Yield each row's fields. Any columns after a level's first four are its rank."""
    fields = [column.tolist() for column in columns]
    if kind is Level:
        fields[4:] = [zip(*fields[4:], strict=True) if fields[4:] else [()] * len(fields[0])]
    return zip(*fields, strict=True)
