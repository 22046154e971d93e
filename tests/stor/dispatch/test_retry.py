"""What is sent again, what never is, and who waits for whom."""

from contextlib import closing
from datetime import timedelta

import pytest
from sqlalchemy import update

from asdp.core.db.connect import open_database
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox import worker
from asdp.core.outbox.worker import MAX_PER_PARTY
from asdp.core.settings import Settings
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints.outbound import SoapTransport
from tests.support.platform import fault, ok, reasons
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import EVENING, MORNING, at, whole_day, window, z


def retry_now(platform):
    """Skip the back-off, which is in real time."""
    with platform.database.write() as tx:
        tx.execute(
            update(outbox_repository.table)
            .where(outbox_repository.table.c.retry_at.is_not(None))
            .values(retry_at=at("00:00", -9000))
        )
        tx.notify(outbox_repository.TOPIC)


def queue_is_empty(platform):
    with platform.database.read() as tx:
        return not tx.execute(outbox_repository.table.select()).all()


@pytest.fixture
def unanswered(ready):
    """The DUI of a START that was answered 503."""
    ready.provider.answers("Instruction", 503)
    dui = ready.dispatch()["DUI"]
    ready.platform.wait()
    ready.provider.answers("Instruction", 200)
    return dui


def test_ruling_29_a_start_with_no_200_is_never_sent_again_and_never_times_out(ready, unanswered):
    assert "HTTP 503. Telephone the unit" in ready.alarms("instruction_undelivered")[0]["message"]
    assert queue_is_empty(ready.platform)
    ready.platform.wait(3600)
    assert (ready.state, ready.view["dui"], len(ready.instructions)) == ("starting", unanswered, 1)
    assert fault(ready.confirm(unanswered, "START")) == "SLA breach"
    assert ready.state == "starting"


def test_ruling_29_a_confirmation_in_time_settles_it(ready, unanswered):
    ready.platform.wait(120)
    ok(ready.confirm(unanswered, "START"))
    assert (ready.state, ready.alarms("instruction_undelivered")) == ("running", [])


@pytest.mark.parametrize(("outcome", "state", "rows"), [("accepted", "running", 1), ("rejected", "idle", 0)])
def test_ruling_29_so_does_a_telephone_call(ready, unanswered, outcome, state, rows):
    ready.platform.wait(200)
    assert ok(ready.command("call", outcome=outcome, note="spoke to the site"))["state"] == state
    assert (ready.alarms("instruction_undelivered"), len(ready.platform.extract("instructions"))) == ([], rows)
    assert ready.platform.get("/audit?limit=1")[0]["details"]["note"] == "spoke to the site"
    assert reasons(ready.command("call", outcome=outcome)) == ["no_pending_instruction"]


def test_ruling_29_so_does_a_cease(ready, unanswered):
    ready.cease("manual")
    ok(ready.confirm(unanswered, "STOP"))
    assert (ready.state, ready.alarms("instruction_undelivered")) == ("recovering", [])


def test_ruling_29_a_start_that_cannot_have_arrived_is_tried_again_with_its_own_stamp(ready):
    ready.edit(urls=ready.provider.urls("Instruction"))
    ok(ready.command("dispatch"))
    ready.platform.wait(30)
    assert "connection refused" in ready.alarms("instruction_undelivered")[0]["message"]
    ready.edit(urls=ready.provider.urls())
    retry_now(ready.platform)
    assert soon(lambda: ready.got("Instruction"))[0]["DateTimeStamp"] == z(at("07:00"))
    soon(lambda: not ready.alarms("instruction_undelivered"))


def test_ruling_29_a_start_still_unsent_after_30_seconds_is_never_sent(ready):
    ready.edit(urls=ready.provider.urls("Instruction"))
    ok(ready.command("dispatch"))
    ready.platform.wait(30.001)
    ready.edit(urls=ready.provider.urls())
    retry_now(ready.platform)
    (entry,) = soon(lambda: ready.platform.log(verdict="withheld"))
    assert "never sent more than 30 s" in entry["why"]
    assert (ready.instructions, ready.state, queue_is_empty(ready.platform)) == ([], "starting", True)


