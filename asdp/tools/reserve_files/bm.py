"""Read a BM unit's files, as Elexon's Insights API gives them: its levels, and its dynamic data."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from asdp.core.files.csv_block import NUMBER, Array, Block, Coded
from asdp.core.files.csv_reader import column_key
from asdp.core.files.csv_stream import Layout
from asdp.slow_reserve.files.columns import CODE, LEVEL, NAME, NOT_NEGATIVE, WHOLE, read_span
from asdp.slow_reserve.rules.inputs import Rates
from asdp.tools.reserve_files.paperwork import Paperwork

_UNIT = "nationalGridBmUnit"
_ALIASES = {_UNIT: ["nationalGridBmUnitId"]}
_NOTIFIED = ("notificationTime", "notificationSequence")
_ACCEPTED = ("acceptanceTime", "acceptanceNumber")
_LEVELS = {"PN": (), "MELS": _NOTIFIED, "MILS": _NOTIFIED, "BOD": ("pairId",), "BOALF": _ACCEPTED}
"""The columns that each dataset adds."""
_DYNAMIC = {
    **dict.fromkeys(("SEL", "SIL"), "level"),
    **dict.fromkeys(("NDZ", "NTO", "NTB"), "notice"),
    **dict.fromkeys(("MZT", "MNZT"), "periodMin"),
    **dict.fromkeys(("RURE", "RURI", "RDRE", "RDRI"), "rate1"),
}
"""The column that has each dataset's value, where `value` does not."""

LEVELS = Layout(
    "Elexon levels",
    ("dataset", _UNIT, "timeFrom", "levelFrom", "timeTo", "levelTo"),
    times=("timeFrom", "timeTo", _NOTIFIED[0], _ACCEPTED[0]),
    numeric="timeFrom",
    optional=(*_NOTIFIED, "pairId", *_ACCEPTED),
    aliases=_ALIASES,
)
DYNAMIC = Layout(
    "Elexon dynamic data",
    ("dataset", _UNIT, "time"),
    times=("time",),
    numeric="time",
    optional=("value", "level", "notice", "periodMin", *Rates._fields),
    aliases=_ALIASES,
)


def add_levels(paperwork: Paperwork, block: Block) -> None:
    paperwork.has_boalf_file |= all(map(block.has, _ACCEPTED))
    for dataset, rows in _by_dataset(paperwork, block, _LEVELS):
        units, levels = (
            paperwork.respell(rows.parse(_UNIT, NAME)),
            [rows.parse(name, LEVEL) for name in ("levelFrom", "levelTo")],
        )
        added = [
            rows.microseconds(name) if name in LEVELS.times else rows.parse(name, WHOLE).map(_or_zero).array(np.int64)
            for name in _LEVELS[dataset]
        ]
        columns = [*read_span(rows, "timeFrom", "timeTo"), *(level.array() for level in levels)]
        paperwork.note_kind(rows, units, "BM")
        if dataset != "BOD":
            paperwork.add(dataset, units, columns + added)
            continue
        for pair in np.unique(added[0]).tolist():
            is_its = added[0] == pair
            paperwork.add(("BOD", pair), Coded(units.values, units.codes[is_its]), [it[is_its] for it in columns])


def add_dynamic(paperwork: Paperwork, block: Block) -> None:
    needed = {dataset: () if block.has("value") else (name,) for dataset, name in _DYNAMIC.items()}
    for dataset, rows in _by_dataset(paperwork, block, needed):
        units, times, values = (
            paperwork.respell(rows.parse(_UNIT, NAME)),
            rows.seconds("time"),
            _read_values(rows, _DYNAMIC[dataset]),
        )
        rows.parsing.errors.raise_if_any()
        paperwork.note_kind(rows, units, "BM")
        paperwork.add(("dynamic", dataset), units, [times, values])


def _read_values(block: Block, name: str) -> Array:
    column = LEVEL if name == "level" else NOT_NEGATIVE
    own, general = block.parse(name, column), block.parse("value", column)
    values = np.where(own.where(lambda value: value is None), general.array(), own.array())
    if name != "rate1":
        return values
    others = (block.parse(it, NOT_NEGATIVE if it.startswith("rate") else NUMBER).array() for it in Rates._fields[1:])
    return np.fromiter(map(Rates, values, *others), object, len(block))


def _by_dataset(paperwork: Paperwork, block: Block, needed: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, Block]]:
    """Yield the rows of each dataset that is read. `needed` has the further columns that the file must have for it."""
    labels = block.parse("dataset", CODE)
    block.parsing.errors.raise_if_any()
    for dataset in dict.fromkeys(labels.values):
        is_its = labels.where(dataset.__eq__)
        if dataset in needed and (lacking := [name for name in needed[dataset] if not block.has(name)]):
            paperwork.leave_out(block, labels, is_its, f"of {{}}, for want of the column {' and '.join(lacking)}")
        elif dataset in needed:
            yield dataset, block.only(is_its)
        elif dataset not in _LEVELS | _DYNAMIC:
            paperwork.leave_out(block, labels, is_its, "of {}, which the rules do not use")
        elif _lacks_layout(block, LEVELS if dataset in _LEVELS else DYNAMIC):
            paperwork.leave_out(block, labels, is_its, "of {}, for want of that dataset's columns")


def _lacks_layout(block: Block, layout: Layout) -> bool:
    return bool(layout.lacking(list(map(column_key, block.table.header))))


def _or_zero(number: int | None) -> int:
    return number or 0
