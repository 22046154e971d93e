"""The `demo` command, and the banner that it prints when it is ready."""

import os
import shlex
import shutil
import sysconfig
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from asdp.cli.options import RUN_PANEL, Port, WsdlDir
from asdp.cli.serve import EdtPort, listen_for_edt

if TYPE_CHECKING:
    from asdp.tools.demo.demo import Demo

app = typer.Typer()


@app.command(rich_help_panel=RUN_PANEL)
def demo(port: Port = 8000, edt_port: EdtPort = None, wsdl_dir: WsdlDir = None) -> None:
    """Run a sandbox with simulated STOR and BM units. Nothing is kept on exit unless ASDP_DATA_DIR is set."""
    from asdp.core.monitoring import logs
    from asdp.core.settings import Settings
    from asdp.core.web import server
    from asdp.tools.demo.demo import run_demo

    logs.configure()
    with server.listen(server.LOOPBACK, port) as listener, listen_for_edt(server.LOOPBACK, edt_port) as edt:
        settings = Settings.from_environment(wsdl_dir=wsdl_dir)
        server.run_until_stopped(run_demo(settings, listener, ready=_print_banner, edt=edt))
    print("\nStopped.")


def _print_banner(demo: "Demo") -> None:
    from asdp.core.web.server import LOOPBACK
    from asdp.decimals import format_decimal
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
        f"Unit {GUEST_UNIT.name} is yours to submit for:",
        "",
        f"Agent login   {demo.guest.username}:{demo.guest.password}",
        f"EDT by HTTP   {url}/bm/v1/edt/SUBMISSION/",
        f"EDT by FTP    {f'ftp://{LOOPBACK}:{demo.edt_port}/' if demo.edt_port else 'off (--edt-port turns it on)'}",
        "",
        f"API docs  {url}/docs",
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
