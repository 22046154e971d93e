"""Commands that judge a message, and write one, with no platform."""

from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.options import KIT_PANEL, WsdlDir, day_option
from asdp.cli.output import safe
from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.files.reading import read_at_most
from asdp.core.names import validate_name
from asdp.stor.rules.messages import SERVICE_NAMES
from asdp.time.text import YEARS, parse_time

if TYPE_CHECKING:
    from asdp.stor.rules.calendar import Calendar

app = typer.Typer()

_STDIN = "-"


def _mw(text: str) -> Decimal:
    try:
        if 0 <= (mw := Decimal(text)) < 10**12 and mw.adjusted() > -12:
            return mw
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r} is not a number of MW, such as 20")


def _contract_id(text: str) -> str:
    try:
        return validate_name(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


Seasons = Annotated[
    Path | None, typer.Option(metavar="CSV", help="NESO's window calendar, to use before the built-in seasons.")
]


@app.command(rich_help_panel=KIT_PANEL)
def check(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="An envelope, or only its Body's element. `-` is standard input.")
    ],
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it arrives: a time, or `stamp` for its own. Default: now.")
    ] = None,
    contract: Annotated[
        list[str] | None, typer.Option(parser=_contract_id, metavar="ID", help="A contract of yours; repeat for more.")
    ] = None,
    term_start: Annotated[date | None, day_option(help="The contract's first operational day.")] = None,
    term_end: Annotated[date | None, day_option(help="The contract's last operational day.")] = None,
    prequalified_mw: Annotated[
        Decimal | None, typer.Option(parser=_mw, metavar="MW", help="The most that the contract may declare.")
    ] = None,
    first_declaration: Annotated[
        bool, typer.Option("--first-declaration", help="Nothing has been declared yet for these days.")
    ] = False,
    declared_mw: Annotated[
        Decimal | None, typer.Option(parser=_mw, metavar="MW", help="What was declared for an Instruction's window.")
    ] = None,
    confirms: Annotated[
        str | None, typer.Option(metavar="FILE", help="The Instruction or Availability that this message confirms.")
    ] = None,
    seasons: Seasons = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Judge any of the eight messages offline, with the platform's own rules. Exits 1 on a refusal or rejection."""
    from asdp.core.soap.asgi import MAX_BODY
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.check import stor_messages
    from asdp.tools.check.stor_messages import CheckContext

    given = arrival_time(at) if at not in (None, "stamp") else None
    if any(day and day.year not in YEARS for day in (term_start, term_end)):
        raise typer.BadParameter(f"a term's years are from {YEARS[0]} to {YEARS[-1]}")
    if term_start and term_end and term_end < term_start:
        raise typer.BadParameter("--term-end is before --term-start")
    if file == confirms == _STDIN:
        raise typer.BadParameter("only one of FILE and --confirms can be standard input")
    known = load_services(wsdl_dir)
    facts = CheckContext(
        contracts=contract or (),
        term_start=term_start,
        term_end=term_end,
        prequalified_mw=prequalified_mw,
        declared_mw=declared_mw,
        first_declaration=first_declaration,
        calendar=_calendar(seasons),
        earlier=stor_messages.message_in(read_input(confirms, MAX_BODY), known, name_of(confirms))
        if confirms
        else None,
    )
    content = read_input(file, MAX_BODY)  # Before the clock is read: a message arrives with its last byte.
    verdict = stor_messages.check(content, known, facts, real_now().replace(microsecond=0) if at is None else given)
    for remark in verdict.issues:
        print(f"{name_of(file)}:{remark.line}: {safe(remark)}")
    print(f"{name_of(file)}: {safe(verdict.outcome)}.")
    if verdict.unjudged:
        print(f"Not judged: {'; '.join(verdict.unjudged)}.")
    for hint in verdict.hints:
        print(safe(hint))
    raise typer.Exit(1 if verdict.errors else 0)


@app.command(rich_help_panel=KIT_PANEL)
def sample(
    service: Annotated[str, typer.Argument(metavar="SERVICE", help=f"One of {', '.join(SERVICE_NAMES)}.")],
    at: Annotated[str | None, typer.Option(metavar="TIME", help="When it is to be sent. Default: now.")] = None,
    contract: Annotated[str, typer.Option(parser=_contract_id, metavar="ID", help="Its ContractID.")] = "GEN-1",
    seasons: Seasons = None,
    wsdl_dir: WsdlDir = None,
) -> None:
    """Print a valid message, as a whole envelope with a placeholder login."""
    name = next((each for each in SERVICE_NAMES if each.lower() == service.lower()), None)
    if name is None:
        raise Invalid(f"there is no service {service!r}: give one of {', '.join(SERVICE_NAMES)}")
    from asdp.stor.endpoints.catalogue import load_services
    from asdp.tools.check import samples

    chosen, calendar, now = (
        load_services(wsdl_dir)[name],
        _calendar(seasons),
        real_now() if at is None else arrival_time(at),
    )
    typer.echo(samples.sample(chosen, contract_id=contract, calendar=calendar, now=now), nl=False)


def arrival_time(text: str) -> datetime:
    try:
        return parse_time(text)
    except ValueError as error:
        raise typer.BadParameter(f"{text!r}: {error}", param_hint="--at") from None


def name_of(file: str) -> str:
    return "<stdin>" if file == _STDIN else safe(file)


def read_input(file: str, limit: int) -> bytes:
    """No more than it takes to see that it is too large."""
    return read_at_most(Path(file), limit + 1, from_stdin=file == _STDIN, name=name_of(file))


def _calendar(seasons: Path | None) -> "Calendar":
    from asdp.stor.rules.calendar import Calendar

    if seasons is None:
        return Calendar()
    from asdp.core.files.reading import read_file
    from asdp.stor.calendar import csv_import

    return Calendar(tuple(csv_import.read(read_file(seasons))[0]))
