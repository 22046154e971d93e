"""The cases that judge what a provider meters and files."""

from datetime import timedelta

import pytest

from tests.support.xml import at
from tests.tools.conformance.virtual_run import ACROSS_DAYS, SLOW_RAMPS, against, having

METERED = ["delivery", "metering.prompt"]


@pytest.mark.parametrize("mw", [-99_999, 0, 10])
def test_a_constant_meter_fails(mw):
    run = against("meters a constant", idle_mw=mw, only=METERED)
    assert having(run, "failed").keys() == {"delivery.response-time"}
    assert f"It metered {mw} MW, was asked for 10 MW more, and metered {mw} MW " in run.results[0].seen
    assert (having(run, "passed").keys(), run.provider.running) == ({"metering.prompt"}, {})


def test_a_provider_that_never_files_is_not_passed_in_full():
    run = against("never files", **ACROSS_DAYS)
    assert (run.passed, run.passed_in_full) == (True, False)
    assert run.summary.endswith(" Not judged: filing (No file came within 120 s of the day's end: see --wait).")


def test_a_run_in_which_nothing_was_judged_has_not_passed():
    run = against(only=["filing.valid"])
    assert (run.passed, run.elapsed < timedelta(seconds=5)) == (False, True)


@pytest.mark.parametrize(
    ("files", "agrees"),
    [(lambda mw: mw * 1.09, True), (lambda mw: mw * 1.11, False), (lambda mw: mw * 0.89, False), (lambda _: 10, False)],
)
def test_a_file_may_differ_from_the_readings_by_a_tenth_either_way(files, agrees):
    (result,) = against(only=["filing.agrees"], files=files, **ACROSS_DAYS).results
    assert result.verdict == ("passed" if agrees else "failed")


def test_a_dispatch_that_is_too_late_for_the_days_file_is_not_judged():
    run = against(only=["filing"], **ACROSS_DAYS | {"start": at("04:58:31", 1)})
    assert (having(run, "passed").keys(), having(run, "not judged").keys()) == ({"filing.valid"}, {"filing.agrees"})


@pytest.mark.parametrize("options", [{"idle_mw": -20}, {"idle_mw": 5}, {"behind_s": 40}, {"behind_s": -40}])
def test_a_site_with_its_own_load_or_a_clock_that_is_out_passes(options):
    run = against(only=[*METERED, "filing"], **ACROSS_DAYS | {"start": at("04:56:31", 1)}, **options)
    assert (run.passed, having(run, "not judged")) == (True, {}), run.summary


@pytest.mark.parametrize("second", [1, 16, 31, 46])
def test_a_meter_that_is_read_once_a_minute_passes_with_no_time_to_spare(second):
    times = dict.fromkeys(("response_time", "cease_time"), timedelta(seconds=120))
    assert against("reads once a minute", only=METERED, ramp_s=120, times=times, start=at(f"07:00:{second:02}")).passed


def test_a_quick_unit_does_not_wait_for_a_long_response_time():
    run = against(only=["delivery"], times=SLOW_RAMPS["times"])
    assert (run.passed, run.elapsed < timedelta(seconds=150)) == (True, True)


def test_the_mw_are_held_through_mnzt():
    run = against(only=["delivery.held"], times={"mnzt": timedelta(seconds=300)})
    assert having(run, "passed") == {"delivery.held": "20 readings in a row were at power."}


def test_readings_that_stop_pass_nothing_after_that():
    run = against("stops metering", only=["delivery"])
    assert having(run, "blocked") == dict.fromkeys(
        ["delivery.held", "delivery.cease-time"], "No valid reading came for 07:01:00Z."
    )


def test_a_confirmation_may_be_resent_at_any_time_within_the_limit():
    assert against("resends slowly", only=["resend"]).passed
