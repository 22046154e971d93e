"""Outages, suspensions, price limits, demand control and claims, on a running platform."""

import ftplib
from functools import partial

import pytest

from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import interruptions, price_limits
from asdp.reporting.repository import pending_reports
from tests.support.agent import Agent, gateway, levels, pn, sbm
from tests.support.bm import BmUnit, add_agent, pairs
from tests.support.platform import ok, reasons
from tests.support.xml import at, z

today = partial(at, days=-1)
UP = [(today(time), mw) for time, mw in (("12:02", 100), ("12:08", 160), ("12:20", 160), ("12:26", 100))]


def post(platform, path, **body):
    return platform.api("POST", f"/bm/{path}", body)


def sent(platform, dataset):
    return platform.get(f"/publications?dataset={dataset}")


def alarms(platform):
    return [each["kind"] for each in platform.get("/alarms")]


def test_an_outage_closes_the_gateway_uses_no_number_and_can_be_claimed_for(settings, migrated):
    with gateway(settings) as platform:
        agent = Agent(platform)
        agent.put(1, sbm(pn(10)))
        assert "OK" in agent.notice(1, "ACC")
        ok(post(platform, "outages", start=z(today("12:10")), until=z(today("12:20")), note="A new switch"))
        assert reasons(post(platform, "outages", start=z(today("12:19")))) == ["overlap"]
        assert reasons(post(platform, "outages/1/end")) == ["planned"]
        assert post(platform, "outages", start="2027-01-13T12:00:00Z").status_code == 422
        assert [(it["state"], it["note"]) for it in agent.http("GET", "/outages").json()] == [
            ("planned", "A new switch")
        ]

        platform.go_to(today("12:10"))
        assert alarms(platform) == ["bm_outage"]
        for refused in (
            agent.put(2, sbm(pn(20))),
            agent.http("POST", "/edl", "x"),
            agent.http("POST", "/edt-star", "x"),
        ):
            assert reasons(refused) == ["outage"]
        with agent.logged_in() as ftp, pytest.raises(ftplib.error_perm, match="550 There is an outage from"):
            agent.store(ftp, 2, sbm(pn(20)))
        claim = partial(agent.http, "POST", "/claims/outages", json={"outage_id": 1, "statement": "We were short"})
        assert reasons(claim()) == reasons(post(platform, "outages/1/call-off")) == ["in_force"]
        ok(post(platform, "outages/1/end", at=z(today("12:40"))))
        platform.go_to(today("12:40"))
        assert (alarms(platform), levels(platform)) == ([], [10])
        agent.put(2, sbm(pn(30)))
        assert ("OK" in agent.notice(2, "ACC"), levels(platform)) == (True, [30])
        assert [(it["recipient"], it["subject"], it["published"]) for it in sent(platform, "OUTAGE")] == [
            ("BSCCo", f"1/{event}", z(today(time)))
            for event, time in (("notice", "12:00"), ("start", "12:10"), ("end", "12:40"))
        ]
        assert sent(platform, "OUTAGE")[0]["rows"][0]["noticeMinutes"] == 10

        (ended,) = platform.get("/bm/outages")
        assert (ended["relevant_periods"], ended["claim_by"]) == ([z(today("13:30"))], "2026-01-27")
        assert (ok(claim())["state"], reasons(claim())) == ("open", ["already_claimed"])
        ok(post(platform, "claims/outages/1/decision", compensation_gbp=1200.5))
        assert reasons(post(platform, "claims/outages/1/decision", compensation_gbp=0)) == ["compensated"]
        assert [it["compensation_gbp"] for it in agent.http("GET", "/claims/outages").json()] == [1200.5]


