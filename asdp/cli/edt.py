"""A command that judges a Balancing Mechanism submission, with no platform."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from asdp.cli.check import arrival_time, name_of, read_input
from asdp.cli.options import KIT_PANEL
from asdp.cli.output import print_json, safe
from asdp.core.clock import real_now
from asdp.time.text import iso

if TYPE_CHECKING:
    from asdp.bm.rules.data import Register
    from asdp.tools.check.bm_files import Checked

app = typer.Typer()
edt = typer.Typer(no_args_is_help=True, help="Check Balancing Mechanism submissions offline.")
app.add_typer(edt, name="edt", rich_help_panel=KIT_PANEL)


def _agent(text: str) -> str:
    from asdp.bm.rules.data import AGENT_NAME

    if not AGENT_NAME.fullmatch(text):
        raise typer.BadParameter("an agent's name is 1 to 9 letters, digits, '-' or '_'")
    return text.upper()


@edt.command()
def check(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="An EDT file, EDT* document or EDL record. `-` is standard input.")
    ],
    at: Annotated[str | None, typer.Option(metavar="TIME", help="The notification time. Default: now.")] = None,
    units: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The unit register: the API's JSON list, or a CSV.")
    ] = None,
    agent: Annotated[
        str | None, typer.Option(parser=_agent, metavar="NAME", help="Who sends it. Default: from a .SBM file's name.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Judge a submission with the gateway's own rules, and print its answer. Exits 1 on any rejection."""
    from asdp.tools.check import bm_files

    given, register = None if at is None else arrival_time(at), _register(units) if units else None
    content, notified = read_input(file, bm_files.MAX_BYTES), given or real_now().replace(microsecond=0)
    checked = bm_files.check(content, Path(file).name, agent=agent, notified=notified, register=register)
    if as_json:
        print_json(_as_json(checked) | {"notified": iso(notified)})
    else:
        _print(checked, name_of(file), iso(notified))
    raise typer.Exit(1 if checked.findings else 0)


def _register(path: Path) -> "Register":
    from asdp.bm.register import unit_file
    from asdp.core.files.reading import read_file

    return unit_file.parse(read_file(path, unit_file.MAX_BYTES), safe(path))


def _as_json(checked: "Checked") -> dict[str, object]:
    return {
        "format": checked.form,
        "agent": checked.agent,
        "accepted": sorted(checked.verdict.accepted),
        "rejected": checked.verdict.rejected,
        "findings": [each._asdict() for each in checked.findings],
        "warnings": [each._asdict() for each in checked.verdict.warnings],
        "answers": checked.answers,
        "not_judged": checked.unjudged,
    }


def _print(checked: "Checked", name: str, notified: str) -> None:
    for kind, text in checked.answers.items():
        print(f"{kind}:", safe(text, lines=True), sep="\n")
    for grade, found in (("error", checked.findings), ("warning", checked.verdict.warnings)):
        for each in found:
            where, whose = f"{name}:{each.line}" if each.line else name, f"{each.unit}: " if each.unit else ""
            print(safe(f"{where}: {grade}: {each.code}: {whose}{each.why}"))
    accepted, rejected = len(checked.verdict.accepted), len(checked.verdict.rejected)
    outcome = f"{accepted:,} of {accepted + rejected:,} unit{'s' * (accepted + rejected != 1)} accepted"
    counts = ", ".join(f"{code} ({count:,})" for code, count in Counter(it.code for it in checked.findings).items())
    print(
        f"{name}: {checked.form}{f' from {checked.agent}' if checked.agent else ''} at {notified}:",
        ("rejected whole" if counts and not accepted + rejected else outcome) + (f"; {counts}." if counts else "."),
    )
    if checked.unjudged:
        print(f"Not judged: {'; '.join(checked.unjudged)}.")
