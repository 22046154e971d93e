"""The conformance run's command."""

import os
import sys
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from asdp.cli.options import KIT_PANEL, WsdlDir
from asdp.cli.output import safe, table, whole_or_nothing
from asdp.core.auth.login import Login
from asdp.core.errors import Invalid
from asdp.core.web.network import is_loopback

app = typer.Typer()

_YOU, _CASES, _OUTPUT = "Your software", "Cases", "Output"
_A_DAY = 86_400


def _option(panel: str, text: str, *names: str, **more: Any) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(*names, help=text, rich_help_panel=panel, **more)
    return option


@app.command(rich_help_panel=KIT_PANEL)
def conformance(
    endpoint: Annotated[
        list[str] | None,
        _option(_YOU, "Its URL, in which `{service}` is the service's name, or `Service=URL`.", metavar="URL"),
    ] = None,
    contract: Annotated[
        list[str] | None,
        _option(_YOU, "One that may be dispatched. Repeat it to run cases side by side.", metavar="ID"),
    ] = None,
    username: Annotated[
        str | None,
        _option(_YOU, "With which it calls. The password is ASDP_PASSWORD, or is asked for.", envvar="ASDP_USERNAME"),
    ] = None,
    callback_username: Annotated[
        str | None,
        _option(
            _YOU,
            "With which it is called. The password is ASDP_CALLBACK_PASSWORD, or is asked for.",
            envvar="ASDP_CALLBACK_USERNAME",
        ),
    ] = None,
    mnzt: Annotated[int, _option(_YOU, "From a START to a normal STOP.", min=0, max=_A_DAY, metavar="SECONDS")] = 0,
    recovery: Annotated[int, _option(_YOU, "From a STOP to the next START.", min=0, max=_A_DAY, metavar="SECONDS")] = 0,
    wait: Annotated[int, _option(_YOU, "For it to start and to declare.", min=1, max=_A_DAY, metavar="SECONDS")] = 300,
    list_cases: Annotated[bool, _option(_CASES, "Print them, and send nothing.", "--list")] = False,
    only: Annotated[
        list[str] | None, _option(_CASES, "A case, group or section, such as `nack.no-*` or `3.7`.", metavar="NAME")
    ] = None,
    skip: Annotated[list[str] | None, _option(_CASES, "Likewise, to leave out.", metavar="NAME")] = None,
    html: Annotated[Path | None, _option(_OUTPUT, "Write the report here, as one page.")] = None,
    junit: Annotated[Path | None, _option(_OUTPUT, "Write it here as JUnit XML.")] = None,
    verbose: Annotated[bool, _option(_OUTPUT, "Print every case with its XML.", "--verbose")] = False,
    host: Annotated[str, typer.Option(help="Where to listen for your calls.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    yes: Annotated[bool, typer.Option("--yes", help="Use addresses other than loopback without asking.")] = False,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Try a provider's duties on your software, with real dispatch instructions. Exits 1 unless all pass."""
    from asdp.cli import conformance_output as output
    from asdp.core.web import server
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.conformance import plan, reports
    from asdp.tools.conformance.case import select
    from asdp.tools.conformance.cases import CASES
    from asdp.tools.conformance.run import ConformanceRun

    cases = select(CASES, only or (), skip or ())
    if list_cases:
        table(
            ["Case", "Section", "Given, and expected"],
            ([it.id, it.section, f"{it.given}. {it.expected}."] for it in cases),
        )
        return
    if not (endpoint and contract and username and callback_username):
        given = {
            "endpoint": endpoint,
            "contract": contract,
            "username": username,
            "callback-username": callback_username,
        }
        raise typer.BadParameter(f"a run needs {', '.join(f'--{name}' for name, value in given.items() if not value)}")
    if html and junit and html.resolve() == junit.resolve():
        raise typer.BadParameter("--html and --junit name the same file")
    endpoints, known = plan.parse_endpoints(endpoint), load_services(wsdl_dir)
    contracts = tuple(dict.fromkeys(_plain(each, "--contract") for each in contract))
    if any(is_loopback(name) and number == port for name, number in map(plan.host_and_port, endpoints.values())):
        raise Invalid(f"port {port} is where this run listens (--port), and --endpoint is where your software does")
    print(output.WARNING, flush=True)
    hosts = {host, *(plan.host_and_port(url)[0] for url in endpoints.values())}
    if (remote := sorted(each for each in hosts if not is_loopback(each))) and not yes:
        _ask_before_using(remote)
    intended = plan.RunPlan(
        endpoints=endpoints,
        contracts=contracts,
        login=_login(_plain(username, "--username"), "ASDP_PASSWORD"),
        callback_login=_login(_plain(callback_username, "--callback-username"), "ASDP_CALLBACK_PASSWORD"),
        services=known,
        mnzt=timedelta(seconds=mnzt),
        recovery=timedelta(seconds=recovery),
        start_timeout=timedelta(seconds=wait),
    )
    with server.listen(host, port) as listener, ExitStack() as stack:
        wanted = ((html, reports.as_html), (junit, reports.as_junit))
        files = [(stack.enter_context(whole_or_nothing(path)), write) for path, write in wanted if path]
        run = ConformanceRun(intended, cases, output.tell)
        output.briefing(run, server.url_of(listener))
        server.run_until_stopped(run.execute(listener))
        for file, write in files:
            file.write(write(run))
    output.results(run, verbose=verbose, files=[each for each in (html, junit) if each])
    raise typer.Exit(not run.passed)


def _ask_before_using(hosts: list[str]) -> None:
    named = f"{safe(', '.join(hosts))} {'is' if len(hosts) == 1 else 'are'} not loopback"
    if not sys.stdin.isatty():
        raise Invalid(f"{named}, so nothing was sent. If no real plant is connected there, add --yes")
    if not typer.confirm(f"{named}. Go on?"):
        raise Invalid("nothing was sent")


def _login(username: str, variable: str) -> Login:
    """A password is never a flag, which other users of the machine could read."""
    if not (password := os.environ.get(variable)):
        if not sys.stdin.isatty():
            raise Invalid(f"set {variable} to the password of {username}")
        password = typer.prompt(f"Password of {username} ({variable})", hide_input=True)
    return Login(username, _plain(password, variable))


def _plain(text: str, name: str) -> str:
    if not text or not text.isprintable() or text != text.strip():
        raise Invalid(f"{name} is blank, has space round it, or holds a control character")
    return text
