"""What a conformance run prints."""

import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from asdp.cli.output import safe
from asdp.conformance import reports
from asdp.conformance.cases import CASES
from asdp.conformance.run import Run
from asdp.conformance.terms import to_declare
from asdp.conformance.verdicts import Verdict
from asdp.core.clock import real_now
from asdp.soap.services import PATH
from asdp.stor.rules.terms import TERMS
from asdp.time.text import duration, iso

WARNING = "This sends REAL dispatch instructions. Disconnect your software from any plant first.\n"

_XML_SHOWN_FOR = 3
_STYLES = {Verdict.PASSED: "green", Verdict.FAILED: "bold red", Verdict.BLOCKED: "yellow"}


def tell(sentence: str) -> None:
    print(f"{real_now():%H:%M:%S}Z  {safe(sentence)}", flush=True)


def briefing(run: Run, url: str) -> None:
    plan, width = run.plan, min(shutil.get_terminal_size().columns, 100)
    contracts = ", ".join(plan.contracts)
    lines = [
        *(textwrap.fill(each, width) for each in run.arrangements),
        "",
        f"Within {duration(plan.patience)}, have your software:",
        f"  1. call {url}{PATH}<Service> as {plan.login.username}",
        f"  2. declare {TERMS.min_mw} MW or more, and a price, for {contracts} in",
        *(f"       {iso(each.start)} to {iso(each.end)}" for each in to_declare(run.began)),
        f"  3. send a reading every {duration(TERMS.reading_interval)}",
        "",
    ]
    print("\n".join(lines), flush=True)


def results(run: Run, *, verbose: bool, files: Sequence[Path]) -> None:
    console = Console(soft_wrap=True, highlight=False)
    width = max(len(each.id) for each in run.cases)
    for group, results in reports.grouped(run).items():
        console.print(Text(f"\n{reports.TITLES[group]}", "bold"))
        for result in results:
            line = f" {result.case.section:<11} {result.case.id:<{width}}"
            line += "" if result.verdict is Verdict.PASSED else f"  {safe(result.seen)}"
            console.print(Text.assemble((f"  {result.verdict:<7}", _STYLES[result.verdict]), line.rstrip()))
    failed = [each for each in run.results if each.verdict is Verdict.FAILED]
    for number, result in enumerate(run.results if verbose else failed):
        console.print(Text(f"\n{result.case.id} {result.verdict}", _STYLES[result.verdict]))
        print(textwrap.indent(reports.explanation(result), "  "))
        if result.exchanges and (verbose or number < _XML_SHOWN_FOR):
            print("\n" + textwrap.indent(reports.transcript(result), "    "))
    print()
    if len(failed) > _XML_SHOWN_FOR and not verbose:
        print("--verbose or --html shows the XML of the rest.")
    for path in files:
        print(f"Wrote {safe(path)}")
    for warning in run.warnings:
        console.print(Text(safe(warning), _STYLES[Verdict.FAILED]))
    part = f" Only {len(run.cases)} of the {len(CASES)} cases were selected." * (len(run.cases) < len(CASES))
    console.print(Text(f"{run.summary}.{part}", _STYLES[Verdict.PASSED if run.passed else Verdict.FAILED]))
