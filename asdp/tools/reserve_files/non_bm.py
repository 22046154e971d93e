"""Read a non-BM unit's files: the declarations, baselines and instructions that NESO publishes, and its parameters."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from asdp.core.files.csv_block import NUMBER, Block
from asdp.core.files.csv_columns import Errors
from asdp.core.files.csv_stream import Layout
from asdp.slow_reserve.files.awards import LONGEST_DAYS
from asdp.slow_reserve.files.columns import (
    CODE,
    LEVEL,
    NAME,
    NOT_NEGATIVE,
    PRODUCTS,
    WHOLE,
    read_mw,
    read_span,
    to_magnitudes,
)
from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.inputs import Instruction, Parameters, Point, Product
from asdp.tools.reserve_files.paperwork import Paperwork

_ANY_CODE = CODE._replace(nullable=True)
_SPAN = ("Time From", "Time To")
DECLARATIONS = Layout(
    "OBP declarations", ("Unit ID", *_SPAN, "Availability Power", "Utilisation Price", "Service ID"), _SPAN, "Time From"
)
BASELINES = Layout("OBP baselines", ("Unit ID", "Time From", "Level From", "Time To", "Level To"), _SPAN, "Time From")
INSTRUCTIONS = Layout(
    "OBP instructions",
    (
        *("Instruction ID", "Sequence", "Unit ID", "Service ID", "Instruction Point Type", "Point Datetime"),
        *("Target MW", "Instruction Status"),
    ),
    times=("Point Datetime",),
    numeric="Point Datetime",
)
PARAMETERS = Layout("non-BM parameters", ("unit", "product", *Parameters._fields), times=(), numeric="capacity_mw")


def add_declarations(paperwork: Paperwork, block: Block) -> None:
    block = _without_other_services(block)
    units, products = paperwork.respell(block.parse("Unit ID", NAME)), block.parse("Service ID", CODE).map(PRODUCTS.get)
    mw, prices = read_mw(block, "Availability Power"), block.parse("Utilisation Price", NUMBER)
    starts, ends = read_span(block, *_SPAN)
    block.reject(
        (ends >= starts) & ((starts % WINDOW > 0) | (ends != starts + WINDOW)),
        "a declaration must be for one window: 30 minutes from the hour or the half hour",
    )
    magnitudes = to_magnitudes(block, "Availability Power", mw, products)
    paperwork.note_kind(block, units, "non-BM")
    paperwork.add("declarations", units, [products.array(), starts, magnitudes, prices.array()])


def add_baselines(paperwork: Paperwork, block: Block) -> None:
    units, levels = (
        paperwork.respell(block.parse("Unit ID", NAME)),
        [read_mw(block, name, LEVEL) for name in ("Level From", "Level To")],
    )
    span = read_span(block, *_SPAN)
    paperwork.note_kind(block, units, "non-BM")
    paperwork.add("baselines", units, [*span, *(level.array() for level in levels)])


def add_parameters(paperwork: Paperwork, block: Block) -> None:
    products = block.parse("product", CODE)
    is_other = products.where(lambda product: product not in PRODUCTS)
    block = paperwork.leave_out(block, products, is_other, "for {}, which is neither PSR nor NSR")
    units, products = paperwork.respell(block.parse("unit", NAME)), block.parse("product", CODE)
    capacities = read_mw(block, "capacity_mw", NOT_NEGATIVE).array()
    figures = map(Parameters, capacities, *(block.parse(name, NOT_NEGATIVE).array() for name in Parameters._fields[1:]))
    block.parsing.errors.raise_if_any()
    paperwork.note_kind(block, units, "non-BM")
    for unit, product, parameters in zip(units.array(), products.array(), figures, strict=True):
        paperwork.parameters[unit][PRODUCTS[product]] = parameters


class _PointRow(NamedTuple):
    point: Point
    is_rejection: bool
    source: str
    line: int


class InstructionPoints:
    """The points of every instruction. They may be in several files, and a repeated one replaces the earlier."""

    def __init__(self) -> None:
        self._rows = defaultdict[tuple[str, str, Product], dict[int, _PointRow]](dict)

    def add(self, paperwork: Paperwork, block: Block) -> None:
        paperwork.instructions = {}
        block = _without_other_services(block)
        units, ids = paperwork.respell(block.parse("Unit ID", NAME)), block.parse("Instruction ID", NAME)
        products, sequences = block.parse("Service ID", CODE).map(PRODUCTS.get), block.parse("Sequence", WHOLE)
        mw = read_mw(block, "Target MW").map(lambda mw: mw and mw.copy_abs())
        points = map(Point, block.seconds("Point Datetime").tolist(), mw.array())
        is_start = block.parse("Instruction Point Type", _ANY_CODE).where(lambda code: code == "START")
        is_rejected = block.parse("Instruction Status", _ANY_CODE).where(lambda code: code == "REJECTED")
        block.parsing.errors.raise_if_any()
        paperwork.note_kind(block, units, "non-BM")
        keys = zip(units.array(), ids.array(), products.array(), strict=True)
        rows = map(
            _PointRow, points, (is_start & is_rejected).tolist(), [block.source] * len(block), block.lines.tolist()
        )
        for key, sequence, row in zip(keys, sequences.array(), rows, strict=True):
            self._rows[key][sequence] = row

    def join(self, errors: Errors) -> dict[str, list[Instruction]]:
        """Return each unit's instructions."""
        instructions = defaultdict[str, list[Instruction]](list)
        for (unit, name, product), by_sequence in self._rows.items():
            rows = [by_sequence[sequence] for sequence in sorted(by_sequence)]
            rejected_at = next((row.point.time for row in rows if row.is_rejection), None)
            for earlier, later in pairwise(rows if rejected_at is None else ()):
                if later.point.time < earlier.point.time:
                    why = f"Point Datetime is before that of the point before it in instruction {name}"
                    errors.add(f"{later.source}, line {later.line}", f"{why} ({earlier.source}, line {earlier.line})")
            if rows[-1].point.time - rows[0].point.time > LONGEST_DAYS * 86_400:
                errors.add(
                    f"{rows[-1].source}, line {rows[-1].line}", f"an instruction lasts at most {LONGEST_DAYS} days"
                )
            instructions[unit].append(Instruction(name, product, [row.point for row in rows], rejected_at))
        return instructions


def _without_other_services(block: Block) -> Block:
    """NESO's files have every service's rows, so leaving those out needs no warning (SR1)."""
    return block.only(block.parse("Service ID", CODE).where(PRODUCTS.__contains__))
