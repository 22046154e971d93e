"""BC1's records: matrices, other data, network operators, special actions, PN caps and revisions by telephone."""

import json
from datetime import date

import pytest
from pydantic import TypeAdapter, ValidationError

from asdp.bm.events import repository as event_repository
from asdp.bm.events import rules as event_rules
from asdp.bm.records import service as record_service
from asdp.bm.records.rules import find_switchings
from asdp.bm.records.schemas import RecordBody
from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import Segment
from tests.support.agent import Agent
from tests.support.bm import AGENT, BmUnit
from tests.support.platform import ok, reasons
from tests.support.xml import DAY, at, seconds, z

UNIT = {"unit": "BMUNIT01"}
MORNING = {"start": z(at("10:00")), "end": z(at("12:00"))}
BANDS = [(150, "GT1"), (250, "GT1 ST1"), (300, "GT1 GT2"), (400, "GT1 GT2 ST1")]
PARK = {"kind": "power_park_matrix", "day": str(DAY), "available": {"V90": 20}} | UNIT
CAP = {"kind": "pn_cap", "max_mw": 100} | UNIT | MORNING
NETWORK = {"kind": "network_operator", "party": "North", "day": str(DAY), "units": ["BMUNIT01"]}
CONSTRAINT = {"kind": "network_constraint", "party": "North", "min_mw": 20, "max_mw": 90} | UNIT | MORNING
ACTION = {"kind": "special_action", "timing": "post_fault", "text": "Drop to 50 MW"} | UNIT | MORNING
OTHER = {"kind": "other_data", "topic": "special_factors", "text": "Tripping test"} | UNIT | MORNING

read = TypeAdapter(RecordBody).validate_python


def ccgt(*bands):
    rows = [{"up_to_mw": mw, "running": names.split()} for mw, names in bands]
    return UNIT | {
        "kind": "ccgt_matrix",
        "day": str(DAY),
        "output_mw": {"GT1": 150, "GT2": 150, "ST1": 100},
        "bands": rows,
    }


def enter(platform, body, **changes):
    return ok(platform.api("POST", "/bm/records", body | changes))


@pytest.mark.parametrize(
    ("body", "why"),
    [
        (ccgt((150, "GT1"), (150, "GT2")), "must end higher"),
        (ccgt((150, "GT3")), "runs GT3, whose output is not given"),
        (ccgt((300, "GT1 GT1")), "twice"),
        (ccgt((251, "GT1 ST1")), "give only 250 MW"),
        (PARK | {"available": {}}, "at least 1 item"),
        (PARK | {"available": {"V90": -1}}, "greater than or equal to 0"),
        (PARK | {"available": {"V\n90": 1}}, "should match pattern"),
        (PARK | {"available": {"V90": 1, " V90": 2}}, "differ only by spaces"),
        (CAP | {"end": MORNING["start"]}, "end must be after start"),
        (CAP | {"start": z(at("10:10"))}, "half hour"),
        (CONSTRAINT | {"min_mw": 91}, "min_mw is above max_mw"),
        (CONSTRAINT | {"unit": None}, "give a unit and its limits"),
        (ACTION | {"unit": None}, "the unit or the party"),
        (OTHER | {"text": " "}, "should match pattern"),
    ],
)
def test_a_record_that_makes_no_sense_is_refused_with_the_cause(body, why):
    with pytest.raises(ValidationError, match=why):
        read(body)


@pytest.mark.parametrize(
    ("body", "due"),
    [
        (ccgt(*BANDS), at("11:00", -1)),
        (PARK | {"day": "2026-03-30"}, at("11:00", day=date(2026, 3, 29))),
        (OTHER | {"start": z(at("04:30"))}, at("11:00", -2)),
        (CONSTRAINT, at("10:00", -1)),
        (ACTION, at("17:00", -1)),
        (CAP, at("08:00")),
        (NETWORK, None),
    ],
)
def test_each_kind_has_its_deadline(body, due):
    assert read(body).entry().due == due


def test_a_unit_synchronises_as_its_pn_leaves_zero_and_not_as_it_passes_through_or_across_a_gap():
    levels = [(0, 0), (0, 50), (50, 0), (0, -40), (0, 0), None, (70, 70)]
    pn = [Segment(at(f"0{n}:00"), it[0], at(f"0{n + 1}:00"), it[1]) for n, it in enumerate(levels) if it]
    assert list(find_switchings("U", pn)) == [(at("01:00"), "U", True), (at("04:00"), "U", False)]


def test_the_last_matrix_stands_and_a_late_one_is_kept(platform):
    def standing(days):
        return [each["id"] for each in platform.get(f"/bm/records?day={at('12:00', days):%F}")]

    platform.go_to(at("11:00", -1))
    BmUnit(platform)
    first, later = enter(platform, PARK), enter(platform, PARK, day=f"{at('12:00', 2):%F}")
    assert enter(platform, PARK) == first
    platform.go_to(at("11:00", -1) + seconds(1))
    second = enter(platform, PARK, available={"V90": 19})
    assert [each["late"] for each in (first, later, second)] == [False, False, True]
    assert [standing(days) for days in range(-1, 4)] == [[], *[[second["id"]]] * 2, *[[later["id"]]] * 2]
    assert platform.get("/bm/records") == [second, later]

    ok(platform.api("POST", f"/bm/records/{second['id']}/withdraw", {"note": "Wrong park"}))
    assert standing(1) == [first["id"]]
    assert reasons(platform.api("POST", f"/bm/records/{second['id']}/withdraw")) == ["withdrawn"]
    revised = enter(platform, PARK, available={"V90": 18}, replaces=first["id"])
    assert (revised["late"], standing(0)) == (False, [revised["id"]])
    assert [bool(each["withdrawn"]) for each in platform.get("/bm/records/history")] == [False, True, False, True]
    actions = [each["action"] for each in platform.get("/audit?subject=BMUNIT01")]
    assert (actions.count("bm_record.enter"), actions.count("bm_record.withdraw")) == (4, 2)