def test_ruling_29_a_stop_is_tried_until_delivered_and_everything_counts_from_that_stamp(ready):
    dui = ready.run()
    ready.platform.go_to(at("07:10"))
    ready.provider.answers("Instruction", 503)
    ready.cease()
    ready.platform.go_to(at("07:20"))
    assert (ready.state, len(ready.alarms("instruction_undelivered"))) == ("stopping", 1)
    ready.provider.answers("Instruction", 200)
    retry_now(ready.platform)
    soon(lambda: not ready.alarms("instruction_undelivered"))
    assert ready.got("Instruction")[-1]["DateTimeStamp"] == z(at("07:20"))
    ready.platform.wait(120)
    ok(ready.confirm(dui, "STOP"))
    assert ready.view["dispatch_from"] == z(at("07:25"))
    assert ready.platform.extract("instructions")[0]["CeaseDateTimeStamp"] == z(at("07:20"))


def test_ruling_29_a_stop_settled_by_telephone_is_tried_no_more_and_counts_from_the_call(ready):
    ready.run()
    ready.edit(urls=ready.provider.urls("Instruction"))
    ok(ready.command("cease", kind="manual"))
    ready.platform.go_to(at("07:03"))
    assert ok(ready.command("call", outcome="accepted"))["dispatch_from"] == z(at("07:08"))
    ready.edit(urls=ready.provider.urls())
    retry_now(ready.platform)
    soon(lambda: queue_is_empty(ready.platform))
    assert len(ready.instructions) == 1


def test_ruling_29_retries_are_stamped_afresh_but_for_an_availability_confirmation(unit):
    platform, services = (
        unit.platform,
        ["AvailabilityConfirmation", "RealtimeMeteringNack", "SettlementMeteringConfirmation"],
    )
    unit.edit(urls=unit.provider.urls(*services))
    ok(unit.send("Availability", window(MORNING, 10, 150)))
    platform.go_to(at("09:00", 1))
    ok(unit.send("SettlementMetering", "".join(whole_day())))
    platform.go_to(at("10:00", 1))
    assert len(unit.alarms("message_undelivered")) == 3
    unit.edit(urls=unit.provider.urls())
    retry_now(platform)
    soon(lambda: not unit.alarms("message_undelivered"))
    stamps = [[each["DateTimeStamp"] for each in unit.got(service)] for service in services]
    assert stamps == [[z(at("12:00", -1))], [z(at("10:00", 1))], [z(at("10:00", 1))]]


def test_the_back_off_runs_in_real_time_while_the_clock_is_frozen(unit):
    unit.provider.behaviour["AvailabilityConfirmation"] = lambda *_: 200 if len(unit.provider.received) > 1 else 500
    unit.declare(window(MORNING, 10, 150))
    soon(lambda: unit.platform.log(verdict="delivered"))
    assert "HTTP 500. The next try is in 1 s" in unit.platform.log(verdict="undelivered")[0]["why"]


def test_an_instruction_has_30_seconds_and_any_other_message_60(ready, monkeypatch):
    deadlines, deliver = {}, SoapTransport.deliver
    monkeypatch.setattr(
        SoapTransport, "deliver", lambda wire, it: deadlines.update({it.service: it.deadline}) or deliver(wire, it)
    )
    ready.declare(window(EVENING, 5))
    ready.dispatch()
    assert deadlines == {"AvailabilityConfirmation": timedelta(seconds=60), "Instruction": timedelta(seconds=30)}


def test_a_contracts_instructions_go_in_order(ready):
    ready.provider.hangs("Instruction")
    dui = ready.dispatch()["DUI"]
    ok(ready.command("cease", kind="emergency"))
    ready.declare(window(EVENING, 5))  # The courier has looked at the outbox since.
    assert ready.instructions == [("START", dui)]
    ready.provider.released.set()
    ready.platform.wait()
    assert ready.instructions == [("START", dui), ("STOP", f"E-{dui}")]


def test_a_cease_does_not_wait_for_the_reply_to_a_start_that_has_been_confirmed(ready):
    ready.provider.hangs("Instruction")
    ready.run()
    assert ready.cease("emergency")["Instruction"] == "STOP"
    assert [each["verdict"] for each in ready.platform.log(service="Instruction")] == ["sending", "sending"]


def test_a_provider_that_hangs_delays_neither_another_provider_nor_its_own_instructions(ready):
    platform, provider, rival = ready.platform, ready.provider, ("rival", "their password")
    platform.add_provider(rival)
    other = Unit(platform, provider, "OTHER", login=rival)
    provider.behaviour["AvailabilityConfirmation"] = lambda it, _: (
        (it["ContractID"] == "OTHER" or provider.released.wait(60)) and 200
    )
    for number in range(MAX_PER_PARTY + 3):
        ok(Unit(platform, provider, f"SLOW-{number}").send("Availability", window(EVENING, 5)))
    assert other.declare(window(EVENING, 5)).window_reasons == [None]
    assert ready.dispatch()["Instruction"] == "START"
    assert len(platform.log(provider="acme", service="AvailabilityConfirmation", verdict="sending")) == MAX_PER_PARTY
    provider.released.set()
    platform.wait()
    assert queue_is_empty(platform)


