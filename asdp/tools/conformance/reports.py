"""A run's results as one HTML file, and as JUnit XML."""

from collections import defaultdict
from importlib.metadata import version

import jinja2
from lxml import etree

from asdp.tools.conformance.calls import printable
from asdp.tools.conformance.case import CaseResult
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.dispatching import CaseVerdict
from asdp.tools.conformance.plan import without_query
from asdp.tools.conformance.run import ConformanceRun

TITLES = {
    "general": "Every message",
    "availability": "Availability and its confirmation",
    "instruction": "Dispatch and cease",
    "metering": "Real-time metering",
    "nack": "The metering NACK",
    "settlement": "The settlement confirmation",
    "login": "Credentials",
}

_JUNIT_TAGS = {CaseVerdict.FAILED: "failure", CaseVerdict.BLOCKED: "error"}


def grouped(run: ConformanceRun) -> dict[str, list[CaseResult]]:
    groups = defaultdict(list)
    for result in run.results:
        groups[result.case.id.partition(".")[0]].append(result)
    return groups


def explanation(result: CaseResult) -> str:
    case = result.case
    lines = {"Section": case.section, "Given": f"{case.given}.", "Expected": f"{case.expected}.", "Seen": result.seen}
    return "\n".join(f"{label:<9} {printable(text)}" for label, text in lines.items())


def transcript(result: CaseResult) -> str:
    return "\n\n".join(
        f"{it.heading}\n{it.request}\n\n{it.reply_heading}\n{it.reply}".rstrip() for it in result.exchanges
    )


def as_html(run: ConformanceRun) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asdp.tools.conformance", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        run=run,
        groups=grouped(run),
        titles=TITLES,
        endpoints={name: without_query(url) for name, url in run.plan.endpoints.items()},
        all_cases=len(CASES),
        version=version("asdp"),
    )
    return page.encode(errors="replace")


def as_junit(run: ConformanceRun) -> bytes:
    """A blocked case is an error, not a skip, so that no build goes green on it."""
    root = etree.Element("testsuites", _totals(run.results), name="asdp conformance")
    for group, results in grouped(run).items():
        suite = etree.SubElement(
            root, "testsuite", _totals(results), name=group, timestamp=f"{run.began:%Y-%m-%dT%H:%M:%S}"
        )
        for result in results:
            case = etree.SubElement(suite, "testcase", classname=group, name=result.case.id, time=_seconds([result]))
            if tag := _JUNIT_TAGS.get(result.verdict):
                etree.SubElement(case, tag, message=printable(result.seen)).text = explanation(result)
            etree.SubElement(case, "system-out").text = f"{explanation(result)}\n\n{transcript(result)}"
    return etree.tostring(root, xml_declaration=True, encoding="utf-8", pretty_print=True)


def _totals(results: list[CaseResult]) -> dict[str, str]:
    failures, errors = (sum(each.verdict is verdict for each in results) for verdict in _JUNIT_TAGS)
    return {"tests": str(len(results)), "failures": str(failures), "errors": str(errors), "time": _seconds(results)}


def _seconds(results: list[CaseResult]) -> str:
    return f"{sum(each.elapsed.total_seconds() for each in results):.3f}"
