"""`asdp sample` for EDT, EDL and EDT*."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from asdp.bm.rules.data import BmUnit as RegisteredUnit
from asdp.cli.check import app
from asdp.tools.check import bm_files, bm_samples
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import AGENT, BmUnit
from tests.support.platform import ok
from tests.support.xml import at, z

pytestmark = pytest.mark.one_store


def run(*arguments, **options):
    return CliRunner().invoke(app, arguments, **options)


@settings(max_examples=40)
@given(st.datetimes(datetime(2026, 1, 1), datetime(2028, 1, 1), timezones=st.just(UTC)))  # noqa: DTZ001
@example(datetime(2026, 3, 28, 23, 40, tzinfo=UTC))
@example(datetime(2026, 10, 25, 3, 25, tzinfo=UTC))
def test_every_sample_is_accepted_for_the_smallest_unit_and_for_five_minutes(now):
    register = {"U1": RegisteredUnit(name="U1", agent="A", cec_mw=Decimal(0))}
    for form in ("EDT", "EDL", "EDT*"):
        content = bm_samples.write_sample(form, agent="A", unit="U1", now=now).encode()
        for notified in (now, now + timedelta(minutes=5)):
            checked = bm_files.check_submission(content, "-", agent="A", notified=notified, register=register)
            assert (checked.format, list(checked.result.accepted)) == (form, ["U1"])
            assert checked.findings == checked.warnings == []


def test_a_sandbox_accepts_each_as_printed_and_then_sends_an_acceptance(platform):
    BmUnit(platform, cec_mw=20)
    agent, options = Agent(platform), ("--agent", AGENT, "--unit", "BMUNIT01", "--at", z(platform.now))
    edt, edl, star = (run("sample", name, *options).stdout for name in ("edt", "EDL", "edt-star"))
    agent.put(1, edt)
    agent.notice(1, "ACC")
    assert ok(agent.http("POST", "/edl", edl))["accepted"]
    assert 'Outcome="ACCEPTED"' in agent.http("POST", "/edt-star", star).text
    platform.wait(30 * 60)
    assert ok(agent.http("POST", "/sandbox/operator/BMUNIT01/send"))["points"][1]["level"] == 12


def test_a_name_that_the_format_cannot_hold_is_refused():
    assert "needs EDT*" in str(run("sample", "EDT", "--unit", "A-LONGER-NAME").exception)
    assert run("sample", "EDT*", "--unit", "A-LONGER-NAME").exit_code == 0
    assert run("sample", "EDT*", "--unit", 'A"B').exit_code == 2


def test_the_check_warns_of_a_pn_that_changes_too_fast():
    result = run("edt", "check", "-", "--at", z(at("06:00")), input=sbm(pn(0), pn(900, "10:30", "11:00")))
    assert result.exit_code == 0
    assert "WRN:\n<!>\n<BC1.A.1.1>" in result.stdout
    assert "<stdin>: warning: BC1.A.1.1: BMUNIT01: The PN moves 900 MW at once" in result.stdout
