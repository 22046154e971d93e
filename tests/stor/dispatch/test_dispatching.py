"""The operator's side of sections 3.7 and 3.8."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from asdp.core.clock import ClockSetting
from asdp.stor.contracts import repository as contract_repository
from tests.support.platform import fault, ok, reasons
from tests.support.xml import OPTIONAL, at, window, z


def test_ruling_22_the_specifications_example_of_mnzt_ramp_down_and_recovery(unit):
    platform = unit.platform
    unit.declare(*(window(span, 10, 150) for span in OPTIONAL))
    platform.go_to(at("13:30"))
    start = unit.dispatch()
    assert (start["Instruction"], start["VolumeRequested"], start["DateTimeStamp"]) == ("START", "10", z(at("13:30")))
    assert (unit.state, unit.view["confirm_by"]) == ("starting", z(at("13:32")))
    platform.wait(100)
    ok(unit.confirm(start["DUI"], "START"))
    assert (unit.state, unit.view["cease_from"]) == ("running", z(at("13:35")))
    platform.go_to(at("13:34:59.999"))
    assert reasons(unit.command("cease", kind="normal")) == ["mnzt"]
    platform.go_to(at("13:35"))
    assert (unit.cease()["DUI"], unit.state) == (start["DUI"], "stopping")
    platform.wait(100)
    ok(unit.confirm(start["DUI"], "STOP"))
    assert (unit.state, unit.view["dui"], unit.view["dispatch_from"]) == ("recovering", None, z(at("13:40")))
    platform.go_to(at("13:39:59.999"))
    ok(unit.meter())
    assert reasons(unit.command("dispatch")) == ["recovering"]
    platform.go_to(at("13:40"))
    assert unit.dispatch()["DUI"] != start["DUI"]


def test_ruling_22_a_stop_that_is_deemed_ceased_counts_from_its_stamp(ready):
    ready.run()
    ready.platform.go_to(at("07:10"))
    ready.cease()
    ready.platform.wait(120)
    assert ready.state == "stopping"
    ready.platform.wait(0.001)
    assert (ready.state, ready.view["dispatch_from"]) == ("recovering", z(at("07:15")))
    assert "deemed to have ceased" in ready.alarms("confirmation_timeout")[0]["message"]


def test_ruling_21_a_refusal_gives_every_reason_that_applies(ready):
    dui = ready.run()
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP", "ERROR", "DCS_Error99"))
    ok(ready.command("hold", note="cable work"))
    ready.platform.put_clock_at(at("05:00", 2))
    refusal = ready.command("dispatch")
    assert reasons(refusal) == [
        "out_of_term",
        "no_mw",
        "no_price",
        "no_heartbeat",
        "active_dispatch",
        "error_lock",
        "held",
    ]
    assert "an operator is holding it: cable work" in refusal.json()["detail"]
    assert ready.view["reasons"] == reasons(refusal)


def test_a_hold_stops_the_next_dispatch_and_not_the_present_one(ready):
    ok(ready.command("hold", note=""))
    assert reasons(ready.command("dispatch")) == ["held"]
    assert ok(ready.command("release"))["dispatchable"]
    assert reasons(ready.command("release")) == ["not_held"]
    ready.run()
    assert ok(ready.command("hold"))["state"] == "running"


@pytest.mark.parametrize(("kind", "prefix"), [("emergency", "E-"), ("manual", "")])
def test_ruling_24_only_an_emergency_cease_has_the_prefix_and_its_confirmation_must_quote_it(ready, kind, prefix):
    dui = ready.run()
    assert ready.cease(kind)["DUI"] == prefix + dui
    assert fault(ready.confirm(dui if prefix else f"E-{dui}", "STOP")) == "Invalid DUI"
    ok(ready.confirm(prefix + dui, "STOP"))
    assert ready.state == "recovering"


@pytest.mark.parametrize("kind", ["normal", "emergency", "manual"])
def test_a_unit_that_is_not_dispatched_cannot_be_ceased(ready, kind):
    assert reasons(ready.command("cease", kind=kind)) == ["no_active_dispatch"]


@pytest.mark.parametrize(
    ("answer", "alarm"),
    [(("REJECTED",), "start_rejected"), (("ERROR", "DCS_Error3"), "error_lock"), (None, "confirmation_timeout")],
)
def test_ruling_26_a_failed_start_ends_its_dui_with_no_recovery_and_a_manual_cease_can_follow(ready, answer, alarm):
    dui = ready.dispatch()["DUI"]
    if answer:
        ok(ready.confirm(dui, "START", *answer))
    ready.platform.wait(121)
    assert (ready.state, ready.view["dui"], len(ready.alarms(alarm))) == ("idle", None, 1)
    assert reasons(ready.command("cease", kind="emergency")) == ["no_active_dispatch"]
    assert ready.cease("manual")["DUI"] == dui
    ok(ready.confirm(dui, "STOP"))
    assert ready.state == "recovering"


def test_ruling_27_a_rejected_emergency_cease_is_deemed_ceased_when_mnzt_ends(ready):
    dui = ready.run()
    ready.cease("emergency")
    ok(ready.confirm(f"E-{dui}", "STOP", "REJECTED"))
    ready.platform.go_to(at("07:04:59"))
    assert (ready.state, len(ready.alarms("cease_refused"))) == ("running", 1)
    ready.platform.go_to(at("07:05"))
    assert (ready.state, ready.view["dispatch_from"], ready.alarms("cease_refused")) == (
        "recovering",
        z(at("07:10")),
        [],
    )
    ready.platform.go_to(at("14:00"))
    assert ready.instructions == [("START", dui), ("STOP", f"E-{dui}")]


def test_ruling_27_an_emergency_cease_rejected_after_mnzt_counts_from_its_own_stamp(ready):
    dui = ready.run()
    ready.platform.go_to(at("07:30"))
    ready.cease("emergency")
    ok(ready.confirm(f"E-{dui}", "STOP", "REJECTED"))
    assert ready.view["dispatch_from"] == z(at("07:35"))


@pytest.mark.parametrize(("kind", "answer"), [("normal", ("REJECTED",)), ("emergency", ("ERROR", "DCS_Error99"))])
def test_ruling_27_any_other_refused_stop_leaves_the_unit_running_with_an_alarm(ready, kind, answer):
    ready.run()
    ready.platform.go_to(at("07:05"))
    ok(ready.confirm(ready.cease(kind)["DUI"], "STOP", *answer))
    ready.platform.go_to(at("08:00"))
    assert (ready.state, len(ready.alarms("cease_refused"))) == ("running", 1)
    ready.cease()
    assert ready.alarms("cease_refused") == []


def test_ruling_28_an_error_locks_the_unit_until_support_clears_it_and_it_can_still_be_ceased(ready):
    dui = ready.run()
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP", "ERROR", "DCS_Error2;DCS_Error3"))
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    ready.platform.go_to(at("08:00"))
    ok(ready.meter())
    assert reasons(ready.command("dispatch")) == ["error_lock"]
    assert "DCS_Error2;DCS_Error3" in ready.alarms("error_lock")[0]["message"]
    assert ok(ready.command("clear-error", note="their clock is mended"))["dispatchable"]
    assert ready.alarms("error_lock") == []
    assert reasons(ready.command("clear-error")) == ["no_error_lock"]


@pytest.mark.parametrize("kind", ["emergency", "manual"])
def test_ruling_32_a_cease_may_follow_an_unconfirmed_start(ready, kind):
    dui = ready.dispatch()["DUI"]
    stop = ready.cease(kind)
    assert fault(ready.confirm(dui, "START")) == "Unexpected 'START' instruction type received"
    ok(ready.confirm(stop["DUI"], "STOP"))
    assert ready.state == "recovering"


def test_ruling_32_an_emergency_cease_replaces_a_pending_stop_and_a_normal_one_does_not(ready):
    dui = ready.run()
    ready.platform.go_to(at("07:10"))
    ready.cease()
    assert reasons(ready.command("cease", kind="normal")) == ["no_active_dispatch"]
    ready.cease("emergency")
    assert fault(ready.confirm(dui, "STOP")) == "Invalid DUI"
    (dispatch,) = ready.platform.get(f"/units/{ready.id}/dispatches")
    assert [each["cease"] for each in dispatch["instructions"]] == [None, "normal", "emergency"]


def test_a_dispatch_keeps_the_terms_that_it_began_with(ready):
    dui = ready.run()
    ok(ready.edit(mnzt_min=60, recovery_min=60, ramp_down_mw_per_min=1))
    ready.platform.go_to(at("07:05"))
    ready.cease()
    ok(ready.confirm(dui, "STOP"))
    assert ready.view["dispatch_from"] == z(at("07:10"))


def test_of_many_operators_who_dispatch_at_once_one_succeeds(ready):
    with ThreadPoolExecutor(8) as pool:
        responses = list(pool.map(lambda _: ready.command("dispatch"), range(8)))
    ready.platform.wait()
    assert sorted(each.status_code for each in responses) == [202] + [409] * 7
    assert len(ready.instructions) == 1


def test_an_idempotency_key_sends_once_and_answers_the_same(ready):
    key = {"Idempotency-Key": "click-1"}
    assert ready.command("cease", kind="manual", headers=key).status_code == 409
    with ThreadPoolExecutor(8) as pool:
        duis = {ok(each)["dui"] for each in pool.map(lambda _: ready.command("dispatch", headers=key), range(8))}
    assert ready.command("cease", kind="manual", headers=key).status_code == 422
    for _ in range(2):
        ok(ready.command("cease", kind="manual", headers={"Idempotency-Key": "click-2"}))
        ready.platform.wait()
    (dui,) = duis
    assert ready.instructions == [("START", dui), ("STOP", dui)]


def test_a_late_copy_of_a_refused_dispatch_starts_nothing_but_a_refused_cease_can_be_tried_again(ready):
    platform, dui = ready.platform, ready.run()
    start, stop = {"Idempotency-Key": "start"}, {"Idempotency-Key": "stop"}
    first = ready.command("dispatch", headers=start)
    assert ready.command("cease", headers=stop).status_code == 409
    platform.go_to(at("07:20"))
    ok(ready.command("cease", headers=stop))
    platform.wait()
    ok(ready.confirm(dui, "STOP"))
    platform.go_to(at("09:00"))
    ok(ready.meter())

    late = ready.command("dispatch", headers=start)
    assert reasons(late) == reasons(first)
    assert late.json()["detail"].startswith(first.json()["detail"])
    assert "use a new key" in late.json()["detail"]
    platform.wait()
    assert ready.instructions == [("START", dui), ("STOP", dui)]
    ok(ready.command("dispatch", headers={"Idempotency-Key": "again"}))


def test_a_command_with_a_key_is_judged_at_the_time_when_it_has_its_lock(ready, monkeypatch):
    def after_a_long_wait(*arguments, get=contract_repository.get_contract, **options):
        ready.platform.database.clock.setting = ClockSetting(at("13:00"), at("13:00"), speed=0, turn=10**6)
        return get(*arguments, **options)

    monkeypatch.setattr(contract_repository, "get_contract", after_a_long_wait)
    assert "no_mw" in reasons(ready.command("dispatch", headers={"Idempotency-Key": "click"}))


@pytest.mark.parametrize("answer", ["ACCEPTED", "REJECTED", None])
def test_ruling_27_a_ceased_unit_that_still_meters_output_can_be_sent_its_stop_again(ready, answer):
    platform, dui = ready.platform, ready.run()
    platform.go_to(at("07:20"))
    ok(ready.confirm(ready.cease()["DUI"], "STOP"))
    platform.go_to(at("07:22"))
    assert reasons(ready.command("cease", kind="manual")) == ["no_active_dispatch"]
    ok(ready.meter(16))
    before = platform.extract("instructions"), ready.view["dispatch_from"]
    assert "a manual cease will send its STOP again" in ready.command("cease", kind="emergency").json()["detail"]
    again = ready.cease("manual")
    assert (again["Instruction"], again["DUI"]) == ("STOP", dui)
    if answer:
        ok(ready.confirm(dui, "STOP", answer))
    platform.wait(125)
    assert (platform.extract("instructions"), ready.view["dispatch_from"]) == before
    assert (ready.state, len(ready.alarms("cease_refused"))) == ("recovering", int(answer == "REJECTED"))
    platform.go_to(at("07:40"))
    ok(ready.meter(16))
    assert (ready.cease("manual")["DUI"], ready.state) == (dui, "idle")