def test_an_outage_recorded_afterwards_keeps_what_arrived_and_one_called_off_does_nothing(platform):
    unit = BmUnit(platform).prepare()
    ok(post(platform, "outages", start=z(today("12:10"))))
    assert ok(post(platform, "outages/1/call-off"))["state"] == "called_off"
    platform.go_to(today("12:15"))
    late = ok(post(platform, "outages", start=z(today("11:50")), until=z(today("12:12"))))
    assert (late["state"], late["arrived"], levels(platform), alarms(platform)) == ("ended", 1, [100], [])
    assert [it["subject"] for it in sent(platform, "OUTAGE")] == ["1/notice", "1/called_off", "2/start", "2/end"]
    ok(post(platform, "outages"))
    assert ok(unit.instruct(target_mw=120, minutes=5))["counts"]
    long_ago = ok(post(platform, "outages", start=z(at("10:00", -30)), until=z(at("11:00", -30))))
    assert reasons(post(platform, "claims/outages", outage_id=long_ago["id"], agent=unit.agent, statement="x")) == [
        "too_late"
    ]


def test_q5_4_1_a_an_instruction_that_reaches_into_a_suspension_ceases_to_count_and_is_retracted(platform):
    unit = BmUnit(platform).prepare()
    for points in (UP, [(today("12:26"), 100), (today("12:29"), 120), (today("12:40"), 100)]):
        ok(unit.answer(ok(unit.instruct(*points))["number"], "confirm"))
    assert post(platform, "suspensions", start=z(today("12:31"))).status_code == 422
    ok(post(platform, "suspensions", start=z(today("12:30"))))
    assert [(it["state"], it["counts"], it["suspended"]) for it in map(unit.acceptance, (1, 2))] == [
        ("confirmed", True, False),
        ("confirmed", False, True),
    ]
    assert [(it["subject"][-1], len(it["rows"])) for it in sent(platform, "BOALF")] == [("1", 3), ("2", 2), ("2", 0)]
    later = [(today("13:00"), 100), (today("13:05"), 110)]
    assert reasons(unit.instruct(*later)) == ["suspended"]
    platform.go_to(today("12:35"))
    assert alarms(platform) == ["bm_annulled", "bm_suspended"]
    assert ok(post(platform, "suspensions/1/end"))["until"] == z(today("13:00"))
    assert (ok(unit.instruct(*later))["counts"], unit.acceptance(2)["counts"]) == (True, False)
    ok(post(platform, "suspensions", start=z(today("13:00"))))
    assert reasons(unit.answer(3, "confirm")) == ["too_late"]


def test_q5_5_3_revised_prices_go_to_the_saa_as_each_gate_closes(platform):
    unit = BmUnit(platform).prepare()
    unit.give(bod=[pairs(at("10:00", -5), at("12:00", -5), (-1, -9, 45, 35), (1, 9, 100, 60))])
    body = {"units": [unit.name], "start": z(today("13:30")), "until": z(today("15:00"))}
    assert list(ok(post(platform, "price-limits", **body))["limits"][unit.name].values()) == [100, 60, 45, 35, False]
    assert reasons(post(platform, "price-limits", **body)) == ["overlap"]
    found = platform.get(f"/bm/price-limits/1/breaches?from={z(today('13:00'))}&to={z(today('14:00'))}")
    assert [(it["pair"], it["revised_offer"], it["revised_bid"]) for it in found] == [(-1, 40, 35), (2, 100, 110)]

    def revised():
        return [
            (it["published"][11:16], [(row["offer"], row["bid"]) for row in it["rows"]])
            for it in sent(platform, "BOD_REVISED")
        ]

    ok(post(platform, "suspensions", start=z(today("14:00")), until=z(today("14:30"))))
    platform.go_to(today("14:05"))
    assert revised() == [(time, [(40, 35), (80, 70), (100, 110)]) for time in ("12:30", "13:30")]
    assert {it["recipient"] for it in sent(platform, "BOD_REVISED")} == {"SAA"}

    figures = {"positive_offer": 110, "positive_bid": 0, "negative_offer": 50, "negative_bid": 0}
    ok(platform.api("PUT", f"/bm/price-limits/1/units/{unit.name}", figures))
    ok(post(platform, "price-limits/1/end", at=z(today("14:30"))))
    platform.wait()
    assert revised()[2:] == [("14:05", [(40, 30), (80, 70), (110, 110)]), ("14:05", [])]


