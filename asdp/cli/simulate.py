"""The `simulate` command."""

import os
from pathlib import Path
from typing import Annotated

import typer

from asdp.cli.options import DEFAULT_URL, KIT_PANEL, Port, Token, Url, WsdlDir
from asdp.cli.output import escape
from asdp.core.errors import Invalid, Problem
from asdp.tools.api_client import validate_token, validate_url

app = typer.Typer()


@app.command(rich_help_panel=KIT_PANEL)
def simulate(
    file: Annotated[Path, typer.Argument(help="A TOML file of providers, units and faults, of at most 1 MB.")],
    register: Annotated[
        bool,
        typer.Option("--register", help="First save the providers and contracts on a sandbox. Needs an admin's token."),
    ] = False,
    host: Annotated[str, typer.Option(help="The address on which the fleet listens for callbacks.")] = "127.0.0.1",
    port: Port = 9000,
    callback_url: Annotated[
        str | None, typer.Option(help="The URL at which the platform reaches the fleet. Default: --host and --port.")
    ] = None,
    wsdl_dir: WsdlDir = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Run simulated STOR units, with scripted faults, against a platform.

    With a token, the units follow the platform's clock and seasons.
    """
    from asdp.core.monitoring import logs
    from asdp.core.web import server
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.simulator.fleet_file import read_plan
    from asdp.tools.simulator.simulation import Simulation

    url = validate_url(url, "--url or ASDP_URL")
    token = validate_token(token or "") or None
    if register and not token:
        raise Invalid("--register needs an admin's token in ASDP_TOKEN")
    plan = read_plan(file, os.environ)
    load_services(wsdl_dir)  # Unusable WSDLs are refused before anything is registered.
    logs.configure()
    with server.listen(host, port) as listener:
        if not callback_url and listener.getsockname()[0] in ("0.0.0.0", "::"):
            raise Invalid("that --host is every address, so give the one for the platform to call in --callback-url")
        fleet_url = validate_url(callback_url, "--callback-url") if callback_url else server.url_of(listener)
        simulation = Simulation(plan, url, token, fleet_url, lambda line: print(escape(line), flush=True), wsdl_dir)
        try:
            server.run_until_stopped(simulation.run(listener, register=register))
        except Problem as problem:
            problem.args = (escape(problem),)  # It may quote the platform's reply.
            raise
    print("\nStopped.")
