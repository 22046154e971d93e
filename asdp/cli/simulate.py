"""The command that runs a simulated fleet."""

import os
from pathlib import Path
from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, KIT_PANEL, Token, Url, WsdlDir
from asdp.cli.output import safe
from asdp.cli.remote import checked_address, checked_token
from asdp.core.errors import Invalid, Problem

app = typer.Typer()


@app.command(rich_help_panel=KIT_PANEL)
def simulate(
    file: Annotated[Path, typer.Argument(help="The providers, units and faults, in TOML, of at most 1 MB.")],
    register: Annotated[
        bool,
        typer.Option(
            "--register", help="On a sandbox, create or replace its providers and contracts. Needs an admin's token."
        ),
    ] = False,
    host: Annotated[str, typer.Option(help="Where the fleet listens for callbacks.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 9000,
    callback_url: Annotated[
        str | None, typer.Option(help="Where the platform finds the fleet, if not at --host and --port.")
    ] = None,
    wsdl_dir: WsdlDir = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Run a fleet with scripted faults against a platform. With a token, it follows that one's clock and seasons."""
    from asdp.core.monitoring import logs
    from asdp.core.web import server
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.simulator.fleet_file import read_plan
    from asdp.tools.simulator.simulation import Simulation, SimulationOptions

    url, token = checked_address(url, "--url or ASDP_URL"), checked_token(token or "") or None
    if register and not token:
        raise Invalid("--register needs an admin's token in ASDP_TOKEN")
    plan = read_plan(file, os.environ)
    load_services(wsdl_dir)  # A set that will not do is refused before anything is registered.
    logs.configure()
    with server.listen(host, port) as listener:
        if not callback_url and listener.getsockname()[0] in ("0.0.0.0", "::"):
            raise Invalid("that --host is every address, so give the one for the platform to call in --callback-url")
        found_at = checked_address(callback_url, "--callback-url") if callback_url else server.url_of(listener)
        wiring = SimulationOptions(url=url, token=token, listener=listener, callback_url=found_at, wsdl_dir=wsdl_dir)
        try:
            server.run_until_stopped(Simulation(plan, wiring, _say).run(register=register))
        except Problem as problem:
            problem.args = (safe(problem),)  # It may be in the platform's words.
            raise
    print("\nStopped.")


def _say(line: str) -> None:
    print(safe(line), flush=True)
