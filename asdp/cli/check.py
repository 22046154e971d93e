"""The commands `check`, `sample` and `edt check`, which need no platform."""

import shlex
from collections import Counter
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from asdp.cli.options import KIT_PANEL, WsdlDir, day_option
from asdp.cli.output import escape, print_json
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.files.reading import read_at_most, read_file
from asdp.core.names import validate_name
from asdp.decimals import format_count
from asdp.stor.rules.messages import SERVICE_NAMES
from asdp.time.text import YEARS, iso, parse_time

if TYPE_CHECKING:
    from asdp.stor.rules.calendar import Calendar
    from asdp.tools.check.bm_files import SubmissionCheck

app = typer.Typer()
edt = typer.Typer(no_args_is_help=True, help="Check Balancing Mechanism submissions offline.")
app.add_typer(edt, name="edt", rich_help_panel=KIT_PANEL)

_STDIN = "-"
_BM_FORMATS = {"EDT": "EDT", "EDL": "EDL", "EDT*": "EDT*", "EDT-STAR": "EDT*"}
"""The formats by the names that can be typed. A shell may expand a star."""
_SAMPLES = ", ".join([*SERVICE_NAMES, "EDT", "EDL", "EDT-star", "reserve"])

Seasons = Annotated[
    Path | None, typer.Option(metavar="CSV", help="NESO's window calendar. Its days override the built-in seasons.")
]


def _parse_mw(text: str) -> Decimal:
    try:
        if 0 <= (mw := Decimal(text)) < 10**12 and mw.adjusted() > -12:
            return mw
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r} is not a number of MW, such as 20")


def _mw_option(text: str) -> Any:
    return typer.Option(parser=_parse_mw, metavar="MW", help=text)


def _parse_id(text: str) -> str:
    try:
        return validate_name(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _parse_agent(text: str) -> str:
    from asdp.bm.rules.data import AGENT_NAME

    if not AGENT_NAME.fullmatch(text):
        raise typer.BadParameter("an agent's name is 1 to 9 letters, digits, '-' or '_'")
    return text.upper()


def _parse_unit(text: str) -> str:
    from asdp.bm.rules.data import UNIT_NAME

    if not UNIT_NAME.fullmatch(text):
        raise typer.BadParameter("a BM unit's name is 2 to 32 letters, digits, '-' or '_'")
    return text


@app.command(rich_help_panel=KIT_PANEL)
def check(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A SOAP envelope, or the element in its Body. `-` is standard input.")
    ],
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the message arrives, or `stamp` for its DateTimeStamp. Default: now."),
    ] = None,
    contract: Annotated[
        list[str] | None, typer.Option(parser=_parse_id, metavar="ID", help="A contract that you hold. Default: any.")
    ] = None,
    term_start: Annotated[date | None, day_option(help="The contract's first operational day.")] = None,
    term_end: Annotated[date | None, day_option(help="The contract's last operational day.")] = None,
    prequalified_mw: Annotated[Decimal | None, _mw_option("The most MW that the contract may declare.")] = None,
    first_declaration: Annotated[
        bool, typer.Option("--first-declaration", help="Assume that nothing has been declared yet for these days.")
    ] = False,
    declared_mw: Annotated[Decimal | None, _mw_option("The MW declared for an Instruction's window.")] = None,
    confirms: Annotated[
        str | None, typer.Option(metavar="FILE", help="The Instruction or Availability that this message confirms.")
    ] = None,
    seasons: Seasons = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Validate a STOR message offline, with the platform's own rules. Exit 1 if it would be refused or rejected."""
    from asdp.core.soap.asgi import MAX_BODY
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.check.parsing import read_message
    from asdp.tools.check.stor_messages import CheckContext, check_message

    arrival = None if at in (None, "stamp") else _parse_at(at)
    _validate_term(term_start, term_end)
    if file == confirms == _STDIN:
        raise typer.BadParameter("only one of FILE and --confirms can be standard input")
    services = load_services(wsdl_dir)
    context = CheckContext(
        contracts=contract or (),
        term_start=term_start,
        term_end=term_end,
        prequalified_mw=prequalified_mw,
        declared_mw=declared_mw,
        first_declaration=first_declaration,
        calendar=read_calendar(seasons),
        confirms=read_message(_read_input(confirms, MAX_BODY), services, _display_name(confirms)) if confirms else None,
    )
    content = _read_input(file, MAX_BODY)
    if at is None:  # Only now is the clock read, because a message arrives with its last byte.
        arrival = real_now().replace(microsecond=0)
    result = check_message(content, services, context, arrival)
    for issue in result.issues:
        print(f"{_display_name(file)}:{issue.line}: {escape(issue)}")
    print(f"{_display_name(file)}: {escape(result.outcome)}.")
    if result.unchecked:
        print(f"Not judged: {'; '.join(result.unchecked)}.")
    for hint in result.hints:
        print(escape(hint))
    raise typer.Exit(1 if result.errors else 0)