def test_a_pn_outside_a_cap_or_a_constraint_is_warned_of_and_still_taken(platform):
    def warned(*pn):
        return [each["code"] for each in platform.get(f"/bm/submissions/{unit.give(pn=pn)}")["warnings"]]

    platform.go_to(at("08:00"))
    unit = BmUnit(platform)
    cap = enter(platform, CAP)
    assert not cap["late"]
    assert warned((at("09:00"), 200, at("10:00"), 200), (at("10:00"), 100, at("12:00"), 100)) == []
    assert warned((at("10:00"), 101, at("10:30"), 100)) == ["BC1.8.1"]
    assert unit.profile("pn", at("10:00"), at("10:30"))[0][1] == 101
    assert platform.get("/bm/records?kind=pn_cap")[0]["warnings"] == [
        "The PN reaches 101 MW, above the cap of 100 MW for 2026-01-14 10:00Z to 12:00Z."
    ]

    platform.go_to(at("08:00") + seconds(1))
    late = enter(platform, CAP, max_mw=99, replaces=cap["id"])
    assert late["late"]
    assert late["warnings"] == ["The PN reaches 100 MW, above the cap of 99 MW for 2026-01-14 10:30Z to 12:00Z."]

    assert "no network operator North" in platform.api("POST", "/bm/records", CONSTRAINT).text
    assert "no BM unit NOBODY" in platform.api("POST", "/bm/records", NETWORK | {"units": ["NOBODY"]}).text
    enter(platform, NETWORK)
    BmUnit(platform, "OUTSIDE").give(pn=[(at("10:00"), 0, at("11:00"), 0), (at("11:00"), 0, at("12:00"), 9)])
    assert "not among North's" in platform.api("POST", "/bm/records", CONSTRAINT | {"unit": "OUTSIDE"}).text
    enter(platform, CONSTRAINT)
    assert warned((at("11:00"), 0, at("11:30"), 0)) == ["BC1.6.1"]
    assert platform.get(f"/bm/synchronising-times?party=North&day={DAY}") == [
        {"time": z(at("11:00")), "unit": "BMUNIT01", "event": "desynchronise"},
        {"time": z(at("11:30")), "unit": "BMUNIT01", "event": "synchronise"},
    ]
    assert platform.api("GET", f"/bm/synchronising-times?party=South&day={DAY}").status_code == 404


def test_an_agent_sends_and_reads_only_its_own_units_records(platform, monkeypatch):
    def send(body):
        return Agent(platform).http("POST", "/records", json.dumps(body))

    platform.go_to(at("09:00", -1))
    BmUnit(platform), BmUnit(platform, "THEIRS", agent="OTHER")
    cap, _, _ = enter(platform, CAP), enter(platform, ACTION), enter(platform, CAP, unit="THEIRS")
    assert ok(send(ccgt(*BANDS)))["actor"] == f"agent:{AGENT}"
    refused = [PARK | {"unit": "THEIRS"}, CAP, OTHER | {"replaces": cap["id"]}, ccgt((151, "GT1")), []]
    assert [send(each).status_code for each in refused] == [404, 422, 422, 422, 422]
    held = ok(Agent(platform).http("GET", "/records"))
    assert [each["kind"] for each in held] == ["ccgt_matrix", "pn_cap", "special_action"]
    monkeypatch.setattr(record_service, "RATE_LIMIT_PER_HOUR", 4)
    assert [send(each).status_code for each in (OTHER, PARK)] == [201, 429]


def test_a_telephoned_revision_meets_edls_rules_even_in_an_outage_and_for_a_locked_agent(platform):
    def telephone(kind, *values, **times):
        body = {"type": kind, "values": values, "caller": "Shift engineer"} | {k: z(v) for k, v in times.items()}
        return platform.api("POST", "/bm/units/BMUNIT01/telephoned", body)

    platform.go_to(at("10:00") + seconds(20))
    unit = BmUnit(platform, has_edl=False)
    with platform.database.write() as tx:
        register_repository.update_agent(tx, AGENT, locked_at=tx.now)
        event_repository.create_interruption(tx, event_rules.InterruptionKind.OUTAGE, at("09:00"))
    taken = ok(telephone("MEL", 80, end=at("12:00")))
    assert (taken["channel"], taken["agent"], taken["accepted"]) == ("Telephone", AGENT, ["BMUNIT01"])
    assert unit.profile("mel", at("10:00"), at("12:00")) == [(at("10:00"), 80, at("12:00"), 80, "submitted")]
    ok(telephone("RURE", 10.5, 100, 20))
    assert reasons(telephone("NDZ", 1000)) == ["V_NDZ_2"]
    assert [telephone(*each).status_code for each in (("PN", 5), ("MEL", 5))] == [422, 422]
    assert [each["outcome"] for each in platform.get("/bm/submissions")] == ["rejected", "accepted", "accepted"]
    assert platform.get("/audit?subject=BMUNIT01")[0]["details"]["caller"] == "Shift engineer"
