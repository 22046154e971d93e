"""`asdp reserve check`, which looks for defaults in the windows still to come."""

import math
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.options import time_option
from asdp.cli.output import escape, print_warnings
from asdp.cli.reserve.report import print_rows
from asdp.cli.reserve.statement import FolderPath, Format, OnlyUnits, choose_units
from asdp.core.clock import real_now
from asdp.core.errors import Invalid

if TYPE_CHECKING:
    from asdp.tools.reserve_report.upcoming import Upcoming

EXIT_AT_RISK = 3

app = typer.Typer()


@app.command()
def check(
    path: FolderPath,
    at: Annotated[datetime | None, time_option("--at", help="Check as if it were this time. Default: now.")] = None,
    only: OnlyUnits = None,
    hours: Annotated[
        int | None, typer.Option(min=2, max=1000, help="Only the windows that start within this many hours.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing if all is well.")] = False,
    output_format: Annotated[Format, typer.Option("--format", help="CSV and JSON have a row a window.")] = "table",
) -> None:
    """Say which windows still to come will default unless they are mended, what that costs, and by when.

    It exits 0 if all is well, 3 if any window will default or lacks its paperwork, and 1 if the folder is unusable or
    its awards are out of date. It reads no metering.
    """
    from asdp.slow_reserve.rules.days import service_day, to_seconds
    from asdp.tools.reserve_files.folder import list_unrelated, read_folder
    from asdp.tools.reserve_report import upcoming

    now = to_seconds(at or real_now())
    with read_folder(path, skip=list_unrelated(path) if quiet else (), paperwork_only=True) as folder:
        print_warnings(folder.warnings)
        names = choose_units(folder, only)
        judged = (each for name in names for each in folder.judge(name, since=service_day(now)))
        found = upcoming.find_risks(judged, now, now + hours * 3600 if hours else math.inf)
        stale = upcoming.explain_if_stale(folder.last_award_end, now)
    if not found.risks and (stale or not names):
        raise Invalid(f"{path} {stale or 'has nothing to check'}")
    if stale:
        print_warnings([f"{path} {stale}."])
    if output_format != "table":
        print_rows(upcoming.COLUMNS, upcoming.to_cells(found.risks, now), output_format)
    elif found.risks or not quiet:
        _print_risks(found, now)
    raise typer.Exit(EXIT_AT_RISK if found.risks else 0)


def _print_risks(found: "Upcoming", now: int) -> None:
    from asdp.tools.reserve_report.upcoming import describe, summarise

    print(summarise(found))
    for risk in found.risks:
        print("", *map(escape, describe(risk, now)), sep="\n")
