from datetime import timedelta
from itertools import pairwise

import pytest

from asdp.tools.conformance.cases import CASES
from tests.support.xml import at
from tests.tools.conformance.virtual_run import ACROSS_DAYS, MNZT, RECOVERY, SLOW_RAMPS, WINDOWS, against, having

ALSO = {
    "instruction.reply-in-time": {"instruction.start"},
    "instruction.confirm-in-time": {"instruction.start"},
}
"""One START is looked at by several cases."""
NEEDS = {"general.confirmations": ["instruction.start"]}
OPTIONS = {"filing": ACROSS_DAYS, "delivery.fresh-readings": SLOW_RAMPS}


def test_a_faultless_provider_passes_every_case_with_the_xml_both_ways():
    run = against(**ACROSS_DAYS)
    assert (run.passed_in_full, run.provider.running) == (True, {}), run.summary
    assert len({each.id for each in CASES}) == len(having(run, "passed")) == len(CASES)
    for result in run.results:
        assert result.exchanges, result.case.id
        assert all("Body>" in each.request for each in result.exchanges)
        assert sum(not each.status for each in result.exchanges) == (result.case.id == "resend.after-no-reply")


@pytest.mark.parametrize("case", [each.id for each in CASES])
def test_one_broken_behaviour_fails_its_own_case_and_no_other_of_its_group(case):
    group = case.partition(".")[0]
    run = against(case, only=[group, *NEEDS.get(case, ())], **OPTIONS.get(case if case in OPTIONS else group, {}))
    assert having(run, "failed").keys() == {case, *ALSO.get(case, ())}
    assert (run.passed, run.provider.running) == (False, {})


def test_a_fault_must_have_the_specifications_words_and_a_schema_failure_need_not():
    failed = having(against("other words"), "failed")
    assert failed.keys() == {each.id for each in CASES if "with the words" in each.expected}
    assert failed["nack.unknown-contract"] == "It got HTTP 500, 'Not today', without those words."


def test_a_schema_failure_or_a_wrong_login_must_be_a_500_and_a_fault_need_not():
    assert having(against("400"), "failed").keys() == {each.id for each in CASES if each.expected == "HTTP 500"}


def test_a_provider_that_refuses_everything_passes_no_case_about_refusing():
    run = against("refuses every login", "other words")
    passed = [each for each in having(run, "passed") if not each.startswith(("general", "metering"))]
    assert passed == ["availability.declared", "instruction.reply-in-time"]
    assert "A valid Instruction is refused too" in having(run, "blocked")["login.instruction-none"]


def test_a_wrong_callback_login_is_named_once_and_nothing_more_is_sent():
    run = against("refuses every login")
    assert (having(run, "failed").keys(), run.provider.instructions) == ({"availability.accepted"}, [])
    assert set(having(run, "blocked").values()) == {run.problems[-1]}
    assert "ASDP_CALLBACK_PASSWORD" in run.problems[-1]


def test_giving_every_error_code_at_once_passes_none_of_them():
    errors = {each.id for each in CASES if "DCS_Error" in each.expected}
    assert having(against("every code"), "failed").keys() == errors


def test_an_emergency_cease_may_be_rejected_inside_mnzt():
    run = against("runs out its MNZT", only=["instruction.emergency-cease"])
    assert (run.passed, run.provider.running, run.warnings) == (True, {}, [])


@pytest.mark.parametrize("flaw", ["repeats itself", "has another contract"])
def test_what_the_specification_allows_fails_nothing(flaw):
    assert having(against(flaw, confirms_after_s=10), "failed") == {}


def test_a_unit_that_answers_202_and_obeys_is_stopped_each_time():
    run = against("202", only=["instruction.start", "instruction.scheduled"], confirms_after_s=1)
    assert [each[2] for each in run.provider.instructions] == ["START", "STOP"] * 2
    assert (len(having(run, "failed")), run.provider.running) == (2, {})


