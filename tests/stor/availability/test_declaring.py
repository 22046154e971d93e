"""Declarations over SOAP. Each error code has its own test among the rules."""

from functools import partial

from asdp.core.soap.envelope import parse_envelope
from asdp.stor.availability import service as availability_service
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.messaging import InboundMessage
from tests.support.platform import ok, reasons
from tests.support.xml import CALLBACK_LOGIN, DAY, EVENING, LOGIN, MORNING, NIGHT, OPTIONAL, at, seconds, window, z


def gates(unit, span):
    records = unit.platform.get(f"/units/{unit.id}/gates?day={DAY}")
    return {
        each["gate"]: (each["closed_at"], each["mw"], each["price"])
        for each in records
        if each["window_start"] == z(span[0])
    }


def test_ruling_12_each_call_gets_200_and_then_one_confirmation_with_its_own_stamp(unit):
    confirmation = unit.declare(window(MORNING, 10, 150), window(EVENING, 2), stamp="2026-01-13T12:59:31.1234567+01:00")
    assert confirmation["DateTimeStamp"] == "2026-01-13T11:59:31.1234567Z"
    assert (confirmation["Confirmation"], confirmation.window_reasons) == ("ACCEPTED", [None, "AS_Error31"])
    assert (confirmation["Username"], confirmation["Password"]) == CALLBACK_LOGIN
    unit.platform.wait(3600)
    assert len(unit.got("AvailabilityConfirmation")) == 1


def test_the_200_already_says_what_was_wrong(unit):
    assert "BreakPoint is 2, and must be 0 or" in ok(unit.send("Availability", window(MORNING, 2))).text


def test_a_rejected_window_changes_nothing(unit):
    unit.declare(window(MORNING, 10, 150))
    unit.declare(window(MORNING, 2, 99))
    unit.declare(window(MORNING, 12, 99), stamp=at("11:00", -1))
    assert [(row["mw"], row["price"]) for row in unit.platform.extract("declarations")] == [(10, 150)]


def test_ruling_14_mw_and_price_each_keep_their_last_accepted_value(unit):
    for values in [(10, 150), (None, -5), (12, None)]:
        unit.declare(window(MORNING, *values))
    unit.declare(window(EVENING, 10, 0))
    unit.platform.go_to(at("07:00"))
    assert unit.dispatch()["VolumeRequested"] == "12"
    assert (unit.view["mw"], unit.view["price"]) == (12, -5)
    assert len(unit.platform.extract("declarations")) == 4


def test_ruling_14_a_window_needs_a_price_and_mw_above_0(unit):
    unit.declare(window(MORNING, 10), window(EVENING, 10, 0), *(window(span, 0, 90) for span in OPTIONAL))
    for wall, expected in [("07:00", ["no_price"]), ("14:00", ["no_mw"]), ("17:00", [])]:
        unit.platform.go_to(at(wall))
        ok(unit.meter())
        assert unit.view["reasons"] == expected


def test_ruling_17_a_rejected_message_is_not_the_days_first(unit):
    assert unit.declare(window(NIGHT, price=90)).window_reasons == ["AS_Error29"]
    assert unit.declare(window(NIGHT, price=90)).window_reasons == ["AS_Error29"]
    unit.declare(*(window(span, 5) for span in OPTIONAL))
    assert unit.declare(window(NIGHT, price=90)).window_reasons == [None]


def test_ruling_10_confirmations_echo_the_service_type_and_the_rest_carry_the_contracts(unit):
    unit.edit(service_type="STOR")
    assert unit.declare(window(MORNING, 10, 150), service_type="STOR_FLEXIBLE")["ServiceType"] == "STOR_FLEXIBLE"
    unit.platform.go_to(at("07:00"))
    assert unit.dispatch()["ServiceType"] == unit.got("RealtimeMeteringNack")[0]["ServiceType"] == "STOR"


def test_ruling_1_a_gate_is_judged_by_the_clock_and_not_by_its_job_or_the_stamp(unit):
    unit.platform.put_clock_at(at("14:30"))
    assert unit.declare(window(EVENING, 10), stamp=at("14:29:30")).window_reasons == ["AS_Error11"]
    assert gates(unit, EVENING) == {}


def test_each_gate_records_what_stood_when_it_closed(unit):
    unit.declare(*(window(span, 5) for span in OPTIONAL))
    unit.platform.go_to(at("12:00"))
    unit.declare(window(NIGHT, price=90))
    assert gates(unit, NIGHT) == {"mw": (z(at("00:00")), 5, None)}
    unit.platform.go_to(at("19:30"))
    unit.declare(window(NIGHT, 0))
    assert gates(unit, NIGHT) == {"mw": (z(at("00:00")), 5, None), "price": (z(at("19:00")), 5, 90)}
    assert gates(unit, MORNING) == dict.fromkeys(("mw", "price"), (z(at("04:30")), None, None))


def test_a_late_sweep_records_the_gate_and_not_what_came_after_it(unit):
    unit.declare(window(EVENING, 10, 150))
    unit.platform.put_clock_at(at("15:00"))
    unit.declare(window(EVENING, 0))
    unit.platform.wait()
    assert gates(unit, EVENING)["mw"] == (z(at("14:30")), 10, 150)


def test_a_declaration_received_before_a_gate_counts_though_it_is_stored_after_it(unit):
    received = at("14:30") - seconds(0.001)
    xml = unit.message("Availability", window(EVENING, 10, 150), stamp=received)
    message = load_services()["Availability"].read(parse_envelope(xml.encode()))
    unit.platform.go_to(at("14:30"))
    unit.platform.database.commit(
        availability_service.receive_declaration, InboundMessage(message, LOGIN[0], received, partial(str, ""))
    )
    assert gates(unit, EVENING)["price"] == (z(at("14:30")), 10, 150)


def test_ruling_5_a_contracts_dates_are_operational_days_and_both_are_included(unit):
    for moment, in_term in [
        (at("04:59:59"), False),
        (at("05:00"), True),
        (at("04:59:59", 2), True),
        (at("05:00", 2), False),
    ]:
        unit.platform.go_to(moment)
        assert ("out_of_term" not in reasons(unit.command("dispatch"))) == in_term
