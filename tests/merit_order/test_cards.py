"""A batch follows what is still instructed, and never buys its MW twice."""

import pytest

from asdp.app import MARKETS
from asdp.bm.offers.jobs import create_cut_short_job
from asdp.merit_order.service import dismiss_batch
from asdp.time.span import MINUTE
from tests.support.bm import BmUnit
from tests.support.platform import ok, reasons
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.xml import EVENING, MORNING, at, window, z

pytestmark = pytest.mark.one_store

MW = {"A": 8, "B": 8, "C": 10}


@pytest.fixture
def fleet(platform, provider):
    units = {name: Unit(platform, provider, name) for name in MW}
    for name, unit in units.items():
        unit.declare(window(MORNING, MW[name], 150), window(EVENING, MW[name], 150))
    platform.go_to(at("07:00"))
    for unit in units.values():
        ok(unit.meter())
    return units


@pytest.fixture
def bm(ready):
    ladder = (-1, -100, 40, 30), (1, 50, 80, 70)
    return BmUnit(ready.platform, "CCGT-1").prepare(100, ladder, mel=200, rure=rates(10), rdre=rates(10))


def post(platform, names, mw, **more):
    quotes = [{"contract_id": name, "mw": MW[name], "price": 150} for name in names]
    return platform.api("POST", "/batches", {"mw": mw, "units": quotes} | more)


def started(fleet, names, mw, response="ACCEPTED", **more):
    """Send a batch, have its units answer, and return its id."""
    batch = ok(post(fleet["A"].platform, names, mw, **more))
    fleet["A"].platform.wait()
    for name in names:
        ok(fleet[name].confirm(fleet[name].view["dui"], "START", response))
    return batch["id"]


def offer_taken(platform, mw, minutes=30):
    need = {"mw": mw, "bm": True, "bm_minutes": minutes}
    quotes = ok(platform.api("POST", "/proposals", need))["bm_units"]
    return ok(platform.api("POST", "/batches", need | {"units": [], "bm_units": quotes}))["id"]


def card(platform, number):
    found = platform.get(f"/batches/{number}")
    return found["state"], found["confirmed_mw"], found["shortfall_mw"]


def shown(platform):
    return [each["id"] for each in platform.get("/batches")]


def alarms(platform, kind):
    platform.wait()
    return [each["message"] for each in platform.get("/alarms") if each["kind"] == kind]


def test_a_windows_end_hours_later_leaves_a_shortfall_that_settles_after_half_an_hour(platform, fleet):
    number = started(fleet, "A", 8)
    platform.go_to(at("12:59"))
    assert (shown(platform), card(platform, number)) == ([number], ("in_progress", 8, 0))
    platform.go_to(at("13:29"))
    assert (shown(platform), card(platform, number)) == ([number], ("short", 0, 8))
    assert platform.get(f"/batches/{number}")["units"][0]["standing"] == "ceased_automatically"
    platform.go_to(at("13:30"))
    assert (shown(platform), card(platform, number)) == ([], ("settled", 0, 0))


def test_an_operators_cease_is_no_shortfall_and_lowers_what_is_wanted(platform, fleet):
    number = started(fleet, "AB", 10)
    fleet["A"].cease("manual")
    assert card(platform, number) == ("in_progress", 8, 0)
    platform.wait(15)
    fleet["B"].declare(window(MORNING, 0))
    assert card(platform, number) == ("short", 0, 8)


def test_repeating_an_automatic_stop_keeps_the_shortfall_and_refusing_it_ends_the_shortfall(platform, fleet):
    number, dui = started(fleet, "A", 8), fleet["A"].view["dui"]
    fleet["A"].declare(window(MORNING, 0))
    fleet["A"].cease("manual")
    assert card(platform, number) == ("short", 0, 8)
    ok(fleet["A"].confirm(dui, "STOP", "REJECTED"))
    assert card(platform, number) == ("in_progress", 8, 0)
    assert reasons(post(platform, "C", 8, batch_id=number)) == ["changed"]


def test_a_unit_that_is_dispatched_again_is_not_replaced_as_well(platform, fleet):
    number = started(fleet, "A", 8, "REJECTED")
    assert card(platform, number) == ("short", 0, 8)
    fleet["A"].run()
    batch = platform.get(f"/batches/{number}")
    assert (batch["state"], batch["replacement"], batch["units"][0]["dispatched_again"]) == ("settled", None, True)
    assert reasons(post(platform, "C", 8, batch_id=number)) == ["changed"]


def test_a_replacement_that_is_lost_is_short_although_the_first_unit_now_runs_for_another_need(platform, fleet):
    number = started(fleet, "A", 8, "REJECTED")
    started(fleet, "B", 8, batch_id=number)
    platform.wait(15)
    fleet["A"].run()
    platform.wait(15)
    fleet["B"].declare(window(MORNING, 0))
    assert card(platform, number) == ("short", 0, 8)


