"""The commands `demo` and `serve`, which run the platform."""

import os
import shlex
import shutil
import socket
import sys
import sysconfig
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.options import RUN_PANEL, Port, Sandbox, WsdlDir
from asdp.core.errors import Invalid

if TYPE_CHECKING:
    from asdp.tools.demo.demo import Demo

app = typer.Typer()

_SEED_HELP = (
    "Start a sandbox from this JSON file, and print an admin's token unless the file chooses one. "
    "The store is temporary unless ASDP_DATA_DIR or ASDP_DATABASE_URL is set."
)

EdtPort = Annotated[
    int | None, typer.Option(min=0, max=65535, help="Also take trading agents' EDT files over FTP, on this port.")
]


@app.command(rich_help_panel=RUN_PANEL)
def demo(port: Port = 8000, edt_port: EdtPort = None, wsdl_dir: WsdlDir = None) -> None:
    """Run a sandbox with simulated STOR and BM units. Nothing is kept on exit unless ASDP_DATA_DIR is set."""
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server
    from asdp.tools.demo.demo import run_demo

    def welcome(started: "Demo") -> None:
        _print_banner(started)
        logs.configure()

    logs.configure(alarms=False)  # The demo begins by playing yesterday.
    with server.listen(server.LOOPBACK, port) as listener, _listen_for_edt(server.LOOPBACK, edt_port) as edt:
        settings = Settings.from_environment(wsdl_dir=wsdl_dir)
        server.run_until_stopped(run_demo(settings, listener, ready=welcome, edt=edt))
    print("\nStopped.")


@app.command(rich_help_panel=RUN_PANEL)
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Port = 8000,
    sandbox: Sandbox = False,
    edt_port: EdtPort = None,
    wsdl_dir: WsdlDir = None,
    seed: Annotated[Path | None, typer.Option(help=_SEED_HELP, metavar="FILE")] = None,
) -> None:
    """Run the platform. Its database, in ASDP_DATA_DIR or at ASDP_DATABASE_URL, is created or migrated first.

    With `--port 0` or `--seed`, it prints a line such as `ASDP_URL=http://127.0.0.1:41234` once it is ready.
    """
    import structlog

    from asdp import app as platform
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server
    from asdp.seeding import files as seed_files

    if seed and not sandbox:
        raise Invalid("--seed is only for a sandbox: add --sandbox")
    start = seed_files.read_seed(seed) if seed else None
    given = Settings.from_environment(wsdl_dir=wsdl_dir)
    logs.configure(given.log_format or ("text" if sys.stderr.isatty() else "json"))
    log = structlog.get_logger()
    for name, like in Settings.misspelt().items():
        log.warning("a variable is no setting, and is ignored", name=name, like=like)
    with (
        seed_files.store_to_seed(given) if start else nullcontext(given) as settings,
        server.listen(host, port) as listener,
        _listen_for_edt(host, edt_port) as edt,
        platform.open_platform_database(settings, sandbox=sandbox) as (database, secret_key),
    ):
        token = start and seed_files.apply_seed(database, secret_key, start, name=str(seed))

        async def run() -> None:
            async with platform.run_platform(database, secret_key, settings, listener, edt=edt):
                location = str(settings.data_dir) if database.is_sqlite else "PostgreSQL"
                if edt:
                    log.info("serving EDT", port=edt.getsockname()[1], tls=bool(settings.edt_cert_file))
                log.info("serving", url=server.url_of(listener), store=location, sandbox=sandbox)
                if start or 0 in (port, edt_port):
                    _print_variables(TOKEN=token, EDT_PORT=edt and edt.getsockname()[1], URL=server.url_of(listener))
                await platform.until_stopped()

        server.run_until_stopped(run())


def _print_variables(**values: object) -> None:
    """Print what a script needs to reach the platform, in one write."""
    print("".join(f"ASDP_{name}={value}\n" for name, value in values.items() if value), end="", flush=True)


def _listen_for_edt(host: str, port: int | None) -> AbstractContextManager[socket.socket | None]:
    """Bind the FTP gateway's socket, if --edt-port was given."""
    from asdp.core.web import server

    try:
        return nullcontext() if port is None else server.bind(host, port)
    except OSError as error:
        raise Invalid(f"{error}. Choose another --edt-port") from None


def _print_banner(demo: "Demo") -> None:
    from asdp.core.web.server import LOOPBACK
    from asdp.decimals import format_decimal
    from asdp.insights.application import PREFIX as INSIGHTS
    from asdp.stor.endpoints.soap_service import PATH
    from asdp.stor.rules.readiness import dispatch_blocker
    from asdp.tools.demo.forecaster import REVISED_AT
    from asdp.tools.demo.units import GUEST_UNIT, PLANTS

    url = demo.harness.url
    ready = [unit for unit in demo.units if not dispatch_blocker.first(unit)]
    ready_mw = sum(unit.offer.mw or 0 for unit in ready)
    cheapest = (ready or demo.units)[0].contract
    name = shlex.quote(cheapest.id)
    mnzt_s = format_decimal(cheapest.dynamics.mnzt_min * 60)
    steps = {
        "asdp units": "the merit order",
        f"asdp dispatch {name}": "send the cheapest unit a START",
        f"asdp clock --advance {mnzt_s} --speed 1": "skip its minimum non-zero time",
        f"asdp units {name}": "see it running",
        f"asdp cease {name}": "send it a STOP",
        f"asdp messages --contract {name}": "every message, with its verdict and why",
    }
    width = max(map(len, steps))
    lines = [
        f"asdp demo is running at {url}",
        f"{len(ready)} of {len(demo.units)} simulated units can be dispatched now, {ready_mw} MW in all.",
        "",
        f"Control room  {url}/console/",
        f"Sign in as    {demo.login.username}",
        f"Password      {demo.login.password}",
        "",
        "Or, in another terminal:",
        "",
        *_path_export(),
        f"  export ASDP_URL={url} ASDP_TOKEN={demo.token}",
        *(f"  {command:<{width}}  # {purpose}" for command, purpose in steps.items()),
        "",
        f"{len(PLANTS)} simulated BM units are under Balancing. A low margin is forecast at {REVISED_AT:%H:%M}.",
        f"Unit {GUEST_UNIT.name} is yours to submit for, and is sent acceptances once it has data:",
        "",
        f"Agent login   {demo.guest.username}:{demo.guest.password}",
        f"EDT by HTTP   {url}/bm/v1/edt/SUBMISSION/",
        f"EDT by FTP    {f'ftp://{LOOPBACK}:{demo.edt_port}/' if demo.edt_port else 'off (--edt-port turns it on)'}",
        "",
        f"API docs  {url}/docs",
        f"Insights  {url}{INSIGHTS}  (prices and BM data, in the forms of Elexon's API, with no login)",
        f"A WSDL    {url}{PATH}Availability?wsdl",
        f"Store     {demo.data_dir or 'a scratch one, removed on exit (set ASDP_DATA_DIR to keep it)'}",
        "",
        "Ctrl-C stops it.",
    ]
    print("\n".join(lines), flush=True)


def _path_export() -> list[str]:
    """Return the line that puts this installation on another terminal's PATH, if needed, as after `make demo`."""
    scripts = Path(sysconfig.get_path("scripts"))
    command = shutil.which("asdp")
    on_path = command and Path(command).parent == scripts and "VIRTUAL_ENV" not in os.environ
    if on_path or not (scripts / "asdp").exists():
        return []
    return [f'  export PATH={shlex.quote(str(scripts))}:"$PATH"']