@pytest.mark.parametrize("meanwhile", ["another node", "a suspension"])
def test_revised_prices_are_not_sent_if_they_are_out_of_date_by_the_time_they_are_saved(platform, meanwhile):
    BmUnit(platform).prepare()
    ok(post(platform, "price-limits", start=z(today("13:30")), until=z(today("14:00"))))
    platform.put_clock_at(today("12:30"))
    check = platform.database.query(price_limits.check_next_period, 1)
    if meanwhile == "another node":
        platform.database.commit(price_limits.save_period_check, check)
    else:
        ok(post(platform, "suspensions", start=z(today("13:30"))))
    platform.database.commit(price_limits.save_period_check, check)
    platform.wait()
    assert len(sent(platform, "BOD_REVISED")) == (meanwhile == "another node")


def test_q5_5_3_acceptances_and_offers_are_priced_within_the_limits(platform):
    unit = BmUnit(platform).prepare()
    unit.give(bod=[pairs(at("10:00", -5), at("12:00", -5), (-1, -9, 45, 35), (1, 9, 50, 40))])
    ok(post(platform, "price-limits", start=z(today("12:00")), until=z(today("13:00"))))
    assert [it["price"] for it in platform.get("/merit-order")] == [50, 50]
    profile = (today("12:50"), 100), (today("12:51"), 130), (today("13:10"), 130), (today("13:11"), 100)
    preview, issued = ok(unit.instruct(*profile, verb="/preview")), ok(unit.instruct(*profile))
    assert [it["offer_price"] for it in issued["volumes"]] == [50, 80]
    assert preview["cost_gbp"] == unit.acceptance(1)["cost_gbp"] == 657.5  # 4.75 MWh at £50, and 5.25 at £80.


def test_t3_4b_a_claim_can_name_the_pair_beyond_the_fifth(platform):
    unit = BmUnit(platform).prepare(ladder=[(1, 9, 80, 70), *((-n, -10, 40, 30) for n in range(1, 6))])
    ok(unit.instruct(target_mw=0, minutes=10))
    claim = ok(post(platform, "claims/errors", claimant="operator", unit=unit.name, acceptance=1, pairs=[-6]))
    assert [it["number"] for it in claim["pairs"]] == [-6]


def test_q7_5_1_an_adjusted_price_holds_for_every_acceptance_of_the_pair(platform):
    unit = BmUnit(platform).prepare()
    for first, last in (("12:00", "12:06"), ("12:10", "12:16")):
        ok(unit.instruct((today(first), 100), (today(last), 120)))
    ok(post(platform, "claims/errors", claimant="party", unit=unit.name, acceptance=1, pairs=[1]))
    assert [unit.acceptance(number)["cost_gbp"] for number in (1, 2)] == [80, 80]
    decided = ok(post(platform, "claims/errors/1/decision", upheld=True, price=55))
    assert [unit.acceptance(number)["cost_gbp"] for number in (1, 2)] == [55, 55]
    assert (decided["cost_before_gbp"], decided["cost_after_gbp"]) == (80, 55)


