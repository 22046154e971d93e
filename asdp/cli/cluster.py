"""The command that runs a whole cluster on this machine."""

import os
import shlex
import signal
import sys
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.run import PANEL, Port
from asdp.core.errors import Invalid, Problem

if TYPE_CHECKING:
    from asdp.tools.cluster.cluster import Cluster

app = typer.Typer()

_RESTART_S = 5


@app.command(rich_help_panel=PANEL)
def cluster(
    nodes: Annotated[int, typer.Option(min=1, max=8)] = 2,
    port: Port = 8443,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="Keep the cluster here, or reopen it. By default nothing is kept.")
    ] = None,
    sandbox: Annotated[bool, typer.Option("--sandbox", help="With a clock that can be moved.")] = False,
) -> None:
    """Several nodes with PostgreSQL, Redis and a TLS proxy, on loopback. Needs postgres, redis-server and haproxy."""
    if sys.platform == "win32":
        raise Invalid("asdp cluster does not run on Windows: use deploy/compose.yaml")
    from asdp.tools.cluster.cluster import run_cluster

    # A signal is only noted, so that it cannot cut short a start or a stop and leave a server behind.
    signals = list[int]()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: signals.append(number))
    settings = {name: value for name, value in os.environ.items() if name.startswith("ASDP_")}
    with (
        nullcontext(folder) if folder else TemporaryDirectory(prefix="asdp-cluster-") as home,
        run_cluster(Path(home), nodes=nodes, port=port, sandbox=sandbox, settings=settings) as whole,
    ):
        _say(_welcome(whole, kept=folder is not None))
        _watch(whole, signals)
    _say("\nStopped.")


def _welcome(whole: "Cluster", *, kept: bool) -> str:
    proxy = whole.proxy
    lines = [
        f"asdp cluster is running at {proxy.url}",
        "",
        *(f"{each.name:<10}  process {each.pid or '-':<7}  port {each.port}" for each in whole.servers),
        "",
        f"Control room  {proxy.url}/console/",
        f"CA            {proxy.ca_file}",
        f"Data, logs    {proxy.folder}{'' if kept else ', removed on exit (give --dir to keep it)'}",
        "",
        "In another terminal:",
        "",
        f"  . {shlex.quote(str(whole.environment_file))}",
        "  export ASDP_TOKEN=$(asdp token create me --role admin)",
        "  asdp user create me --role admin    # a login for the control room",
        "  asdp units",
        "",
        "That file has the store's passwords, and makes that shell trust this CA, perhaps alone. It sets",
        ", ".join(whole.environment) + ".",
        "",
        f"A process that ends is started again after {_RESTART_S} s. Ctrl-C stops them all.",
    ]
    return "\n".join(lines)


def _watch(whole: "Cluster", signals: list[int]) -> None:
    due = dict[str, float]()
    while not signals:
        for each in whole.servers:
            if each.pid is None and each.name not in due:
                _say(f"{each.name} has ended. Its log is {each.log}")
                due[each.name] = time.monotonic() + _RESTART_S
            elif each.pid is None and time.monotonic() >= due[each.name]:
                del due[each.name]
                try:
                    each.start(wait=False)
                    _say(f"{each.name} is starting again, as process {each.pid}")
                except (OSError, Problem) as error:
                    _say(f"{each.name} could not be started: {error}")
        time.sleep(0.1)


def _say(text: str) -> None:
    with suppress(OSError):  # The terminal may have gone.
        print(text, flush=True)
