"""The command itself, on the real clock."""

import os
import pty
import signal
import subprocess
from contextlib import contextmanager
from datetime import datetime

import pytest
from lxml import etree

from asdp.core.clock import real_now
from asdp.core.errors import Invalid
from asdp.core.web.network import is_loopback
from asdp.tools.conformance.case import select
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.plan import parse_endpoints
from tests.support.commands import ASDP, asdp, environment
from tests.support.xml import CALLBACK_LOGIN, LOGIN

PASSWORDS = environment(ASDP_PASSWORD=LOGIN[1], ASDP_CALLBACK_PASSWORD=CALLBACK_LOGIN[1])
USUAL = ("conformance", "--contract", "GEN-1", "--username", "acme", "--callback-username", "platform", "--port", "0")


@contextmanager
def started(*command, **options):
    with subprocess.Popen(command, env=PASSWORDS, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_failure_is_printed_with_its_section_and_xml_and_exits_1(provider):
    done = asdp(*USUAL, "--endpoint", provider.url, "--only", "nack.no-ContractID", env=PASSWORDS)
    assert (done.returncode, len(provider.received)) == (1, 1)
    for text in (
        "3.10 (2)",
        "Expected  HTTP 500.",
        "Seen      It got HTTP 200.",
        ">RTM_Error1<",
        "gates are shortened",
    ):
        assert text in done.stdout
    assert CALLBACK_LOGIN[1] not in done.stdout + done.stderr


def test_with_nothing_listening_each_report_says_so_once(provider, tmp_path):
    files = ("--html", page := tmp_path / "report.html", "--junit", junit := tmp_path / "report.xml")
    done = asdp(*USUAL, "--endpoint", f"{provider.dead_url}/?key=s3cret", "--wait", 1, *files, env=PASSWORDS)
    said = f"Not passed: nothing listened at {provider.dead_url}/?…, so no case was judged."
    assert (done.returncode, done.stdout.splitlines()[-1], done.stdout.count("listened")) == (1, said, 1)
    for text in (done.stdout, page.read_text("utf-8"), junit.read_text("utf-8")):
        assert (said in text, "s3cret" in text, "nack.accepted" in text) == (True, False, False)
    assert len(etree.parse(junit).xpath("//testcase[error]")) == 1


def test_a_selection_that_passes_exits_1_only_with_full(provider):
    done = asdp(*USUAL, "--endpoint", provider.url, "--only", "nack.accepted", "--full", env=PASSWORDS)
    assert (done.returncode, done.stdout.splitlines()[-1].partition(",")[0]) == (1, "Passed in part: 1 passed")


def test_a_moved_clock_stamps_the_messages_and_is_reported(provider):
    done = asdp(*USUAL, "--endpoint", provider.url, "--only", "nack.accepted", "--clock-offset=-86400", env=PASSWORDS)
    behind = real_now() - datetime.fromisoformat(provider.received[0]["DateTimeStamp"])
    assert (done.returncode, behind.days, "The clock is 1 d behind" in done.stdout) == (0, 1, True)


def test_a_report_that_cannot_be_written_is_found_before_anything_is_sent(provider, tmp_path):
    done = asdp(*USUAL, "--endpoint", provider.url, "--html", tmp_path / "no" / "report.html", env=PASSWORDS)
    assert (done.returncode, "cannot write" in done.stderr, provider.received) == (1, True, [])


@pytest.mark.parametrize(("answer", "sent"), [(None, 0), ("n", 0), ("", 0), ("y", 1)])
def test_it_asks_before_using_an_address_that_it_does_not_know_for_loopback(provider, answer, sent):
    """Only the resolver takes this for 127.0.0.1, so the call reaches our own provider whatever the command does."""
    endpoint = provider.url.replace("127.0.0.1", "0x7f000001")
    typed, terminal = pty.openpty()
    os.write(typed, f"{answer}\n".encode())
    stdin = os.devnull if answer is None else os.ttyname(terminal)
    done = asdp(*USUAL, "--endpoint", endpoint, "--wait", 2, "--only", "nack.accepted", env=PASSWORDS, stdin=stdin)
    os.close(typed), os.close(terminal)
    assert "is not loopback" in done.stdout + done.stderr
    assert (len(provider.received), done.returncode) == (sent, 1 - sent)


def test_only_loopback_addresses_count_as_loopback():
    hosts = [
        "127.0.0.1",
        "127.8.8.8",
        "::1",
        "LocalHost",
        "0.0.0.0",
        "10.0.0.1",
        "localhost.example",
        "127.0.0.1.example",
    ]
    assert [is_loopback(each) for each in hosts] == [True] * 4 + [False] * 4


def test_cases_are_listed_and_selected_by_name_group_section_or_pattern():
    listed = asdp("conformance", "--list", "--only", "3.10,4", "--skip", "login", "--skip", "*.NO-*").stdout
    assert [line.split()[0] for line in listed.splitlines()[1:4]] == [
        "general.login",
        "nack.accepted",
        "nack.near-stamp",
    ]
    assert {each.section for each in select(CASES, ["3.1"])} == {"3.1"}
    with pytest.raises(Invalid, match="no case, group or section is called 'nak'"):
        select(CASES, ["nak"])


def test_each_numbered_duty_of_the_specification_has_a_case():
    numbered = {"3.6": 9, "3.7": 10, "3.10": 7, "3.12": 6}
    wanted = {f"{section} ({item + 1})" for section, count in numbered.items() for item in range(count)}
    assert wanted <= {each.section for each in CASES}


def test_an_endpoint_may_be_given_for_all_or_for_one():
    found = parse_endpoints(["http://localhost/{service}?a=b", "Instruction=http://localhost/go?a=b"])
    assert (found["Instruction"], found["RealtimeMeteringNack"]) == (
        "http://localhost/go?a=b",
        "http://localhost/RealtimeMeteringNack?a=b",
    )


@pytest.mark.parametrize(
    ("given", "why"),
    [
        (["localhost:9000"], "takes a URL such as"),
        (["http://localhost:port"], "takes a URL such as"),
        (["http://a:b@localhost"], "may not hold a login"),
        (["Dispatch=http://localhost"], "names Dispatch"),
        (["Instruction=http://localhost"], "no URL for AvailabilityConfirmation, RealtimeMeteringNack"),
        (["http://localhost/a", "http://localhost/b"], "two URLs"),
    ],
)
def test_a_wrong_endpoint_is_explained(given, why):
    with pytest.raises(Invalid, match=why):
        parse_endpoints(given)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_run_that_is_stopped_still_writes_its_report(provider, tmp_path, number):
    command = (*ASDP, *USUAL, "--endpoint", provider.url, "--junit", tmp_path / "report.xml")
    with started(*command, stdout=subprocess.PIPE, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as run:
        next(line for line in run.stdout if "Waiting for GEN-1" in line)
        run.send_signal(number)
        assert (f"{len(CASES)} blocked" in run.stdout.read(), run.wait()) == (True, 1)
    assert etree.parse(tmp_path / "report.xml").getroot().get("errors") == str(len(CASES))


def test_a_run_will_not_call_itself(provider):
    done = asdp(*USUAL, "--endpoint", provider.url, "--port", provider.url.rpartition(":")[2], env=PASSWORDS)
    assert (done.returncode, "is where this run listens" in done.stderr) == (1, True)