def test_refusing_every_stray_stop_proves_nothing_about_logins():
    flaws = ("instruction.unknown-DUI", "login.instruction-none")
    assert having(against(*flaws, only=flaws), "blocked").keys() == {"login.instruction-none"}


def test_obeying_an_instruction_that_was_refused_is_found():
    run = against("obeys what it refuses", only=["login", "general", "instruction.start"])
    assert having(run, "failed").keys() == {"general.confirmations"}


def test_metering_that_begins_too_late_is_found():
    run = against("meters late", only=["metering", "instruction.start"], confirms_after_s=70)
    assert having(run, "failed").keys() == {"metering.every-15-s"}


def test_an_interrupted_run_warns_of_a_stop_that_was_rejected():
    run = against("instruction.manual-cease", only=["instruction.stop"], stop_when=lambda provider: provider.running)
    assert "U-1 may still be running" in run.warnings[0]


def test_a_confirmation_after_119_s_is_in_time():
    assert against(only=["instruction.confirm-in-time", "instruction.wrong-volume"], confirms_after_s=119).passed


def test_readings_that_stop_part_way_are_noticed():
    assert having(against("stops metering", confirms_after_s=3), "failed").keys() == {"metering.every-15-s"}


def test_a_provider_that_never_confirms_is_stopped_and_then_left_alone():
    run = against("never confirms")
    assert [each[2] for each in run.provider.instructions] == ["START", "STOP"]
    assert having(run, "failed").keys() == {"instruction.start", "instruction.confirm-in-time"}
    assert "confirmed no instruction" in having(run, "blocked")["instruction.emergency-cease"]


def test_a_unit_that_will_not_stop_is_warned_of_and_never_started_again():
    run = against("never stops", only=["3.7"])
    (start,) = run.provider.started()
    assert run.warnings == [f"U-1 may still be running: it accepted no STOP for DUI {start[3]!r}."]


def test_a_run_that_is_interrupted_stops_the_unit_and_keeps_its_results():
    run = against(stop_when=lambda provider: provider.running)
    assert [each[2] for each in run.provider.instructions] == ["START", "STOP"]
    assert (run.provider.running, run.warnings, run.passed) == ({}, [], False)
    assert "availability.no-ContractID" in having(run, "passed")
    assert "before it sent a valid RealtimeMeteringNack" in having(run, "blocked")["nack.no-ContractID"]
    assert having(run, "blocked")["instruction.stop"] == "The run was stopped first."


def test_mnzt_and_recovery_are_kept():
    sent = against().provider.instructions
    assert sent[1][0] - sent[0][0] >= MNZT
    rests = [later[0] - earlier[0] for earlier, later in pairwise(sent) if (earlier[2], later[2]) == ("STOP", "START")]
    assert len(rests) == 8
    assert min(rests) >= RECOVERY


def test_more_contracts_are_dispatched_side_by_side():
    one, three = (against(only=["3.7"], contracts=each, confirms_after_s=20) for each in (("A",), ("A", "B", "C")))
    assert (one.passed, one.provider.most_at_once, three.passed, three.provider.most_at_once) == (True, 1, True, 3)
    assert three.elapsed < one.elapsed / 2


@pytest.mark.parametrize("before_s", [2, 15, 40, 100])
def test_a_run_may_cross_into_the_next_window(before_s):
    assert against(start=at("13:00") - timedelta(seconds=before_s)).passed


def test_a_window_that_was_not_declared_is_asked_for():
    run = against(start=at("12:59:50"), windows=WINDOWS[:1], only=["instruction"])
    asked = "declare MW and a price for 2026-01-14 13:00Z to 16:00Z."
    assert f"Waiting for U-1 to {asked}" in run.told
    assert set(having(run, "blocked").values()) == {f"U-1 did not {asked}"}


def test_a_rejected_declaration_is_explained():
    run = against(windows=[("2026-01-14T07:00:00Z", "2026-01-14T14:00:00Z")], only=["availability.declared"])
    assert "AS_Error3 (it is exactly an hour later" in having(run, "failed")["availability.declared"]
