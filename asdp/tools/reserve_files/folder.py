"""Read a folder of files, and judge its units one at a time."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import date
from difflib import get_close_matches
from functools import partial
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import pyarrow as pa

from asdp.core.concurrency.processes import map_in_processes
from asdp.core.errors import Invalid
from asdp.core.files.ahead import read_ahead
from asdp.core.files.csv_block import Block, Parsing
from asdp.core.files.csv_stream import Layout, check_blocks, list_headers, split_blocks
from asdp.decimals import format_count
from asdp.slow_reserve.files.awards import AWARDS, parse_awards
from asdp.slow_reserve.files.columns import CODE, PRODUCTS
from asdp.slow_reserve.files.metering import METERING, parse_readings
from asdp.slow_reserve.rules.inputs import Award, Metering, Unit
from asdp.slow_reserve.rules.judging import Judge
from asdp.slow_reserve.rules.results import JudgedWindow
from asdp.tools.reserve_files import bm, non_bm
from asdp.tools.reserve_files.paperwork import Paperwork
from asdp.tools.reserve_files.readings import ReadingStore
from asdp.tools.reserve_files.row_store import RowStore

_Result = TypeVar("_Result")
_LAYOUTS = (
    *(AWARDS, non_bm.DECLARATIONS, non_bm.BASELINES, non_bm.INSTRUCTIONS),
    *(bm.LEVELS, bm.DYNAMIC, non_bm.PARAMETERS, METERING),
)
_NO_LAYOUT = "its columns are not those of a layout that this command reads"
_NAMES_COMPARED = 20


class FileRead(NamedTuple):
    name: str
    kind: str
    rows: int


class JudgedUnit(NamedTuple):
    unit: Unit
    judge: Judge
    rows: list[JudgedWindow]
    """In order of product and time."""
    metering: Callable[[date], Metering]
    """Returns the readings for a day, while the folder is open."""


@contextmanager
def read_folder(path: Path, *, skip: Collection[Path] = (), paperwork_only: bool = False) -> Iterator["Folder"]:
    """Read every file but those to `skip`, and raise `Invalid` if any is unusable.

    With `paperwork_only`, metering is not read, and nothing that needs it is judged.
    """
    with closing(RowStore()) as store:
        folder = Folder(store, paperwork_only=paperwork_only)
        folder.read(path, skip)
        yield folder


class Folder:
    def __init__(self, store: RowStore, *, paperwork_only: bool) -> None:
        self._paperwork_only = paperwork_only
        self._paperwork = Paperwork(store)
        self._readings = ReadingStore(store)
        self._points = non_bm.InstructionPoints()
        self.files: list[FileRead] = []
        self.last_award_end: int | None = None
        """When the latest award of any unit and service ends."""
        self.warnings: list[str] = []
        """What was skipped, left out or assumed."""
        self._parsing = Parsing(notes=self.warnings)

    @property
    def units(self) -> list[str]:
        """The units that may have a row in a statement, in order."""
        return self._paperwork.list_units()

    def judge(self, unit: str | None = None, day: date | None = None, since: date = date.min) -> Iterator[JudgedUnit]:
        """Yield each unit that has a row, in order of name. The arguments select rows, and change no verdict."""
        for name in self.units:
            if (unit is None or unit.upper() == name.upper()) and (judged := self._judge_unit(name, day, since)).rows:
                yield judged

    def judge_in_processes(
        self, names: Sequence[str], day: date | None, convert: Callable[[JudgedUnit], _Result]
    ) -> Iterator[_Result]:
        """Judge units on several cores, and yield what `convert` makes there of each that has a row."""
        results = map_in_processes(lambda name: list(map(convert, self.judge(name, day))), names)
        return chain.from_iterable(results)

    def _judge_unit(self, name: str, only_day: date | None, since: date) -> JudgedUnit:
        unit, metering = self._paperwork.get_unit(name), partial(self._readings.get, name)
        judge, rows = Judge(unit), []
        for day in judge.days():
            if only_day in (None, day) and day >= since:
                rows += judge.day(day, metering(day), paperwork_only=self._paperwork_only)
        return JudgedUnit(unit, judge, sorted(rows, key=attrgetter("product")), metering)

    def read(self, path: Path, skip: Collection[Path]) -> None:
        skipped = {each.resolve() for each in skip}
        entries = [entry for entry in _list_entries(path) if entry.resolve() not in skipped]
        files = [(entry, layout) for entry in entries for layout in self._choose_layouts(entry)]
        with read_ahead(
            ((file, layout), block)
            for file, layout in files
            for block in split_blocks(partial(_open, file), str(file), layout, self._parsing)
        ) as blocks:
            for (file, layout), its_blocks in groupby(blocks, itemgetter(0)):
                self._read_file(file, layout, (block for _, block in its_blocks))
        pa.default_memory_pool().release_unused()  # Judging needs none of it.
        if self._paperwork.instructions is not None:
            self._paperwork.instructions = self._points.join(self._parsing.errors)
        self._parsing.errors.raise_if_any()
        if not self.files:
            raise Invalid("\n".join([f"{path} has no CSV file in a layout that this command reads.", *self.warnings]))
        self.warnings += self._list_left_out()

    def _choose_layouts(self, path: Path) -> list[Layout]:
        """Return the layouts in which to read a folder's entry. If it has none, add a warning that says why."""
        if path.is_dir():
            if _has_inputs(path):
                self.warnings.append(f"Skipped {path}, which is a folder. To use its files, move them up.")
        elif not _is_csv(path):
            self.warnings.append(f"Skipped {path}, whose name does not end in .csv.")
        elif isinstance(layouts := _identify(path), str):
            self.warnings.append(f"Skipped {path}: {layouts}.")
        else:
            return [layout for layout in layouts if not (self._paperwork_only and layout is METERING)]
        return []

    def _read_file(self, path: Path, layout: Layout, blocks: Iterable[Block]) -> None:
        paperwork, rows = self._paperwork, 0
        adders: dict[Layout, Callable[[Block], None]] = {
            AWARDS: self._add_awards,
            non_bm.DECLARATIONS: partial(non_bm.add_declarations, paperwork),
            non_bm.BASELINES: partial(non_bm.add_baselines, paperwork),
            non_bm.INSTRUCTIONS: partial(self._points.add, paperwork),
            non_bm.PARAMETERS: partial(non_bm.add_parameters, paperwork),
            bm.LEVELS: partial(bm.add_levels, paperwork),
            bm.DYNAMIC: partial(bm.add_dynamic, paperwork),
            METERING: self._add_readings,
        }
        for block in check_blocks(blocks, partial(_open, path), layout):
            adders[layout](block)
            rows += len(block)
        self.files.append(FileRead(path.name, layout.name, rows))

    def _add_readings(self, block: Block) -> None:
        readings = parse_readings(block)
        self._readings.add(readings._replace(units=self._paperwork.respell(readings.units)))

    def _add_awards(self, block: Block) -> None:
        units, columns = parse_awards(block)
        units = self._paperwork.respell(units)
        self._paperwork.add("awards", units, columns)
        if len(ends := columns[Award._fields.index("end")]):
            self.last_award_end = max(self.last_award_end or 0, int(ends.max()))
        is_reserve = block.parse("auctionProduct", CODE).where(PRODUCTS.__contains__)
        self._paperwork.mark_awarded([units.values[code] for code in set(units.codes[is_reserve].tolist())])

    def _list_left_out(self) -> Iterator[str]:
        for (source, why), count in self._paperwork.left_out.items():
            yield f"{source}: left out {format_count(count, 'row')} {why}."
        if count := self._readings.off_ticks:
            yield f"Ignored {format_count(count, 'reading')} at other times than :00, :15, :30 and :45 seconds."
        if unused := sorted(self._readings.units.difference(self.units)):
            which = f"{format_count(len(unused), 'unit')}, such as {unused[0]}"
            yield f"There is metering but no Slow Reserve award, declaration or instruction for {which}."
            known = {name.upper(): name for name in self.units}
            for name in unused[:_NAMES_COMPARED]:
                if like := get_close_matches(name.upper(), known, 1, 0.8):
                    yield f"If {name} means {known[like[0]]}, correct it: its readings now count as missing."
                    break