def test_demand_control_is_reported_stage_by_stage_and_its_units_go_to_the_cdca(platform):
    unit = BmUnit(platform)
    assert post(platform, "demand-control", method="disconnection", mw=1, time=z(today("12:01"))).status_code == 422
    ok(post(platform, "demand-control", method="voltage_reduction", mw=300, time=z(today("11:55")), dso="North"))
    platform.go_to(today("12:10"))
    assert ok(post(platform, "demand-control/1/stages", method="low_frequency", mw=600, smaf=True))["mw"] == 900

    def name(until):
        body = {"units": [{"unit": unit.name, "start": z(today("12:10")), "until": z(today(until))}]}
        return platform.api("PUT", "/bm/demand-control/1/disconnected", body)

    assert reasons(name("12:10")) == ["in_force"]
    platform.go_to(today("12:40"))
    assert ok(post(platform, "demand-control/1/end"))["cdca_by"] == "2026-01-20"
    assert reasons(post(platform, "demand-control/1/stages", method="disconnection", mw=1)) == ["ended"]
    first, second, end = notices = sent(platform, "DCI")
    assert [it["due"] for it in notices] == [z(today(it)) for it in ("12:10", "12:25", "12:55")]
    assert [list(it["rows"][0].values()) for it in (first, second)] == [
        ["00001", 1, "I", z(today("11:55")), "North", 300, False],
        ["00001", 2, "L", z(today("12:10")), None, 600, True],
    ]
    assert [it["settlementPeriod"] for it in end["rows"]] == [24, 25, 26]
    assert (alarms(platform), name("12:41").status_code) == (["bm_disconnections_due"], 422)
    ok(name("12:35"))
    (told,) = sent(platform, "DISCONNECTED_BM_UNITS")
    assert (told["recipient"], told["due"], told["rows"][0]["timeTo"]) == (
        "CDCA",
        "2026-01-21T00:00:00Z",
        z(today("12:35")),
    )
    assert alarms(platform) == []


def test_a_manifest_error_goes_from_its_claim_to_its_compensation(platform):
    unit, agent, other = BmUnit(platform).prepare(), Agent(platform), Agent(platform, "OTHER")
    add_agent(platform, other.name)
    ok(unit.instruct(*UP))
    body = {"unit": unit.name, "acceptance": 1, "pairs": [2], "statement": "A slipped key"}
    claim = partial(agent.http, "POST", "/claims/errors")
    assert other.http("POST", "/claims/errors", json=body).status_code == 404
    assert reasons(claim(json=body | {"pairs": [2, -1]})) == ["pair_not_taken"]
    assert reasons(claim(json=body | {"periods": [z(today("12:00")), z(today("12:30"))]})) == ["pair_not_taken"]
    assert claim(json=body | {"received": z(today("12:00"))}).status_code == 422
    made = ok(claim(json=body))
    assert (made["fee_gbp"], made["cost_before_gbp"], reasons(claim(json=body))) == (5000, 1526.67, ["already_claimed"])
    (notice,), (forwarded,) = sent(platform, "MANIFEST_ERROR"), sent(platform, "MANIFEST_ERROR_CLAIM")
    assert [
        (it["recipient"], it["due"], it["rows"][0]["offer"], it["rows"][0].get("statement"))
        for it in (notice, forwarded)
    ] == [
        ("BMRA", z(today("12:15")), 120, None),
        ("BSCCo", z(today("12:15")), 120, "A slipped key"),
    ]

    platform.go_to(today("16:01"))
    own = body | {"claimant": "operator", "pairs": [1]}
    assert reasons(post(platform, "claims/errors", **own)) == ["too_late"]
    ok(post(platform, "claims/errors", **own, received=z(today("16:00"))))
    assert ok(post(platform, "claims/errors/2/decision", upheld=False))["state"] == "dismissed"
    assert [len(it.http("GET", "/claims/errors").json()) for it in (agent, other)] == [2, 0]

    ask = {"method": "POST", "path": "/claims/errors/1/compensation-claim", "json": {"mwh": 3, "statement": "Fuel"}}
    assert reasons(agent.http(**ask)) == ["open"]
    assert post(platform, "claims/errors/1/decision", upheld=True).status_code == 422
    replacements = [{"price": 50, "mwh": 1}, {"price": 65, "mwh": 2}]
    upheld = ok(post(platform, "claims/errors/1/decision", upheld=True, replacements=replacements))
    assert (upheld["adjusted_price"], upheld["cost_after_gbp"], upheld["compensation_by"]) == (
        60,
        1396.67,
        "2026-01-20",
    )
    assert reasons(post(platform, "claims/errors/1/decision", upheld=False)) == ["upheld"]
    assert other.http(**ask).status_code == 404
    platform.put_clock_at(at("00:00", 7))
    assert reasons(agent.http(**ask)) == ["too_late"]
    ok(post(platform, "claims/errors/1/compensation-claim", **ask["json"], received=z(at("23:59", 6))))
    paid = ok(post(platform, "claims/errors/1/compensation", avoidable_cost_gbp=200, mwh=2.5))
    assert (paid["state"], paid["compensation_mwh"], paid["compensation_gbp"]) == ("compensated", 2.167, 69.98)