@app.command(rich_help_panel=KIT_PANEL)
def sample(
    service: Annotated[str, typer.Argument(metavar="SERVICE", help=f"One of {_SAMPLES}.")],
    folder: Annotated[Path | None, typer.Argument(metavar="[FOLDER]", help="For `reserve`: a new folder.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When the message will be sent. Default: now.")] = None,
    contract: Annotated[str, typer.Option(parser=_parse_id, metavar="ID", help="The message's ContractID.")] = "GEN-1",
    agent: Annotated[
        str, typer.Option(parser=_parse_agent, metavar="NAME", help="The trading agent, for EDT.")
    ] = "GUEST",
    unit: Annotated[
        str, typer.Option(parser=_parse_unit, metavar="NAME", help="The BM unit, for EDT, EDL and EDT*.")
    ] = "GUEST-1",
    seasons: Seasons = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Print a valid STOR message, as a whole SOAP envelope with a placeholder login, or a valid BM submission.

    `asdp sample reserve FOLDER` writes made-up Slow Reserve files instead, for two past days and for tomorrow.
    """
    if (service.lower() == "reserve") != (folder is not None):
        raise typer.BadParameter(
            "only `reserve` takes a folder" if folder else "give a folder: asdp sample reserve FOLDER"
        )
    now = real_now() if at is None else _parse_at(at)
    if now.year not in YEARS[1:-1]:  # Its days must not reach beyond the years that a message may have.
        raise Invalid(f"a sample's year is from {YEARS[1]} to {YEARS[-2]}")
    if folder:
        _write_reserve_sample(folder, now)
        return
    if form := _BM_FORMATS.get(service.upper()):
        from asdp.tools.check import bm_samples

        typer.echo(bm_samples.write_sample(form, agent=agent, unit=unit, now=now), nl=False)
        return
    name = next((name for name in SERVICE_NAMES if name.lower() == service.lower()), None)
    if name is None:
        raise Invalid(f"there is no service {service!r}: give one of {_SAMPLES}")
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.check.samples import write_sample

    services = load_services(wsdl_dir)
    calendar = read_calendar(seasons)
    typer.echo(write_sample(services[name], contract_id=contract, calendar=calendar, now=now), nl=False)


def _write_reserve_sample(folder: Path, now: datetime) -> None:
    from asdp.tools import reserve_sample

    files = reserve_sample.write_folder(folder, now)
    name, paid = (escape(shlex.quote(str(path))) for path in (folder, folder / reserve_sample.PAYMENTS))
    print(f"Wrote {len(files)} made-up files to {name}. Try:")
    print(f"  asdp reserve statement {name}")
    print(f"  asdp reserve statement {name} --against {paid} --html report.html")
    print(f"  asdp reserve check {name}")


@edt.command("check")
def check_edt(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="An EDT file, EDT* document or EDL record. `-` is standard input.")
    ],
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When the submission arrives. Default: now.")] = None,
    units: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The register of BM units: the API's JSON list, or a CSV.")
    ] = None,
    agent: Annotated[
        str | None,
        typer.Option(parser=_parse_agent, metavar="NAME", help="The trading agent. Default: from a .SBM file's name."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Validate a submission with the gateway's own rules, and print the reply. Exit 1 if anything is rejected."""
    from asdp.tools.check.bm_files import MAX_BYTES, check_submission

    arrival = None if at is None else _parse_at(at)
    register = None
    if units:
        from asdp.bm.register import unit_file

        register = unit_file.parse(read_file(units, unit_file.MAX_BYTES), escape(units))
    content = _read_input(file, MAX_BYTES)
    notified = arrival or real_now().replace(microsecond=0)
    checked = check_submission(content, Path(file).name, agent=agent, notified=notified, register=register)
    if as_json:
        print_json(checked.to_json() | {"notified": iso(notified)})
    else:
        _print_submission_check(checked, _display_name(file), notified)
    raise typer.Exit(1 if checked.findings else 0)


def _print_submission_check(checked: "SubmissionCheck", name: str, notified: datetime) -> None:
    for kind, text in checked.answers.items():
        print(f"{kind}:", escape(text, lines=True), sep="\n")
    for severity, findings in (("error", checked.findings), ("warning", checked.warnings)):
        for finding in findings:
            place = f"{name}:{finding.line}" if finding.line else name
            unit = f"{finding.unit}: " if finding.unit else ""
            print(escape(f"{place}: {severity}: {finding.code}: {unit}{finding.why}"))
    accepted = len(checked.result.accepted)
    total = accepted + len(checked.result.rejected)
    outcome = f"{accepted:,} of {format_count(total, 'unit')} accepted"
    if codes := Counter(finding.code for finding in checked.findings):
        counts = ", ".join(f"{code} ({count:,})" for code, count in codes.items())
        outcome = f"{outcome if total else 'rejected whole'}; {counts}"
    sender = f" from {checked.agent}" if checked.agent else ""
    print(f"{name}: {checked.format}{sender} at {iso(notified)}: {outcome}.")
    if checked.unchecked:
        print(f"Not judged: {'; '.join(checked.unchecked)}.")


def _parse_at(text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError as error:
        raise typer.BadParameter(f"{text!r}: {error}", param_hint="--at") from None


def _validate_term(start: date | None, end: date | None) -> None:
    if any(day and day.year not in YEARS for day in (start, end)):
        raise typer.BadParameter(f"a term's years are from {YEARS[0]} to {YEARS[-1]}")
    if start and end and end < start:
        raise typer.BadParameter("--term-end is before --term-start")


def _display_name(file: str) -> str:
    return "<stdin>" if file == _STDIN else escape(file)


def _read_input(file: str, limit: int) -> bytes:
    """Read at most one byte over the limit, which is enough for the check to see that the file is too large."""
    return read_at_most(Path(file), limit + 1, from_stdin=file == _STDIN, name=_display_name(file))


def read_calendar(seasons: Path | None) -> "Calendar":
    from asdp.stor.rules.calendar import Calendar

    if seasons is None:
        return Calendar()
    from asdp.stor.calendar import csv_import

    return Calendar(tuple(csv_import.read(read_file(seasons))[0]))
