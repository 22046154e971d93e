"""The `cluster` command, which runs several nodes and their servers on this machine."""

import os
import shlex
import signal
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.options import RUN_PANEL, Port, Sandbox
from asdp.cli.output import print_progress
from asdp.core.errors import Invalid, Problem

if TYPE_CHECKING:
    from asdp.tools.cluster.cluster import Cluster

app = typer.Typer()

_RESTART_S = 5


@app.command(rich_help_panel=RUN_PANEL)
def cluster(
    nodes: Annotated[int, typer.Option(min=1, max=8, help="How many nodes to run.")] = 2,
    port: Port = 8443,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="The folder to keep the cluster in. By default nothing is kept.")
    ] = None,
    sandbox: Sandbox = False,
) -> None:
    """Run several nodes on loopback, with PostgreSQL, Redis and a TLS proxy.

    The programs postgres, redis-server and haproxy must be installed.
    """
    if sys.platform == "win32":
        raise Invalid("asdp cluster does not run on Windows: use deploy/compose.yaml")
    from asdp.tools.cluster.cluster import run_cluster

    # A signal is only recorded, so that it cannot cut short a start or a stop and leave a server behind.
    signals = list[int]()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: signals.append(number))
    settings = {name: value for name, value in os.environ.items() if name.startswith("ASDP_")}
    with (
        nullcontext(folder) if folder else TemporaryDirectory(prefix="asdp-cluster-") as home,
        run_cluster(Path(home), nodes=nodes, port=port, sandbox=sandbox, settings=settings) as running,
    ):
        print_progress(_banner(running, kept=folder is not None))
        _supervise(running, signals)
    print_progress("\nStopped.")


def _banner(cluster: "Cluster", *, kept: bool) -> str:
    proxy = cluster.proxy
    lines = [
        f"asdp cluster is running at {proxy.url}",
        "",
        *(f"{server.name:<10}  process {server.pid or '-':<7}  port {server.port}" for server in cluster.servers),
        "",
        f"Control room  {proxy.url}/console/",
        f"CA            {proxy.ca_file}",
        f"Data, logs    {proxy.folder}{'' if kept else ', removed on exit (give --dir to keep it)'}",
        "",
        "In another terminal:",
        "",
        f"  . {shlex.quote(str(cluster.environment_file))}",
        "  export ASDP_TOKEN=$(asdp token create me --role admin)",
        "  asdp user create me --role admin    # a login for the control room",
        "  asdp units",
        "",
        "That file has the store's passwords, and makes that shell trust this CA, perhaps alone. It sets",
        ", ".join(cluster.environment) + ".",
        "",
        f"A process that ends is started again after {_RESTART_S} s. Ctrl-C stops them all.",
    ]
    return "\n".join(lines)


def _supervise(cluster: "Cluster", signals: list[int]) -> None:
    """Restart any server that ends, until a signal arrives."""
    restart_at = dict[str, float]()
    while not signals:
        for server in cluster.servers:
            if server.pid is None and server.name not in restart_at:
                print_progress(f"{server.name} has ended. Its log is {server.log}")
                restart_at[server.name] = time.monotonic() + _RESTART_S
            elif server.pid is None and time.monotonic() >= restart_at[server.name]:
                del restart_at[server.name]
                try:
                    server.start(wait=False)
                    print_progress(f"{server.name} is starting again, as process {server.pid}")
                except (OSError, Problem) as error:
                    print_progress(f"{server.name} could not be started: {error}")
        time.sleep(0.1)
