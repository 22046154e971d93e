"""What a conformance run prints."""

import shutil
import textwrap
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.text import Text

from asdp.cli.output import safe
from asdp.core.clock import real_now
from asdp.stor.endpoints.soap_service import PATH
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.text import format_duration, iso
from asdp.tools.conformance import reports
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.dispatching import CaseVerdict
from asdp.tools.conformance.plan import windows_to_declare
from asdp.tools.conformance.run import ConformanceRun

WARNING = "This sends REAL dispatch instructions. Disconnect your software from any plant first.\n"

_XML_SHOWN_FOR = 3
_STYLES = {CaseVerdict.PASSED: "green", CaseVerdict.FAILED: "bold red", CaseVerdict.BLOCKED: "yellow"}


def tell(sentence: str) -> None:
    with suppress(OSError):  # A terminal that has closed must not keep a unit from its STOP.
        print(f"{real_now():%H:%M:%S}Z  {safe(sentence)}", flush=True)


def briefing(run: ConformanceRun, url: str) -> None:
    plan, width = run.plan, min(shutil.get_terminal_size().columns, 100)
    contracts = ", ".join(plan.contracts)
    lines = [
        *(textwrap.fill(each, width) for each in run.differences),
        "",
        f"Within {format_duration(plan.start_timeout)}, have your software:",
        f"  1. call {url}{PATH}<Service> as {plan.login.username}",
        f"  2. declare {PARAMETERS.min_mw} MW or more, and a price, for {contracts} in",
        *(f"       {iso(each.start)} to {iso(each.end)}" for each in windows_to_declare(run.began)),
        f"  3. send a reading every {format_duration(PARAMETERS.reading_interval)}",
        "",
    ]
    print("\n".join(lines), flush=True)


def results(run: ConformanceRun, *, verbose: bool, files: Sequence[Path]) -> None:
    """What to mend comes last, where it stays on the screen."""
    failed = [each for each in run.results if each.verdict is CaseVerdict.FAILED]
    for result in run.results if verbose else failed[:_XML_SHOWN_FOR]:
        _styled(f"\n{result.case.id} {result.verdict}", _STYLES[result.verdict])
        print(textwrap.indent(f"{reports.explanation(result)}\n\n{reports.transcript(result)}".rstrip(), "  "))
    for group, own in reports.grouped(run).items():
        _styled(f"\n{reports.TITLES[group]}", "bold")
        for result in own:
            _styled(f"  {result.verdict:<8} {result.case.section:<12} {result.case.id}", _STYLES[result.verdict])
    for result in failed:
        _styled(f"\n{result.case.id} failed", _STYLES[CaseVerdict.FAILED])
        print(textwrap.indent(reports.explanation(result), "  "))
    print()
    for why, count in Counter(each.seen for each in run.results if each.verdict is CaseVerdict.BLOCKED).items():
        _styled(f"{count} blocked: {safe(why)}", _STYLES[CaseVerdict.BLOCKED])
    for trouble in () if run.passed else run.problems:
        print(f"Along the way: {safe(trouble)}")
    if len(failed) > _XML_SHOWN_FOR and not verbose:
        print(f"The XML of the first {_XML_SHOWN_FOR} failures is above. --verbose or --html has the rest.")
    for path in files:
        print(f"Wrote {safe(path)}")
    for warning in run.warnings:
        _styled(safe(warning), _STYLES[CaseVerdict.FAILED])
    part = f" Only {len(run.cases)} of the {len(CASES)} cases were selected." * (len(run.cases) < len(CASES))
    _styled(f"{run.summary}.{part}", _STYLES[CaseVerdict.PASSED if run.passed else CaseVerdict.FAILED])


def _styled(text: str, style: str) -> None:
    Console(soft_wrap=True).print(Text(text, style))