def test_q5_4_1_c_a_back_dated_suspension_takes_its_periods_out_of_the_day_that_the_saa_was_sent(platform):
    unit = BmUnit(platform).prepare()
    ok(unit.answer(ok(unit.instruct(*UP))["number"], "confirm"))
    platform.go_to(at("00:10"))
    ok(post(platform, "suspensions", start=z(today("12:00")), until=z(today("14:00"))))
    platform.wait(60)

    def periods(dataset):
        versions = sent(platform, f"{dataset}&recipient=SAA")
        return [{row["timeFrom"] for row in it["rows"]} for it in versions if it["subject"] == "2026-01-13"]

    before, after = periods("BOD")
    assert (before - after, after - before) == ({z(today("13:30"))}, set()), "no earlier gate had any pairs"
    assert [len(it) for it in periods("BOALF")] == [3, 0]
    assert len(periods("PN")) == 1


def test_a_suspension_amends_only_the_time_that_it_has_changed(platform):
    def amended(change, *given):
        with platform.database.write() as tx:
            held = change(tx, InterruptionKind.SUSPENSION, *given)
            return held, pending_reports.list_invalidations(tx, [interruptions.SUSPENSIONS_SOURCE], 10)[-1].span

    begin, end = partial(interruptions.record, actor="a", note=""), partial(interruptions.end, actor="a")
    over, span = amended(begin, today("08:00"), today("09:00"))
    assert span == over.span
    lasting, _ = amended(begin, today("10:00"), None)
    _, span = amended(end, lasting.id, today("10:30"))
    assert span.end >= today("12:00"), "the periods that it gives back have changed too"


def test_demand_control_and_claims_that_are_sent_again_with_their_key_are_recorded_once(platform):
    unit, agent = BmUnit(platform).prepare(), Agent(platform)
    ok(unit.instruct(*UP))
    for start, until in (("10:00", "10:30"), ("11:00", "11:30")):
        ok(post(platform, "outages", start=z(today(start)), until=z(today(until))))

    def by_staff(path, body):
        return platform.api("POST", f"/bm{path}", body, headers={"Idempotency-Key": path})

    def by_agent(path, body):
        return agent.http("POST", path, json=body, headers={"Idempotency-Key": path})

    stage, error = {"method": "disconnection", "mw": 100}, {"unit": unit.name, "acceptance": 1, "pairs": [2]}
    for send, path, body, change in (
        (by_staff, "/demand-control", stage, {"mw": 1}),
        (by_staff, "/demand-control/1/stages", stage, {"mw": 1}),
        (by_staff, "/claims/errors", error | {"claimant": "operator"}, {"pairs": [1]}),
        (by_agent, "/claims/errors", error, {"pairs": [1]}),
        (by_staff, "/claims/outages", {"outage_id": 1, "agent": unit.agent, "statement": "x"}, {"statement": "y"}),
        (by_agent, "/claims/outages", {"outage_id": 2, "statement": "x"}, {"statement": "y"}),
    ):
        assert ok(send(path, body)) == ok(send(path, body))
        assert "used for another request" in send(path, body | change).text
    assert [it["mw"] for it in platform.get("/bm/demand-control")] == [200]
    assert [len(sent(platform, it)) for it in ("DCI", "MANIFEST_ERROR")] == [2, 2]
