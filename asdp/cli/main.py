"""The entry point of the `asdp` command: it gathers the commands, and turns errors into exit codes."""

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
    batches,
    bm,
    check,
    cluster,
    conformance,
    contracts,
    faults,
    import_export,
    monitoring,
    replay,
    reserve,
    serve,
    settle,
    simulate,
    statement,
    units,
    users_and_tokens,
)
from asdp.core.errors import Busy, Problem, Refused, Throttled

_EXIT_TRY_LATER = 75  # EX_TEMPFAIL, from sysexits.h.

app = typer.Typer(
    name="asdp", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
for module in (serve, reserve, replay, conformance, check, simulate, faults, units, batches, bm, monitoring, contracts):
    app.add_typer(module.app)
for module in (import_export, settle, statement, users_and_tokens, cluster, backup):
    app.add_typer(module.app)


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Otherwise NumPy starts an unused thread for each core.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # A name or a £ must not stop a command.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # So that a partial file is removed.
    try:
        app(prog_name="asdp")
    except Problem as problem:
        print(f"asdp: {problem}", file=sys.stderr)
        too_soon = isinstance(problem, Refused) and not {"provisional", "not_over"}.isdisjoint(problem.reasons)
        sys.exit(_EXIT_TRY_LATER if too_soon or isinstance(problem, Busy | Throttled) else 1)
    finally:
        gc.freeze()  # So that the interpreter does not walk every object again on its way out.
