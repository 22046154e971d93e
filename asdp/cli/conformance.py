"""The `conformance` command, and what it prints."""

import os
import shutil
import sys
import textwrap
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from asdp.cli.options import KIT_PANEL, Port, WsdlDir
from asdp.cli.output import atomic_write, escape, print_progress, print_table
from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.web.network import is_loopback
from asdp.time.text import format_duration, iso

if TYPE_CHECKING:
    from asdp.tools.conformance.run import ConformanceRun

app = typer.Typer()

_SOFTWARE, _CASES, _OUTPUT = "Your software", "Cases", "Output"
_FAILURES_WITH_XML = 3
_MAX_OFFSET_S = 10**9
_STYLES = {"passed": "green", "failed": "bold red", "blocked": "yellow", "not judged": "yellow"}


def _option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


def _seconds_option(text: str, least: int = 0) -> Any:
    return _option(_SOFTWARE, text, min=least, max=86_400, metavar="SECONDS")


def _username_option(text: str, prefix: str) -> Any:
    text = f"{text} The password is read from {prefix}_PASSWORD, or asked for."
    return _option(_SOFTWARE, text, envvar=f"{prefix}_USERNAME")


@app.command(rich_help_panel=KIT_PANEL)
def conformance(
    endpoint: Annotated[
        list[str] | None,
        _option(_SOFTWARE, "Your URL, where `{service}` stands for a service's name, or `Service=URL`.", metavar="URL"),
    ] = None,
    contract: Annotated[
        list[str] | None,
        _option(_SOFTWARE, "A contract that may be dispatched. With several, cases run in parallel.", metavar="ID"),
    ] = None,
    username: Annotated[str | None, _username_option("The username that your software sends.", "ASDP")] = None,
    callback_username: Annotated[
        str | None, _username_option("The username that your software expects.", "ASDP_CALLBACK")
    ] = None,
    response_time: Annotated[int, _seconds_option("The response time: from a START to full power.")] = 60,
    cease_time: Annotated[int, _seconds_option("The cease time: from a STOP to no output.")] = 60,
    mnzt: Annotated[int, _seconds_option("The minimum non-zero time: from a START to a normal STOP.")] = 0,
    recovery: Annotated[int, _seconds_option("The recovery time: from a STOP to the next START.")] = 0,
    wait: Annotated[
        int, _seconds_option("How long to wait for your software to declare, for a day to end, and for its file.", 1)
    ] = 300,
    clock_offset: Annotated[
        int,
        _option(
            _SOFTWARE,
            "Move the run's clock on by this much, as you have moved your software's. "
            "A run that begins just before 05:00 London time can judge the day's file.",
            min=-_MAX_OFFSET_S,
            max=_MAX_OFFSET_S,
            metavar="SECONDS",
        ),
    ] = 0,
    list_cases: Annotated[bool, _option(_CASES, "List the cases, and send nothing.", "--list")] = False,
    only: Annotated[
        list[str] | None,
        _option(_CASES, "Run only this case, group or section, such as `nack.no-*` or `3.7`.", metavar="NAME"),
    ] = None,
    skip: Annotated[list[str] | None, _option(_CASES, "Leave out this case, group or section.", metavar="NAME")] = None,
    full: Annotated[bool, _option(_CASES, "Exit 1 unless every case was judged, and passed.", "--full")] = False,
    html: Annotated[Path | None, _option(_OUTPUT, "Write the report to this file, as one HTML page.")] = None,
    junit: Annotated[Path | None, _option(_OUTPUT, "Write the report to this file, as JUnit XML.")] = None,
    verbose: Annotated[bool, _option(_OUTPUT, "Print every case with its XML.", "--verbose")] = False,
    host: Annotated[str, typer.Option(help="The address on which to listen for your calls.")] = "127.0.0.1",
    port: Port = 8000,
    yes: Annotated[bool, typer.Option("--yes", help="Use addresses other than loopback without asking.")] = False,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Test your STOR provider software against the specification. Exit 1 if a case fails or is blocked.

    The run sends real dispatch instructions, so disconnect your software from any plant first.
    """
    from asdp.core.web import server
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.conformance import reports
    from asdp.tools.conformance.case import select
    from asdp.tools.conformance.cases import CASES
    from asdp.tools.conformance.plan import RunPlan, host_and_port, parse_endpoints
    from asdp.tools.conformance.run import ConformanceRun

    cases = select(CASES, only or (), skip or ())
    if list_cases:
        rows = ([case.id, case.section, f"{case.given}. {case.expected}."] for case in cases)
        print_table(["Case", "Section", "Given, and expected"], rows)
        return
    if not (endpoint and contract and username and callback_username):
        flags = ("--endpoint", "--contract", "--username", "--callback-username")
        given = zip(flags, (endpoint, contract, username, callback_username), strict=True)
        raise typer.BadParameter(f"a run needs {', '.join(flag for flag, value in given if not value)}")
    if html and junit and html.resolve() == junit.resolve():
        raise typer.BadParameter("--html and --junit name the same file")
    endpoints = parse_endpoints(endpoint)
    services = load_services(wsdl_dir)
    contracts = tuple(dict.fromkeys(_validate_text(contract_id, "--contract") for contract_id in contract))
    _confirm_addresses([host_and_port(url) for url in endpoints.values()], host, port, assume_yes=yes)
    plan = RunPlan(
        endpoints=endpoints,
        contracts=contracts,
        login=_read_login(_validate_text(username, "--username"), "ASDP_PASSWORD"),
        callback_login=_read_login(_validate_text(callback_username, "--callback-username"), "ASDP_CALLBACK_PASSWORD"),
        services=services,
        mnzt=timedelta(seconds=mnzt),
        recovery=timedelta(seconds=recovery),
        response_time=timedelta(seconds=response_time),
        cease_time=timedelta(seconds=cease_time),
        start_timeout=timedelta(seconds=wait),
        clock_offset=timedelta(seconds=clock_offset),
    )

    def now() -> datetime:
        return real_now() + plan.clock_offset

    writers = {path: write for path, write in ((html, reports.as_html), (junit, reports.as_junit)) if path}
    with server.listen(host, port) as listener, ExitStack() as stack:
        files = {path: stack.enter_context(atomic_write(path)) for path in writers}
        run = ConformanceRun(plan, cases, lambda text: print_progress(f"{now():%H:%M:%S}Z  {escape(text)}"), now)
        _print_instructions(run, server.url_of(listener))
        server.run_until_stopped(run.execute(listener))
        for path, write in writers.items():
            files[path].write(write(run))
    print_results(run, verbose=verbose, files=list(writers))
    raise typer.Exit(not (run.passed_in_full if full else run.passed))


def _confirm_addresses(endpoints: Collection[tuple[str, int]], host: str, port: int, *, assume_yes: bool) -> None:
    """Warn that the instructions are real, and ask before using any address other than loopback."""
    if any(is_loopback(name) and number == port for name, number in endpoints):
        raise Invalid(f"port {port} is where this run listens (--port), and --endpoint is where your software does")
    print("This sends REAL dispatch instructions. Disconnect your software from any plant first.\n", flush=True)
    hosts = {host, *(name for name, _ in endpoints)}
    remote = sorted(name for name in hosts if not is_loopback(name))
    if assume_yes or not remote:
        return
    warning = f"{escape(', '.join(remote))} {'is' if len(remote) == 1 else 'are'} not loopback"
    if not sys.stdin.isatty():
        raise Invalid(f"{warning}, so nothing was sent. If no real plant is connected there, add --yes")
    if not typer.confirm(f"{warning}. Go on?"):
        raise Invalid("nothing was sent")


def _read_login(username: str, variable: str) -> Login:
    """Take a password from the environment or a prompt. Other users of the machine could read a flag."""
    if not (password := os.environ.get(variable)):
        if not sys.stdin.isatty():
            raise Invalid(f"set {variable} to the password of {username}")
        password = typer.prompt(f"Password of {username} ({variable})", hide_input=True)
    return Login(username, _validate_text(password, variable))


def _validate_text(text: str, name: str) -> str:
    if not text or not text.isprintable() or text != text.strip():
        raise Invalid(f"{name} is blank, has space round it, or holds a control character")
    return text


def _print_instructions(run: "ConformanceRun", url: str) -> None:
    """Print how the run differs from a real platform, and what the provider's software must now do."""
    from asdp.stor.endpoints.soap_service import PATH
    from asdp.stor.rules.parameters import PARAMETERS
    from asdp.time.days import OperationalDay
    from asdp.tools.conformance.plan import windows_to_declare

    width = min(shutil.get_terminal_size().columns, 100)
    lines = [
        *(textwrap.fill(difference, width) for difference in run.differences),
        "",
        f"Within {format_duration(run.plan.start_timeout)}, have your software:",
        f"  1. call {url}{PATH}<Service> as {run.plan.login.username}",
        f"  2. declare {PARAMETERS.min_mw} MW or more, and a price, for {', '.join(run.plan.contracts)} in",
        *(f"       {iso(window.start)} to {iso(window.end)}" for window in windows_to_declare(run.began)),
        f"  3. send a reading every {format_duration(PARAMETERS.reading_interval)}, which follows each START and STOP",
        f"  4. file the day's settlement metering when it ends, at {iso(OperationalDay.containing(run.began).end)}",
        "",
    ]
    print("\n".join(lines), flush=True)


def print_results(run: "ConformanceRun", *, verbose: bool, files: Sequence[Path]) -> None:
    """Print every case's verdict. The failures and the summary come last, where they stay on the screen."""
    from asdp.tools.conformance import reports

    shown = [] if run.nobody_at else run.results
    failed = [result for result in shown if result.verdict == "failed"]
    for result in shown if verbose else failed[:_FAILURES_WITH_XML]:
        _print_styled(f"\n{result.case.id} {result.verdict}", _STYLES[result.verdict])
        print(textwrap.indent(f"{reports.explanation(result)}\n\n{reports.transcript(result)}".rstrip(), "  "))
    for group, results in reports.results_by_group(shown).items():
        _print_styled(f"\n{reports.GROUP_TITLES[group]}", "bold")
        for result in results:
            _print_styled(f"  {result.verdict:<10} {result.case.section:<12} {result.case.id}", _STYLES[result.verdict])
    for result in failed:
        _print_styled(f"\n{result.case.id} failed", _STYLES["failed"])
        print(textwrap.indent(reports.explanation(result), "  "))
    print()
    _print_summary(run, files, xml_left_out=len(failed) > _FAILURES_WITH_XML and not verbose)


def _print_summary(run: "ConformanceRun", files: Sequence[Path], *, xml_left_out: bool) -> None:
    for problem in () if run.passed else run.problems:
        print(f"Along the way: {escape(problem)}")
    if xml_left_out:
        print(f"The XML of the first {_FAILURES_WITH_XML} failures is above. --verbose or --html has the rest.")
    for path in files:
        print(f"Wrote {escape(path)}")
    for warning in run.warnings:
        _print_styled(escape(warning), _STYLES["failed"])
    verdict = "passed" if run.passed_in_full else "not judged" if run.passed else "failed"
    _print_styled(escape(run.summary), _STYLES[verdict])


def _print_styled(text: str, style: str) -> None:
    Console(soft_wrap=True).print(Text(text, style))
