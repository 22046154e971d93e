"""The `replay` command, with its progress bar and its report."""

import os
import secrets
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from rich.console import Console

from asdp.cli.options import DEFAULT_URL, RUN_PANEL, Month, date_range, day_option
from asdp.cli.output import atomic_write, escape, print_table
from asdp.core.auth.login import Login
from asdp.core.errors import Invalid
from asdp.decimals import format_count
from asdp.time.days import SettlementDay
from asdp.time.span import HOUR, Span

if TYPE_CHECKING:
    from asdp.tools.replay.inference import Auction
    from asdp.tools.replay.neso_log import LoggedDays, UnusedRow
    from asdp.tools.replay.replay import LogComparison, ProgressCallback, ReplayResult

T = TypeVar("T")

app = typer.Typer()

_MAX_DAYS = 366


@app.command(rich_help_panel=RUN_PANEL)
def replay(
    file: Annotated[Path, typer.Argument(help="NESO's published ASDP instruction log, as CSV.")],
    day: Annotated[date | None, day_option(help="Replay the dispatches that started on this local date.")] = None,
    first: Annotated[date | None, day_option("--from", help="The first date of a range, in place of --day.")] = None,
    last: Annotated[date | None, day_option("--to", help="The last date of that range.")] = None,
    month: Month = None,
    auction: Annotated[Path | None, typer.Option(help="NESO's auction results, so that availability is paid.")] = None,
    seasons: Annotated[Path | None, typer.Option(help="NESO's window calendar, in place of the built-in one.")] = None,
    keep: Annotated[Path | None, typer.Option(help="Keep the store in this new folder, to browse and settle.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write the replay's instructions extract here, as CSV.")] = None,
) -> None:
    """Replay real days of STOR on a new store. Exit 1 if the result differs from the log."""
    from asdp.core.files.export import write_csv
    from asdp.core.files.reading import read_file
    from asdp.core.monitoring import logs
    from asdp.stor.calendar import csv_import as season_import
    from asdp.stor.settlement.extract_tables import instructions
    from asdp.tools.replay.inference import Auction
    from asdp.tools.replay.neso_log import read_days
    from asdp.tools.replay.replay import read_auction, replay_days

    logs.configure(alarms=False)
    logged = read_days(file, *_choose_dates(day, first, last, month))
    if not logged.dispatches:
        _print_unused(logged.unused)
        raise Invalid(f"no STOR dispatch of {logged} can be used")
    won = _naming(auction, partial(read_auction, logged=logged)) if auction else Auction()
    calendar = _naming(seasons, lambda path: season_import.read(read_file(path))[0]) if seasons else []
    if out and out.exists() and any(out.samefile(path) for path in (file, auction, seasons) if path):
        raise Invalid("--out would overwrite a file that is being replayed")
    if out and keep and out.resolve() == keep.resolve():
        raise Invalid("--out and --keep name the same path")
    admin = Login("admin", secrets.token_urlsafe(12)) if keep else None
    began_s = time.monotonic()
    with atomic_write(out) as extract, _store_folder(keep) as folder:
        _print_introduction(logged, won)
        result = _run_with_progress_bar(
            partial(replay_days, logged, folder, auction=won, seasons=calendar, admin=admin)
        )
        if out:
            extract.writelines(map(str.encode, write_csv(instructions.columns, result.rows)))
    print(f"Re-enacted in {time.monotonic() - began_s:.0f} s, with {result.readings:,} real-time readings.\n")
    failed = _print_report(logged, result, out)
    if keep and admin:
        _print_how_to_open(keep, logged, admin, result.token)
    raise typer.Exit(int(failed))


def _choose_dates(day: date | None, first: date | None, last: date | None, month: date | None) -> tuple[date, date]:
    if day and not (first or last or month):
        return day, day
    if day or not (first or last or month):
        raise typer.BadParameter("give --day, or --month, or else --from and --to")
    first, last = date_range(first, last, month)
    if not 0 <= (last - first).days < _MAX_DAYS:
        raise typer.BadParameter(f"--to must not be before --from, and a range is at most {_MAX_DAYS} days")
    return first, last


def _naming(path: Path, read: Callable[[Path], T]) -> T:
    """Return what is read from one of the command's several files. An error says which."""
    try:
        return read(path)
    except Invalid as error:
        raise (error if str(path) in str(error) else Invalid(f"{path}: {error}")) from None