def _list_entries(folder: Path) -> list[Path]:
    """Return what a folder holds in name order, but for hidden files and a spreadsheet's lock files."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~$"))]
    except OSError as error:
        raise Invalid(f"cannot read the folder {folder}: {error.strerror}") from None
    return sorted(entries, key=lambda entry: (entry.name.casefold(), entry.name))


def _open(path: Path) -> BinaryIO:
    return path.open("rb")


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _has_inputs(folder: Path) -> bool:
    with suppress(Invalid):
        return any(_is_csv(path) and isinstance(_identify(path), list) for path in _list_entries(folder))
    return False


def _identify(path: Path) -> list[Layout] | str:
    """Return a file's layouts, or else why it has none. Only Elexon's two can share a file."""
    nearest = None
    for keys in list_headers(partial(_open, path), str(path)):
        lacking = {layout: layout.lacking(keys) for layout in _LAYOUTS}
        if layouts := [layout for layout, names in lacking.items() if not names]:
            if len(layouts) > 1 and layouts != [bm.LEVELS, bm.DYNAMIC]:
                both = f"{layouts[0].name} and of {layouts[1].name}"
                raise Invalid(f"{path} has the columns of {both}: give each a file of its own")
            return layouts
        for layout, names in lacking.items():
            if 2 * len(names) < len(layout.required) and (nearest is None or len(names) < len(nearest[1])):
                nearest = layout, names
    if nearest:
        return f"to be read as {nearest[0].name}, it needs a column named {' and '.join(nearest[1])}"
    return _NO_LAYOUT


def list_unrelated(folder: Path) -> list[Path]:
    """Return a folder's files that are nothing like an input, such as notes or a saved statement."""
    files = filter(Path.is_file, _list_entries(folder))
    return [path for path in files if not _is_csv(path) or _identify(path) == _NO_LAYOUT]
