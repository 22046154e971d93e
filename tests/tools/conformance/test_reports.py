import pytest
from lxml import etree, html

from asdp.cli.conformance import print_results
from asdp.tools.conformance import reports
from asdp.tools.conformance.cases import CASES
from tests.tools.conformance.virtual_run import against

HOSTILE = "<script>[red]U&1"


@pytest.fixture(scope="module")
def run():
    """Its provider quotes our password back in each fault, with markup and a terminal code."""
    return against("echoes", "general.login", "nack.no-ContractID", "instruction.start", contracts=(HOSTILE,))


def test_no_output_holds_a_password_or_a_terminal_code(run, capsys):
    print_results(run, verbose=True, files=[])
    for text in (capsys.readouterr().out, reports.as_html(run).decode(), reports.as_junit(run).decode()):
        assert ("s3cret" in text, "\x1b" in text, "[removed]" in text) == (False, False, True)


def test_the_page_stands_alone_opens_its_failures_and_keeps_text_as_text(run):
    page = html.fromstring(reports.as_html(run))
    assert page.xpath("//script | //link | //img | //pre/*") == []
    assert HOSTILE in page.text_content()
    assert "It must match --username and ASDP_PASSWORD" in page.text_content()
    assert page.xpath("//details[@open]/@id") == ["general.login", "instruction.start", "nack.no-ContractID"]
    shown = page.get_element_by_id("instruction.start").text_content()
    for text in ("3.7", "ACCEPTED and the same DUI", "The platform sent Instruction", "<ResponseCode>REJECTED"):
        assert text in shown


def test_junit_has_a_failure_for_each_failed_case_and_an_error_for_each_blocked(run):
    root = etree.fromstring(reports.as_junit(run))
    assert [root.get(name) for name in ("tests", "failures", "errors", "skipped")] == [str(len(CASES)), "3", "6", "1"]
    delivery = [each.id for each in CASES if each.group == "delivery"]
    assert root.xpath("//testcase[error]/@name") == ["instruction.stop", *delivery, "filing.agrees"]
    assert root.xpath("//testcase[skipped]/@name") == ["filing.valid"]
    assert root.xpath("//testcase[@name='nack.no-ContractID']/failure/@message") == ["It got HTTP 200."]


def test_a_password_that_comes_back_escaped_is_removed_too():
    page = reports.as_html(against("echoes escaped", only=["nack.no-ContractID"])).decode()
    assert ("s3cret" in page, "because it quotes a password" in page) == (False, True)


def summary_lines(run, capsys):
    print_results(run, verbose=False, files=[])
    heading = html.fromstring(reports.as_html(run)).find(".//h1").text_content()
    name = etree.fromstring(reports.as_junit(run)).get("name")
    return {capsys.readouterr().out.splitlines()[-1], heading.strip(), name.removeprefix("asdp conformance. ")}


def test_every_format_has_the_same_summary_of_what_was_not_judged_and_why(capsys):
    run = against(only=["general", "availability.declared", "filing.valid", "nack", "metering.[cf]*"])
    (line,) = summary_lines(run, capsys)
    assert line.startswith(f"Passed in part: 19 passed, {len(CASES) - 19} not judged, in ")
    assert line.partition(" s. ")[2] == (
        "Not judged: 17 of availability, instruction, resend, delivery, metering.every-15-s, metering.on-the-grid, "
        "metering.prompt, settlement, filing.agrees, login (Left out by --only or --skip). "
        "Not judged: filing.valid (No time to wait for the file of a day that ends at 05:00Z: see --clock-offset)."
    )
    assert (run.passed, run.passed_in_full) == (True, False)
    assert etree.fromstring(reports.as_junit(run)).get("skipped") == str(len(CASES) - 19)


def test_what_was_blocked_is_in_the_summary_too(run, capsys):
    (line,) = summary_lines(run, capsys)
    assert line.startswith("Not passed: ")
    assert "Blocked: instruction.stop, delivery, filing.agrees (The unit did not start. " in line
