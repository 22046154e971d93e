"""What the demo prints when it is ready."""

import os
import shlex
import shutil
import sysconfig
from pathlib import Path

from asdp.core.web.server import LOOPBACK
from asdp.decimals import format_decimal
from asdp.stor.endpoints.soap_service import PATH
from asdp.stor.rules.readiness import dispatch_blocker
from asdp.tools.demo.demo import Demo
from asdp.tools.demo.forecaster import REVISED_AT
from asdp.tools.demo.units import GUEST_UNIT, PLANTS


def welcome(demo: Demo) -> None:
    url = demo.harness.url
    ready = [unit for unit in demo.units if not dispatch_blocker.first(unit)]
    mw, cheapest = sum(unit.offer.mw or 0 for unit in ready), (ready or demo.units)[0].contract
    name, wait = shlex.quote(cheapest.id), format_decimal(cheapest.dynamics.mnzt_min * 60)
    steps = {
        "asdp units": "the merit order",
        f"asdp dispatch {name}": "send the cheapest unit a START",
        f"asdp clock --advance {wait} --speed 1": "skip its minimum non-zero time",
        f"asdp units {name}": "see it running",
        f"asdp cease {name}": "send it a STOP",
        f"asdp messages --contract {name}": "every message, with its verdict and why",
    }
    width = max(map(len, steps))
    lines = [
        f"asdp demo is running at {url}",
        f"{len(ready)} of {len(demo.units)} simulated units can be dispatched now, {mw} MW in all.",
        "",
        f"Control room  {url}/console/",
        f"Sign in as    {demo.login.username}",
        f"Password      {demo.login.password}",
        "",
        "Or, in another terminal:",
        "",
        *_path_line(),
        f"  export ASDP_URL={url} ASDP_TOKEN={demo.token}",
        *(f"  {command:<{width}}  # {purpose}" for command, purpose in steps.items()),
        "",
        *_gateway_lines(demo),
        "",
        f"API docs  {url}/docs",
        f"A WSDL    {url}{PATH}Availability?wsdl",
        f"Store     {demo.data_dir or 'a scratch one, removed on exit (set ASDP_DATA_DIR to keep it)'}",
        "",
        "Ctrl-C stops it.",
    ]
    print("\n".join(lines), flush=True)


def _gateway_lines(demo: Demo) -> list[str]:
    guest = demo.guest
    return [
        f"{len(PLANTS)} simulated BM units are under Balancing. A low margin is forecast at {REVISED_AT:%H:%M}.",
        f"Unit {GUEST_UNIT.name} is yours to submit for:",
        "",
        f"Agent login   {guest.username}:{guest.password}",
        f"EDT by HTTP   {demo.harness.url}/bm/v1/edt/SUBMISSION/",
        f"EDT by FTP    {f'ftp://{LOOPBACK}:{demo.edt_port}/' if demo.edt_port else 'off (--edt-port turns it on)'}",
    ]


def _path_line() -> list[str]:
    """Where this installation is not on the PATH, as after `make demo`, the other terminal has to be told of it."""
    scripts, found = Path(sysconfig.get_path("scripts")), shutil.which("asdp")
    if (found and Path(found).parent == scripts and "VIRTUAL_ENV" not in os.environ) or not (scripts / "asdp").exists():
        return []
    return [f'  export PATH={shlex.quote(str(scripts))}:"$PATH"']
