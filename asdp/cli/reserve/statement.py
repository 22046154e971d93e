"""`asdp reserve statement`, which judges a folder of files with no platform."""

import os
import shutil
import sys
import textwrap
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import chain, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeVar

import typer

from asdp.cli.options import day_option
from asdp.cli.output import print_table, print_warnings
from asdp.cli.reserve.report import Report, print_comparison, print_rows

if TYPE_CHECKING:
    from asdp.tools.reserve_files.folder import Folder, JudgedUnit
    from asdp.tools.reserve_files.statement import Cells
    from asdp.tools.reserve_report.cautions import Cautions

app = typer.Typer()

FolderPath = Annotated[
    Path, typer.Argument(metavar="FOLDER", help="A folder of CSV files: awards, what was submitted, and metering.")
]
OnlyUnits = Annotated[
    list[str] | None, typer.Option("--unit", metavar="UNIT", help="Only this unit. Repeat it for several.")
]
Format = Literal["table", "csv", "json"]
_Unit = TypeVar("_Unit")

_HEADINGS = {
    "unit": "Unit",
    "product": "Product",
    "day": "Day",
    "window": "Window",
    "window_start": "Start",
    "verdict": "Verdict",
    "contracted_mw": "MW",
    "clearing_price": "£/MW/h",
    "availability_gbp": "Availability £",
    "lost_gbp": "Lost £",
    "instructed_mwh": "Instructed MWh",
    "delivered_mwh": "Delivered MWh",
    "utilisation_gbp": "Utilisation £",
    "why": "Why",
}
"""The columns of the table. `why` names the codes."""
_NOTHING = "The files have no Slow Reserve award, declaration or instruction"
_TOTALLED = ("windows", "availability_gbp", "lost_gbp", "utilisation_gbp")
_ON_THE_LEFT = ("Unit", "Product", "Day", "Start", "Verdict", "Why", "")


class _Text(NamedTuple):
    """What a process that has judged a unit sends back."""

    cells: list["Cells"]
    cautions: "Cautions"
    name_if_unmetered: str


@app.command()
def statement(
    path: FolderPath,
    day: Annotated[
        date | None, day_option("--day", help="Only this service day, which starts at 23:00 on the day before.")
    ] = None,
    only: OnlyUnits = None,
    output_format: Annotated[Format, typer.Option("--format", help="CSV and JSON have every column.")] = "table",
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="List the differences from this CSV file of what you were paid, in place of the statement. It needs "
            "unit, product, window_start, and availability_gbp or utilisation_gbp.",
        ),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page to send on, with a plot of each default.")
    ] = None,
) -> None:
    """Say whether each window will be paid, and if not why. It works from files, with no platform."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # pyarrow's own keeps what another thread frees.
    from asdp.tools.reserve_files.folder import read_folder
    from asdp.tools.reserve_files.statement import to_cells

    report = Report(against, html, units=only or (), day=day)
    with read_folder(path, skip=[each for each in (against, html) if each]) as folder:
        print_warnings(folder.warnings)
        if folder.last_award_end is None:
            print_warnings([f"{path} has no awards, so no availability pay is shown: add NESO's auction results."])
        names = choose_units(folder, only)

        def warn(units: Iterator[_Unit], name_if_unmetered: Callable[[_Unit], str]) -> Iterator[_Unit]:
            units = _warn_if_none(units, day) if names or not only else units
            return units if only or against else _warn_of_others(units, name_if_unmetered)

        def to_text(judged: "JudgedUnit") -> _Text:
            return _Text(list(map(to_cells, judged.rows)), report.cautions.of_unit(judged), _name_if_unmetered(judged))

        def take(text: _Text) -> list["Cells"]:
            report.cautions.merge(text.cautions)
            return text.cells

        if against or html:
            judged = (each for name in names for each in folder.judge(name, day))
            units = report.follow(warn(judged, _name_if_unmetered))
            if html:  # The page comes first, so that it is written even if the output's reader stops early.
                units = iter(list(units))
                report.write_page(folder, path)
            if report.comparison:
                deque(units, maxlen=0)
                print_comparison(report.comparison, output_format)
            else:
                print_statement((list(map(to_cells, rows)) for rows in units), output_format)
        else:
            texts = warn(folder.judge_in_processes(names, day, to_text), lambda text: text.name_if_unmetered)
            print_statement(map(take, texts), output_format)
        sys.stdout.flush()  # A caution must follow the totals that it is about.
        print_warnings(report.cautions)


def choose_units(folder: "Folder", only: Sequence[str] | None) -> list[str]:
    """Return the folder's names for the units that were asked for in any case, and warn of those that it lacks."""
    if not only:
        return folder.units
    wanted = {name.upper(): name for name in only}
    chosen = [name for name in folder.units if wanted.pop(name.upper(), None) is not None]
    if wanted:
        print_warnings([f"{_NOTHING} for {', '.join(wanted.values())}."])
    return chosen


