"""The `replay` command, with its progress bar and its report."""

import signal
import sys
import time
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from asdp.cli.options import RUN_PANEL, day_option
from asdp.cli.output import atomic_write, escape, print_table
from asdp.core.errors import Invalid
from asdp.decimals import format_count

if TYPE_CHECKING:
    from asdp.tools.replay.neso_log import LoggedDay, UnusedRow
    from asdp.tools.replay.replay import LogComparison, ReplayResult

app = typer.Typer()


@app.command(rich_help_panel=RUN_PANEL)
def replay(
    file: Annotated[Path, typer.Argument(help="NESO's published ASDP instruction log, as CSV.")],
    day: Annotated[date, day_option(help="Replay the dispatches that started on this local date.")],
    out: Annotated[Path | None, typer.Option(help="Write the replay's instructions extract here, as CSV.")] = None,
) -> None:
    """Replay one real day of STOR over SOAP, on a temporary database. Exit 1 if the result differs from the log."""
    from asdp.core.files.export import write_csv
    from asdp.core.monitoring import logs
    from asdp.stor.settlement.extract_tables import instructions
    from asdp.tools.replay.neso_log import read_day
    from asdp.tools.replay.replay import compare

    logs.configure()
    logged = read_day(file, day)
    began_s = time.monotonic()
    if out and out.exists() and out.samefile(file):
        raise Invalid("--out would overwrite the log itself")
    if not logged.dispatches:
        _print_unused(logged.unused)
        raise Invalid(f"no STOR dispatch of {day} can be used")
    _print_introduction(logged)
    with atomic_write(out) as extract:
        result = _replay_with_progress_bar(logged)
        if out:
            extract.writelines(map(str.encode, write_csv(instructions.columns, result.rows)))
    comparison = compare(logged.dispatches, result.rows)
    print(f"Re-enacted in {time.monotonic() - began_s:.0f} s, with {result.readings:,} real-time readings.\n")
    _print_agreement(comparison)
    _print_unused(sorted(logged.unused + result.refused))
    for difference in comparison.differences:
        print(escape(difference))
    if result.fleet_problems:
        print(f"The fleet had {result.fleet_problems} messages refused or rejected: see standard error.")
    failed = bool(comparison.differences or result.fleet_problems)
    saved = f" It is in {out}." if out else ""
    print(f"\nThe extract's exact columns {'differ from' if failed else 'match'} the log.{escape(saved)}")
    raise typer.Exit(int(failed))


def _print_introduction(logged: "LoggedDay") -> None:
    count = len(logged.dispatches)
    units = format_count(len({dispatch.asset for dispatch in logged.dispatches}), "unit")
    providers = format_count(len({dispatch.party for dispatch in logged.dispatches}), "provider")
    line = f"{logged.day}: {count:,} STOR {'dispatch' if count == 1 else 'dispatches'} on {units} of {providers}."
    if logged.other_services:
        line += f" Left aside: {format_count(logged.other_services, 'row')} of other services."
    if logged.unused:
        line += f" {format_count(len(logged.unused), 'row')} cannot be used: see the end."
    print(line, flush=True)


def _replay_with_progress_bar(logged: "LoggedDay") -> "ReplayResult":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from asdp.core.web import server
    from asdp.tools.replay.replay import replay_day

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("Declaring", total=None)

        def advance(sent: int, total: int, now: datetime) -> None:
            bar.update(task, completed=sent, total=total, description=f"{now:%H:%M:%S}Z")

        result = server.run_until_stopped(replay_day(logged, advance))
    if result is None:
        print("The replay was stopped.", file=sys.stderr)
        raise SystemExit(128 + signal.SIGINT)
    return result


def _print_agreement(comparison: "LogComparison") -> None:
    from asdp.tools.replay.replay import EXACT_COLUMNS, INFERRED_COLUMNS

    notes = dict.fromkeys(EXACT_COLUMNS, "") | dict.fromkeys(INFERRED_COLUMNS, "rests on inferred ramps")
    rows = [(name, f"{comparison.agreed[name]} of {comparison.compared[name]}", note) for name, note in notes.items()]
    rows.append(("Tendered", "", "not compared: the replay has no auction results"))
    print_table(["Column", "Agree", ""], rows)


def _print_unused(rows: "list[UnusedRow]") -> None:
    if rows:
        print(f"\n{format_count(len(rows), 'row')} could not be used:")
    for row in rows:
        print(escape(f"  Row {row.entry_id or 'with no EntryID'} (line {row.line}): {row.why}."))