def test_a_message_that_cannot_be_prepared_holds_up_no_other(ready):
    rival = ("rival", "their password")
    ready.platform.add_provider(rival)
    broken = Unit(ready.platform, ready.provider, "BROKEN", login=rival)
    with ready.platform.database.write() as tx:
        tx.execute(
            update(contract_repository.providers_table)
            .filter_by(username="rival")
            .values(callback_password_sealed="damaged")
        )
    ok(broken.send("Availability", window(EVENING, 5)))
    assert ready.dispatch()["Instruction"] == "START"
    ready.platform.add_provider(rival)
    soon(lambda: retry_now(ready.platform) or broken.got("AvailabilityConfirmation"))


@pytest.mark.parametrize(("answer", "locked"), [(("REJECTED",), False), (("ERROR", "DCS_Error99"), True)])
def test_ruling_32_the_refusal_of_a_replaced_stop_does_not_answer_one_that_has_not_left(ready, answer, locked):
    dui = ready.run()
    ready.platform.go_to(at("07:05"))
    ready.provider.hangs("Instruction")
    ready.cease()
    ready.declare(window(MORNING, 0))
    ready.next("Instruction", lambda: ok(ready.confirm(dui, "STOP", *answer)))
    ok(ready.confirm(dui, "STOP"))
    (dispatch,) = ready.platform.get(f"/units/{ready.id}/dispatches")
    assert [each["outcome"] for each in dispatch["instructions"]] == ["accepted", answer[0].lower(), "accepted"]
    assert (ready.state, "error_lock" in ready.view["reasons"]) == ("recovering", locked)


def test_ruling_29_a_try_that_made_no_connection_does_not_move_a_stops_stamp(ready):
    def hang_up_for_good(*_):
        ready.edit(urls=ready.provider.urls("Instruction"))
        return 504

    dui = ready.run()
    ready.platform.go_to(at("07:05"))
    ready.provider.behaviour["Instruction"] = hang_up_for_good
    ready.cease()
    ready.platform.wait(50)
    retry_now(ready.platform)
    soon(lambda: [each for each in ready.platform.log(q="connection refused") if each["at"] == z(at("07:05:50"))])
    ok(ready.confirm(dui, "STOP"))
    assert ready.platform.extract("instructions")[0]["CeaseDateTimeStamp"] == z(at("07:05"))


def test_ruling_34_a_nack_is_not_tried_again_once_the_term_is_over(unit):
    unit.edit(urls=unit.provider.urls("RealtimeMeteringNack"))
    unit.platform.go_to(at("05:00", 2))
    unit.edit(urls=unit.provider.urls())
    retry_now(unit.platform)
    soon(lambda: queue_is_empty(unit.platform))
    assert (unit.got("RealtimeMeteringNack"), unit.alarms("message_undelivered")) == ([], [])


def test_finding_what_is_ready_costs_in_step_with_a_lanes_length(tmp_path):
    def steps_to_search(length):
        counted = []
        with closing(open_database(Settings.scratch(tmp_path / str(length)))) as database, database.write() as tx:
            for _ in range(length):
                outbox_repository.queue(tx, service="S", party="P", subject="U", fields={}, summary="")
            tx.connection.connection.set_progress_handler(lambda: counted.append(1), 100)
            outbox_repository.list_ready(tx, retries=True, full_parties=[], limit=1)
        return len(counted)

    assert steps_to_search(800) < 6 * steps_to_search(200)


def test_a_cease_ends_the_pause_in_which_routine_messages_gather_and_goes_before_them(ready, monkeypatch):
    async def pausing_when_idle(outbox, run=worker.OutboxWorker._round):
        await run(outbox)
        rounds.append(1)
        return not outbox._in_flight

    dui, rounds = ready.run(), []
    ready.platform.wait()
    monkeypatch.setattr(worker, "_GATHER_S", 3600)
    monkeypatch.setattr(worker.OutboxWorker, "_round", pausing_when_idle)
    soon(lambda: rounds)
    ok(ready.send("Availability", window(EVENING, 5)))
    assert not queue_is_empty(ready.platform)
    assert ready.cease("emergency")["DUI"] == f"E-{dui}"
    ready.platform.wait()
    sent = [entry["service"] for entry in ready.platform.log(direction="out")]
    assert sent[:2] == ["AvailabilityConfirmation", "Instruction"]  # Newest first.