def print_statement(units: Iterable[Sequence["Cells"]], output_format: Format) -> None:
    """Print each unit's rows as they come, so that only one unit's are in memory."""
    from asdp.tools.reserve_files.statement import COLUMNS

    if output_format == "table":
        _print_tables(units)
    else:
        print_rows(COLUMNS, chain.from_iterable(units), output_format)


def _warn_if_none(units: Iterator[_Unit], day: date | None) -> Iterator[_Unit]:
    if first := next(units, None):
        return chain([first], units)
    print_warnings([_NOTHING + f" to show on {day}" * bool(day) + "."])
    return units


def _name_if_unmetered(judged: "JudgedUnit") -> str:
    from asdp.tools.reserve_report.cautions import has_metering

    return "" if has_metering(judged) else judged.unit.name


def _warn_of_others(units: Iterable[_Unit], name_if_unmetered: Callable[[_Unit], str]) -> Iterator[_Unit]:
    """Pass the units on. Then, if there were several, name those that may be other providers'."""
    from asdp.tools.reserve_report.cautions import list_some

    count, unmetered = 0, []
    for judged in units:
        count += 1
        unmetered += [name] if (name := name_if_unmetered(judged)) else []
        yield judged
    if unmetered and count > 1:
        which = f"There is no metering for {len(unmetered):,} of the {count:,} units: {list_some(unmetered)}."
        print_warnings([f"{which} If they are other providers', pick your own with --unit."])


def _print_tables(units: Iterable[Sequence["Cells"]]) -> None:
    from asdp.tools.reserve_files.statement import COLUMNS, OUTSIDE_THE_VERDICT

    totals = defaultdict[tuple[str, str], Decimal](Decimal)
    for rows in units:
        cells = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
        _print_aligned({heading: cells[name] for name, heading in _HEADINGS.items()})
        print()
        for name in _TOTALLED:
            for verdict, cell in zip(cells["verdict"], cells.get(name) or repeat("1"), strict=False):
                totals[verdict, name] += Decimal(cell or 0)
    _print_totals(totals)
    if totals.get(("lost", "utilisation_gbp")):
        print("\nA lost window loses its availability pay. The utilisation pay shown for it is still due.")
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else sys.maxsize
    print(f"\n{textwrap.fill(OUTSIDE_THE_VERDICT, width)}")


def _print_totals(totals: Mapping[tuple[str, str], Decimal]) -> None:
    verdicts = [verdict for verdict in ("paid", "not judged", "lost", "uncontracted") if (verdict, "windows") in totals]
    columns = {"Verdict": [*verdicts, "Total"]}
    for name in _TOTALLED:
        figures = [totals[verdict, name] for verdict in verdicts]
        places = 0 if name == "windows" else 2
        columns[_HEADINGS.get(name, "Windows")] = [f"{figure:,.{places}f}" for figure in [*figures, sum(figures)]]
    _print_aligned(columns | {"": [""] * (len(verdicts) + 1)})  # On a narrow terminal, a figure stays in its row.


def _print_aligned(columns: Mapping[str, Sequence[str]]) -> None:
    """Print a table with its figures aligned on the right."""
    aligned = []
    for heading, cells in columns.items():
        width = 0 if heading in _ON_THE_LEFT else max(len(heading), *map(len, cells))
        aligned.append([cell.rjust(width) for cell in (heading, *cells)])
    headings, *rows = zip(*aligned, strict=True)
    print_table(headings, rows)