def test_a_dismissed_card_gives_up_its_shortfall_and_comes_back_with_the_next_loss_alone(platform, fleet):
    number = started(fleet, "AB", 16)
    fleet["A"].declare(window(MORNING, 0))
    for _ in range(2):
        assert ok(platform.api("POST", f"/batches/{number}/dismiss"))["state"] == "dismissed"
    assert (shown(platform), fleet["B"].state) == ([], "running")
    assert reasons(post(platform, "C", 8, batch_id=number)) == ["changed"]
    (entry,) = (each for each in platform.get("/audit") if each["action"] == "batch.dismiss")
    assert entry["subject"] == f"batch {number}"
    fleet["B"].declare(window(MORNING, 0))
    assert (shown(platform), card(platform, number)) == ([number], ("short", 0, 8))
    started(fleet, "C", 8, batch_id=number)
    assert card(platform, number) == ("in_progress", 10, 0)
    assert platform.api("POST", "/batches/99/dismiss").status_code == 404


def test_short_cards_come_first_and_the_latest_loss_first_among_them(platform, fleet):
    short, running, newest = started(fleet, "A", 8, "REJECTED"), started(fleet, "B", 8), started(fleet, "C", 10)
    assert shown(platform) == [short, newest, running]
    platform.wait(15)
    fleet["B"].declare(window(MORNING, 0))
    assert shown(platform) == [running, short, newest]


def test_a_mel_that_holds_an_acceptance_back_is_a_shortfall_with_an_alarm_until_it_is_lifted(platform, bm):
    number = offer_taken(platform, 20)
    ok(bm.answer(1, "confirm"))
    bm.give(mel=[(at("07:10"), 105, at("07:20"), 105)])
    assert (card(platform, number), alarms(platform, "bm_cut_short")) == (("in_progress", 20, 0), [])
    platform.go_to(at("07:12"))
    assert card(platform, number) == ("short", 5, 15)
    assert alarms(platform, "bm_cut_short") == ["Acceptance 1 has lost 15 of its 20 MW: the unit's MEL is 105 MW"]
    platform.go_to(at("07:20"))
    assert (card(platform, number), alarms(platform, "bm_cut_short")) == (("in_progress", 20, 0), [])
    platform.go_to(at("07:40"))
    assert card(platform, number) == ("settled", 0, 0)


def test_a_trip_under_an_acceptance_that_is_in_no_batch_raises_the_alarm_too(platform, bm):
    ok(bm.instruct(target_mw=130, minutes=30))
    platform.go_to(at("07:10"))
    bm.give(mel=[(at("07:10"), 0, at("09:00"), 0)])
    assert alarms(platform, "bm_cut_short") == ["Acceptance 1 has lost 30 of its 30 MW: the unit's MEL is 0 MW"]


@pytest.mark.parametrize(("carried_on", "expected"), [(False, ("short", 0, 20)), (True, ("in_progress", 20, 0))])
def test_an_acceptance_that_ends_early_with_the_window_is_short_unless_it_is_carried_on(
    platform, bm, carried_on, expected
):
    platform.go_to(at("07:25"))
    number = offer_taken(platform, 20, minutes=90)
    ok(bm.answer(1, "confirm"))
    assert bm.acceptance(1)["points"][-1] == {"time": z(at("08:30")), "level": 120}
    platform.go_to(at("08:20"))
    if carried_on:
        ok(bm.instruct((at("08:25"), 120), (at("09:00"), 120), (at("09:02"), 100)))
    platform.go_to(at("08:35"))
    assert (card(platform, number), len(alarms(platform, "bm_cut_short"))) == (expected, 0 if carried_on else 1)


def test_an_acceptance_that_an_operator_takes_back_is_no_shortfall(platform, bm):
    first = offer_taken(platform, 20)
    ok(bm.answer(1, "withdraw"))
    second = offer_taken(platform, 20)
    ok(bm.answer(2, "confirm"))
    platform.go_to(at("07:10"))
    ok(bm.instruct(target_mw=105, minutes=40))
    platform.go_to(at("07:15"))
    assert [card(platform, first), card(platform, second)] == [("settled", 0, 0), ("in_progress", 5, 0)]


def test_an_acceptance_that_is_withdrawn_after_the_unit_refused_it_is_short_until_the_unit_is_instructed_again(
    platform, bm
):
    number = offer_taken(platform, 20)
    ok(bm.answer(1, "reject", grounds="inconsistent"))
    assert "it counts unless it is withdrawn" in alarms(platform, "bm_rejected")[0]
    ok(bm.answer(1, "withdraw"))
    assert (card(platform, number), alarms(platform, "bm_rejected")) == (("short", 0, 20), [])
    offer_taken(platform, 15)
    assert card(platform, number) == ("short", 0, 5)