@contextmanager
def _store_folder(keep: Path | None) -> Iterator[Path]:
    """Yield a temporary folder. If the block finishes, it is renamed to `keep`, so a kept store is always whole."""
    if keep and os.path.lexists(keep):
        raise Invalid(f"{keep} exists already, so it is left alone: give --keep a new folder")
    try:
        temporary = tempfile.TemporaryDirectory(prefix=".asdp-" if keep else "asdp-", dir=keep and keep.parent)
    except OSError as error:
        raise Invalid(f"cannot create {keep or 'a temporary folder'}: {error.strerror}") from None
    with temporary as folder:
        yield Path(folder)
        try:
            if keep:
                Path(folder).rename(keep)  # It fails if a file, or a folder with anything in it, has come meanwhile.
        except OSError as error:
            raise Invalid(f"cannot create {keep}: {error.strerror}") from None


def _print_report(logged: "LoggedDays", result: "ReplayResult", out: Path | None) -> bool:
    """Print how the result compares with the log. Return True if the replay has failed."""
    from asdp.tools.replay.replay import compare

    comparison = compare(logged.dispatches, result.rows)
    _print_agreement(comparison)
    _print_unused(sorted(logged.unused + result.refused))
    for difference in comparison.differences:
        print(escape(difference))
    if result.fleet_problems:
        print(f"The fleet had {result.fleet_problems} messages refused or rejected: see standard error.")
    failed = bool(comparison.differences or result.fleet_problems)
    saved = f" It is in {out}." if out else ""
    print(f"\nThe extract's exact columns {'differ from' if failed else 'match'} the log.{escape(saved)}")
    return failed


def _print_how_to_open(keep: Path, logged: "LoggedDays", admin: Login, token: str | None) -> None:
    overriding = ("ASDP_DATABASE_URL", "ASDP_SECRET_KEY", "ASDP_REDIS_URL")
    unset = "".join(f"-u {name} " for name in overriding if name in os.environ)
    ceased = SettlementDay.containing(max(dispatch.ceased + HOUR for dispatch in logged.dispatches))
    lines = [
        "",
        "The store is kept. To open it:",
        "",
        f"  {unset and f'env {unset}'}ASDP_DATA_DIR={shlex.quote(str(keep.resolve()))} asdp serve --sandbox",
        "",
        f"Control room  {DEFAULT_URL}/console/",
        f"Sign in as    {admin.username}",
        f"Password      {admin.password}",
        "",
        "Or, in another terminal:",
        "",
        f"  export ASDP_URL={DEFAULT_URL} ASDP_TOKEN={token}",
        f"  asdp settle --from {logged.first} --to {max(logged.last, ceased.date)} --final",
    ]
    print(*map(escape, lines), sep="\n")


def _print_introduction(logged: "LoggedDays", auction: "Auction") -> None:
    count = len(logged.dispatches)
    units = format_count(len({dispatch.asset for dispatch in logged.dispatches}), "unit")
    providers = format_count(len({dispatch.party for dispatch in logged.dispatches}), "provider")
    line = f"{logged}: {count:,} STOR {'dispatch' if count == 1 else 'dispatches'} on {units} of {providers}."
    if logged.other_services:
        line += f" Left aside: {format_count(logged.other_services, 'row')} of other services."
    if logged.unused:
        line += f" {format_count(len(logged.unused), 'row')} cannot be used: see the end."
    if awarded := {award.contract_id for award in auction.awards}:
        both = awarded.intersection(dispatch.asset for dispatch in logged.dispatches)
        line += f"\n{format_count(len(auction.awards), 'award')} to {format_count(len(awarded), 'unit')}"
        line += f", of which {len(both):,} can be found in the log."
    print(line, flush=True)


def _run_with_progress_bar(run: "Callable[[ProgressCallback], Coroutine[Any, Any, ReplayResult]]") -> "ReplayResult":
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from asdp.core.web import server

    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=None)

        def advance(covered: Span, now: datetime) -> None:
            share = (now - covered.start) / covered.length
            bar.update(task, completed=share, total=1, description=f"{now:%Y-%m-%d %H:%M}Z")

        result = server.run_until_stopped(run(advance))
    if result is None:
        print("The replay was stopped.", file=sys.stderr)
        raise SystemExit(128 + signal.SIGINT)
    return result


def _print_agreement(comparison: "LogComparison") -> None:
    from asdp.tools.replay.replay import EXACT_COLUMNS, INFERRED_COLUMNS

    notes = dict.fromkeys(EXACT_COLUMNS, "") | dict.fromkeys(INFERRED_COLUMNS, "rests on inferred ramps")
    rows = [(name, f"{comparison.agreed[name]} of {comparison.compared[name]}", note) for name, note in notes.items()]
    rows.append(("Tendered", "", "not compared"))
    print_table(["Column", "Agree", ""], rows)


def _print_unused(rows: "list[UnusedRow]") -> None:
    if rows:
        print(f"\n{format_count(len(rows), 'row')} could not be used:")
    for row in rows:
        print(escape(f"  Row {row.entry_id or 'with no EntryID'} (line {row.line}): {row.why}."))
