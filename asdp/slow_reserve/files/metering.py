"""Read 15 s metering, exactly, a block of rows at a time."""

from collections.abc import Iterator
from typing import NamedTuple

from asdp.core.files.csv_block import MICROSECONDS, Array, Block, Coded, Numbers, Parsing, to_numbers
from asdp.core.files.csv_stream import Layout, Opener, read_blocks
from asdp.slow_reserve.files.columns import NAME, read_mw
from asdp.slow_reserve.rules.days import TICK

METERING = Layout("15 s metering", ("unit", "time", "mw"), times=("time",), numeric="time")


class Readings(NamedTuple):
    """Some rows of metering, in the file's order, with any repeats."""

    lines: Array
    units: Coded
    times: Array
    """Whole seconds since 1970."""
    is_tick: Array
    """A reading at any other time is ignored, except that it shows that its day has metering (SR2, SR4)."""
    mw: Numbers


def read_metering(open_file: Opener, source: str, notes: list[str]) -> Iterator[Readings]:
    """Yield a file's readings. Add to `notes` what was assumed, or raise `Invalid` on reaching an unusable row."""
    return map(parse_readings, read_blocks(open_file, source, METERING, Parsing(notes=notes)))


def parse_readings(block: Block) -> Readings:
    units, times = block.parse("unit", NAME), block.microseconds("time")
    mw = block.usual_numbers("mw") or to_numbers(read_mw(block, "mw"))
    block.parsing.errors.raise_if_any()
    is_tick = times // (TICK * MICROSECONDS) * (TICK * MICROSECONDS) == times  # NumPy's remainder is much slower.
    return Readings(block.lines, units.distinct(), times // MICROSECONDS, is_tick, mw)
