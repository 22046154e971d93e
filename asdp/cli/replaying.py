"""The replay's progress bar and report."""

import signal
import sys
import time
from datetime import date, datetime
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from asdp.cli.output import safe, table, whole_or_nothing
from asdp.core.errors import Invalid
from asdp.core.files.export import write_csv
from asdp.core.monitoring import logs
from asdp.core.web import server
from asdp.stor.settlement.extract_tables import instructions
from asdp.tools.replay.neso_log import LoggedDay, UnusedRow, read_day
from asdp.tools.replay.replay import EXACT, INFERRED, LogComparison, Replayed, compare, replay


def replay_and_report(file: Path, day: date, out: Path | None) -> int:
    """The exit code."""
    logs.configure()
    logged, began = read_day(file, day), time.monotonic()
    if out and out.exists() and out.samefile(file):
        raise Invalid("--out would overwrite the log itself")
    if not logged.dispatches:
        _list_unused(logged.unused)
        raise Invalid(f"no STOR dispatch of {day} can be used")
    _introduce(logged)
    with whole_or_nothing(out) as extract:
        replayed = _with_progress_bar(logged)
        if out:
            extract.writelines(map(str.encode, write_csv(instructions.columns, replayed.rows)))
    comparison = compare(logged.dispatches, replayed.rows)
    print(f"Re-enacted in {time.monotonic() - began:.0f} s, with {replayed.readings:,} real-time readings.\n")
    _tabulate(comparison)
    _list_unused(sorted(logged.unused + replayed.refused))
    for difference in comparison.differences:
        print(safe(difference))
    if replayed.fleet_problems:
        print(f"The fleet had {replayed.fleet_problems} messages refused or rejected: see standard error.")
    failed = bool(comparison.differences or replayed.fleet_problems)
    verdict, kept = "differ from" if failed else "match", f" It is in {out}." if out else ""
    print(f"\nThe extract's exact columns {verdict} the log.{safe(kept)}")
    return int(failed)


def _introduce(logged: LoggedDay) -> None:
    units, parties = {each.asset for each in logged.dispatches}, {each.party for each in logged.dispatches}
    print(
        f"{logged.day}: {_count(len(logged.dispatches), 'STOR dispatch', 'es')} on {_count(len(units), 'unit')} "
        f"of {_count(len(parties), 'provider')}."
        + (f" Left aside: {_count(logged.other_services, 'row')} of other services." if logged.other_services else "")
        + (f" {_count(len(logged.unused), 'row')} cannot be used: see the end." if logged.unused else ""),
        flush=True,
    )


def _with_progress_bar(logged: LoggedDay) -> Replayed:
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("Declaring", total=None)

        def advance(sent: int, total: int, now: datetime) -> None:
            bar.update(task, completed=sent, total=total, description=f"{now:%H:%M:%S}Z")

        replayed = server.run_until_stopped(replay(logged, advance))
    if replayed is None:
        print("The replay was stopped.", file=sys.stderr)
        raise SystemExit(128 + signal.SIGINT)
    return replayed


def _tabulate(comparison: LogComparison) -> None:
    notes = dict.fromkeys(EXACT, "") | dict.fromkeys(INFERRED, "rests on inferred ramps")
    rows = ((name, f"{comparison.agreed[name]} of {comparison.compared[name]}", note) for name, note in notes.items())
    table(["Column", "Agree", ""], [*rows, ("Tendered", "", "not compared: the replay has no auction results")])


def _list_unused(unused: list[UnusedRow]) -> None:
    if unused:
        print(f"\n{_count(len(unused), 'row')} could not be used:")
    for each in unused:
        print(safe(f"  Row {each.entry_id or 'with no EntryID'} (line {each.line}): {each.why}."))


def _count(number: int, noun: str, plural: str = "s") -> str:
    return f"{number:,} {noun}{'' if number == 1 else plural}"