def test_an_annulled_acceptance_is_short_from_the_time_of_its_annulment(platform, bm):
    number = offer_taken(platform, 20, minutes=80)
    ok(bm.answer(1, "confirm"))
    platform.go_to(at("07:40"))
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("08:00"))}))
    assert (card(platform, number), len(alarms(platform, "bm_annulled"))) == (("short", 0, 20), 1)


def test_a_unit_that_replaces_one_batchs_shortfall_does_not_settle_another(platform, fleet):
    first, second = (started(fleet, name, 8, "REJECTED") for name in "AB")
    started(fleet, "A", 8, batch_id=second)
    assert (card(platform, first), card(platform, second)) == (("short", 0, 8), ("in_progress", 8, 0))


def test_a_shortfall_comes_back_if_a_single_dispatch_of_its_unit_fails(platform, fleet):
    number = started(fleet, "A", 8, "REJECTED")
    dui = fleet["A"].dispatch()["DUI"]
    assert card(platform, number) == ("settled", 0, 0)
    ok(fleet["A"].confirm(dui, "START", "REJECTED"))
    assert card(platform, number) == ("short", 0, 8)


def test_a_short_card_for_a_later_half_hour_stays_until_then(platform, fleet):
    number = started(fleet, "A", 8, "REJECTED", period=z(at("08:10")))
    platform.go_to(at("08:29"))
    assert (shown(platform), card(platform, number)) == ([number], ("short", 0, 8))


def test_a_mel_that_goes_on_falling_is_short_for_as_long_as_the_mw_are_wanted(platform, bm):
    number = offer_taken(platform, 20, minutes=80)
    ok(bm.answer(1, "confirm"))
    bm.give(mel=[(at("07:10"), 120, at("07:40"), 120), (at("07:40"), 120, at("08:20"), 100)])
    platform.go_to(at("08:16"))
    assert card(platform, number) == ("short", 2, 18)


def test_a_dismissed_mel_loss_comes_back_only_for_more_mw_or_a_new_cut(platform, bm):
    number = offer_taken(platform, 20, minutes=60)
    ok(bm.answer(1, "confirm"))
    platform.go_to(at("07:10"))
    limits = {"07:10": 105, "07:15": 110, "07:20": 101, "07:25": 200, "07:30": 105}
    bm.give(mel=[(at(time), mw, at(time) + 5 * MINUTE, mw) for time, mw in limits.items()])
    ok(platform.api("POST", f"/batches/{number}/dismiss"))
    short = []
    for time in list(limits)[1:]:
        platform.go_to(at(time) + MINUTE)
        short.append(card(platform, number)[2])
    assert short == [0, 4, 0, 15]


@pytest.mark.both_stores
def test_the_alarm_for_an_acceptance_that_ended_early_closes_once_its_card_is_not_short(platform, bm):
    platform.go_to(at("07:25"))
    number = offer_taken(platform, 20, minutes=90)
    ok(bm.answer(1, "confirm"))
    platform.go_to(at("08:35"))
    assert len(alarms(platform, "bm_cut_short")) == 1
    ok(platform.api("POST", f"/batches/{number}/dismiss"))
    assert alarms(platform, "bm_cut_short") == []


@pytest.mark.both_stores
def test_that_alarm_closes_although_a_later_command_committed_first(platform, bm):
    if platform.database.is_sqlite:
        pytest.skip("SQLite has one writer at a time")
    platform.go_to(at("07:25"))
    number = offer_taken(platform, 20, minutes=90)
    ok(bm.answer(1, "confirm"))
    platform.go_to(at("08:35"))
    job = create_cut_short_job(platform.database, MARKETS.offer_sources)
    with platform.database.write() as tx:
        dismiss_batch(tx, MARKETS.offer_sources, number, actor="tests")
        tx.flush()
        platform.new_token("viewer")
        assert job.run()
    job.run()
    assert "bm_cut_short" not in [each["kind"] for each in platform.get("/alarms")]


def test_an_old_baseline_does_not_hide_that_a_unit_delivers_nothing(platform, fleet):
    unit = fleet["A"]

    def run_from(mw):
        platform.wait(15)
        ok(unit.meter(mw))
        dui = unit.next("Instruction", lambda: ok(unit.command("dispatch")))["DUI"]
        ok(unit.confirm(dui, "START"))
        return dui

    dui = run_from(-5)
    unit.cease("manual")
    ok(unit.confirm(dui, "STOP"))
    platform.go_to(at("12:00"))
    run_from(3)
    platform.go_to(at("12:25"))
    ok(unit.meter(3))
    assert alarms(platform, "under_delivery") == ["It was delivering 3 MW of 8 after its response time."]
