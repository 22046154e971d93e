"""Write a run's results as one HTML page, as JUnit XML, or as text."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import version

import jinja2
from lxml import etree

from asdp.tools.conformance.calls import printable
from asdp.tools.conformance.case import CaseResult, CaseVerdict
from asdp.tools.conformance.plan import without_query
from asdp.tools.conformance.run import ConformanceRun

GROUP_TITLES = {
    "general": "Every message",
    "availability": "Availability and its confirmation",
    "instruction": "Dispatch and cease",
    "resend": "Sending a confirmation again",
    "delivery": "Delivering the MW",
    "metering": "Real-time metering",
    "nack": "The metering NACK",
    "settlement": "The settlement confirmation",
    "filing": "Settlement metering",
    "login": "Credentials",
}

_JUNIT_TAGS = {CaseVerdict.FAILED: "failure", CaseVerdict.BLOCKED: "error", CaseVerdict.NOT_JUDGED: "skipped"}


def results_by_group(results: Iterable[CaseResult]) -> dict[str, list[CaseResult]]:
    groups = defaultdict(list)
    for result in results:
        groups[result.case.group].append(result)
    return groups


def explanation(result: CaseResult) -> str:
    case = result.case
    lines = {"Section": case.section, "Given": f"{case.given}.", "Expected": f"{case.expected}.", "Seen": result.seen}
    return "\n".join(f"{label:<9} {printable(text)}" for label, text in lines.items())


def transcript(result: CaseResult) -> str:
    texts = (f"{call.heading}\n{call.request}\n\n{call.reply_heading}\n{call.reply}" for call in result.exchanges)
    return "\n\n".join(text.rstrip() for text in texts)


def as_html(run: ConformanceRun) -> bytes:
    loader = jinja2.PackageLoader("asdp.tools.conformance", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template("report.html").render(
        run=run,
        groups={} if run.nobody_at else results_by_group(run.results),
        titles=GROUP_TITLES,
        endpoints={name: without_query(url) for name, url in run.plan.endpoints.items()},
        version=version("asdp"),
    )
    return page.encode(errors="replace")


def as_junit(run: ConformanceRun) -> bytes:
    """Return JUnit XML, named by the summary. A blocked case is an error, so that no build passes with one."""
    reported = run.all_results
    if run.nobody_at:
        first = replace(run.cases[0], id="run.listening", section="2", given="The run begins", expected="You listen")
        reported = [CaseResult(first, CaseVerdict.BLOCKED, "Nothing listened.")]
    root = etree.Element("testsuites", _totals(reported), name=f"asdp conformance. {printable(run.summary)}")
    began = f"{run.began:%Y-%m-%dT%H:%M:%S}"
    for group, results in results_by_group(reported).items():
        suite = etree.SubElement(root, "testsuite", _totals(results), name=group, timestamp=began)
        for result in results:
            case = etree.SubElement(suite, "testcase", classname=group, name=result.case.id, time=_seconds([result]))
            if tag := _JUNIT_TAGS.get(result.verdict):
                etree.SubElement(case, tag, message=printable(result.seen)).text = explanation(result)
            etree.SubElement(case, "system-out").text = f"{explanation(result)}\n\n{transcript(result)}"
    return etree.tostring(root, xml_declaration=True, encoding="utf-8", pretty_print=True)


def _totals(results: list[CaseResult]) -> dict[str, str]:
    failures, errors, skipped = (str(sum(result.verdict is verdict for result in results)) for verdict in _JUNIT_TAGS)
    counts = {"tests": str(len(results)), "failures": failures, "errors": errors, "skipped": skipped}
    return counts | {"time": _seconds(results)}


def _seconds(results: list[CaseResult]) -> str:
    return f"{sum(result.elapsed.total_seconds() for result in results):.3f}"
