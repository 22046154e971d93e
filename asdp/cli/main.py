"""The command line's root."""

import gc
import io
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from asdp.cli import (
    backup,
    check,
    cluster,
    conformance,
    contracts,
    edt,
    extract,
    importing,
    monitoring,
    run,
    settle,
    simulate,
    tokens,
    units,
    users,
)
from asdp.core.errors import Busy, Problem, Refused, Throttled

TRY_LATER = 75
"""EX_TEMPFAIL."""

app = typer.Typer(
    name="asdp",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for part in (
    run,
    conformance,
    check,
    simulate,
    units,
    monitoring,
    contracts,
    extract,
    settle,
    importing,
    tokens,
    users,
):
    app.add_typer(part.app)
app.add_typer(edt.app)
app.add_typer(cluster.app)
app.add_typer(backup.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"asdp {version('asdp')}")
        raise typer.Exit


@app.callback()
def asdp(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")] = False,
) -> None:
    """An independent replica of GB's STOR dispatch platform and Balancing Mechanism. Start with `asdp demo`."""


def main() -> None:
    gc.set_threshold(100_000)  # By default, a quarter of start-up goes on looking for garbage among new modules.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Or NumPy spins up a thread for each core, which we never use.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # A name or a £ must not stop a command.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So that a half file is tidied away.
    try:
        app(prog_name="asdp")
    except Problem as problem:
        print(f"asdp: {problem}", file=sys.stderr)
        not_yet = isinstance(problem, Refused) and not {"provisional", "not_over"}.isdisjoint(problem.reasons)
        sys.exit(TRY_LATER if not_yet or isinstance(problem, Busy | Throttled) else 1)
    finally:
        gc.freeze()  # So that the interpreter does not walk every object again on its way out.
