"""Before a command that cannot be undone, the console and the API say what it will touch. It is 12:00."""

import pytest
from playwright.sync_api import expect

from asdp.bm.acceptances.service import repricing
from tests.support.bm import BmUnit
from tests.support.margin import forecast
from tests.support.platform import ok, reasons
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Dialog, Visitor, words
from tests.support.xml import at, z

FIRST = "/bm/units/BMUNIT01/acceptances/1"
REPRICED = "Acceptance 2 of BMUNIT01 changes in cost from −£350.00 to £453.33."


def today(*points):
    return [(at(time, -1), level) for time, level in points]


@pytest.fixture
def bmu(platform):
    """Its FPN is 100 MW. Up to 150 MW, an offer costs £80/MWh and undoing one returns £70/MWh."""
    return BmUnit(platform).prepare(mel=300)


def up(bmu, **options):
    """40 MW for 30 minutes: 20 MWh, or £1,600."""
    return ok(bmu.instruct(*today(("12:00", 100), ("12:01", 140), ("12:30", 140), ("12:31", 100)), **options))


def halfway_back(bmu):
    """20 MW below `up` for 15 minutes: 5 MWh returned. Without `up` it is an offer of 340 MW minutes."""
    return ok(bmu.instruct(*today(("12:10", 140), ("12:11", 120), ("12:25", 120), ("12:26", 140))))


def dry_run(platform, path, body=None, method="POST"):
    return ok(platform.api(method, f"{path}?dry_run=true", body))


def claim(platform, number=1):
    body = {"claimant": "party", "unit": "BMUNIT01", "acceptance": number, "pairs": [1]}
    return ok(platform.api("POST", "/bm/claims/errors", body))["id"]


def uphold(platform, number=1):
    return platform.api("POST", f"/bm/claims/errors/{number}/decision", {"upheld": True, "price": 50})


def suspension():
    return {"start": z(at("12:00", -1)), "until": z(at("12:30", -1))}


def test_withdrawing_names_what_was_built_on_it_and_asks_again_if_that_changes(bmu, sign_in):
    up(bmu)
    page = sign_in(bmu.platform, "operator")
    visit(page, bmu.platform, "bm/acceptances/BMUNIT01/1")
    press(page, "Withdraw")
    page.get_by_label("Note").fill("Sent in error")
    halfway_back(bmu)
    page.locator("#dialog-confirm").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("has changed since you were shown it")
    expect(dialog).to_contain_text(REPRICED)
    assert (bmu.acceptance(1)["counts"], serious(page)) == (True, [])
    press(dialog, "Cancel")

    press(page, "Withdraw")
    expect(dialog).to_contain_text(REPRICED)
    confirm(page, "is withdrawn")
    assert bmu.acceptance(2)["cost_gbp"] == 453.33


def test_a_back_dated_suspension_names_what_it_annuls_and_their_claims_lapse(bmu, sign_in):
    platform = bmu.platform
    up(bmu)
    platform.go_to(at("14:00", -1))
    claim(platform)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/events")
    press(page, "Suspend…")
    page.get_by_label("Start (UK time)").fill("2026-01-13T12:00")
    page.get_by_label("Grounds").fill("Black start")
    page.keyboard.press("Enter")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("Acceptance 1 of BMUNIT01, from 12:00:00 GMT, is annulled. Its cost of £1,600.00")
    expect(dialog).to_contain_text("Claim 1, on acceptance 1 of BMUNIT01, lapses")
    page.keyboard.press("Enter")
    assert (platform.get("/bm/suspensions"), bmu.acceptance(1)["counts"]) == ([], True)
    confirm(page, "The suspension is recorded")
    expect(page.locator("#errors")).to_contain_text("Lapsed")
    assert [(it["id"], it["note"]) for it in platform.get("/bm/suspensions")] == [(1, "Black start")]
    assert reasons(uphold(platform)) == ["lapsed"]
    clerk = sign_in(platform, "settlement")
    visit(clerk, platform, "bm/events")
    press(clerk.locator("#errors"), "Decision")
    expect(clerk.get_by_role("dialog").get_by_role("option")).to_have_text(["Dismissed"])
    assert ok(platform.api("POST", "/bm/claims/errors/1/decision", {"upheld": False}))["state"] == "dismissed"


def test_a_dry_run_changes_nothing_and_its_code_holds_only_while_the_consequences_do(bmu):
    platform = bmu.platform
    up(bmu)
    alone = dry_run(platform, f"{FIRST}/withdraw")
    halfway_back(bmu)
    audited = platform.get("/audit")
    shown = dry_run(platform, f"{FIRST}/withdraw")
    assert (alone["consequences"], shown["consequences"]) == ([], [REPRICED])
    stale = platform.api("POST", f"{FIRST}/withdraw?confirmation={alone['confirmation']}")
    assert reasons(stale) == ["consequences_changed"]
    assert REPRICED in stale.json()["detail"]
    assert (platform.get("/audit"), bmu.acceptance(1)["state"]) == (audited, "issued")
    assert ok(platform.api("POST", f"{FIRST}/withdraw?confirmation={shown['confirmation']}"))["state"] == "withdrawn"


def test_a_rejection_asks_only_if_it_stops_the_acceptance_counting(bmu):
    up(bmu)
    halfway_back(bmu)
    operator, address = Visitor(bmu.platform, bmu.platform.add_user("operator")), "bm/acceptances/BMUNIT01/1/answer"
    assert "and counts" in ok(operator.post(f"{address}?verb=reject", grounds="inconsistent"))["said"]
    asked = Dialog(operator, operator.post(f"{address}?verb=reject", grounds="safety", note="Tube <leak>"))
    assert REPRICED in asked.text
    assert "does not count" in asked.send()
    assert bmu.acceptance(1)["answer_note"] == "Tube <leak>"


def test_the_alarm_for_a_rejection_names_what_was_built_on_it(bmu):
    up(bmu)
    halfway_back(bmu)
    ok(bmu.answer(1, "reject"))
    (alarm,) = (it for it in bmu.platform.get("/alarms") if it["kind"] == "bm_rejected")
    assert alarm["message"].endswith("whose cost may have changed: BMUNIT01 no. 2")


def test_a_variation_names_the_cost_that_a_later_acceptance_then_has(bmu):
    up(bmu, emergency=True, note="Overload")
    before = halfway_back(bmu)["cost_gbp"]
    varied = today(("12:00", 100), ("12:01", 140), ("12:05", 150), ("12:30", 150), ("12:31", 100))
    body = {"points": [{"time": z(time), "level": level} for time, level in varied]}
    (said,) = dry_run(bmu.platform, f"{FIRST}/vary", body)["consequences"]
    ok(bmu.answer(1, "vary", **body))
    assert (before, bmu.acceptance(2)["cost_gbp"]) == (-350, -536.67)
    assert said == "Acceptance 2 of BMUNIT01 changes in cost from −£350.00 to −£536.67."


def test_a_claim_that_was_upheld_and_compensated_lapses_with_its_acceptance(bmu):
    platform = bmu.platform
    up(bmu)
    ok(bmu.instruct(*today(("12:40", 100), ("12:41", 130), ("12:50", 130), ("12:51", 100))))
    claim(platform)
    shown = dry_run(platform, "/bm/claims/errors/1/decision", {"upheld": True, "price": 50})["consequences"]
    assert shown[1] == "Acceptance 2 of BMUNIT01 changes in cost from £400.00 to £250.00."
    ok(uphold(platform))
    ok(platform.api("POST", "/bm/claims/errors/1/compensation-claim", {"mwh": 2, "statement": "Fuel"}))
    ok(platform.api("POST", "/bm/claims/errors/1/compensation", {"mwh": 2, "avoidable_cost_gbp": 300}))
    assert dry_run(platform, "/bm/suspensions", suspension())["consequences"][-2:] == [
        "Acceptance 2 of BMUNIT01 changes in cost from £250.00 to £400.00.",
        "Claim 1, on acceptance 1 of BMUNIT01, lapses: "
        "its price of £50.00/MWh and compensation of £200.00 no longer apply.",
    ]
    ok(platform.api("POST", "/bm/suspensions", suspension()))
    (lapsed,) = platform.get("/bm/claims/errors")
    assert (lapsed["state"], lapsed["cost_after_gbp"], bmu.acceptance(2)["cost_gbp"]) == ("lapsed", None, 400)
    assert "£200.00 is no longer due" in words(Visitor(platform, platform.add_user("viewer")).get("bm/events"))


def test_no_compensation_follows_a_claim_whose_acceptance_is_withdrawn(bmu):
    up(bmu)
    ok(uphold(bmu.platform, claim(bmu.platform)))
    ok(bmu.answer(1, "withdraw"))
    asked = bmu.platform.api("POST", "/bm/claims/errors/1/compensation-claim", {"mwh": 2, "statement": "Fuel"})
    assert reasons(asked) == ["lapsed"]


def test_extending_or_calling_off_a_suspension_names_the_acceptances(bmu, monkeypatch):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("12:30", -1)), "until": z(at("13:00", -1))}))
    for start, end in (("13:00", "13:10"), ("13:15", "13:25")):
        ok(bmu.instruct(*today((start, 100), (end, 100))))
    monkeypatch.setattr(repricing, "MAX_PRICED", 1)
    priced, rest = dry_run(platform, "/bm/suspensions/1/end", later := {"at": z(at("13:30", -1))})["consequences"]
    assert priced.startswith("Acceptance 1 of BMUNIT01, from 2026-01-13T13:00:00Z, is annulled")
    assert rest.startswith("Also annulled: BMUNIT01 no. 2.")
    ok(platform.api("POST", "/bm/suspensions/1/end", later))
    assert dry_run(platform, "/bm/suspensions/1/call-off")["consequences"] == [
        "These acceptances stay annulled, and do not count again: BMUNIT01 no. 1, 2."
    ]


def test_only_a_back_dated_outage_asks_first(bmu):
    platform = bmu.platform
    platform.go_to(at("12:30", -1))
    assert dry_run(platform, "/bm/outages", {})["consequences"] == []
    shown = dry_run(platform, "/bm/outages", {"start": z(at("11:00", -1))})["consequences"]
    assert shown[-1] == "What was taken during it stands: 1 submission."
    assert platform.get("/bm/outages") == []


def test_withdrawing_the_default_requirement_asks_first_and_says_what_will_apply(bmu, sign_in):
    platform = bmu.platform
    forecast(platform, at("12:30", -1), at("13:00", -1), 250)
    ok(platform.api("POST", "/bm/requirements", {"margin_mw": 1500, "nrapm_mw": 0}))
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page.locator("#requirements"), "Withdraw")
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_have_text(
        [
            "The default requirement for the system is withdrawn. It is margin 1,500 MW, NRAPM 0 MW.",
            "From then on, no requirement will apply, so only a negative margin or NRAPM will count as short.",
            "Margin is now short in 1 period. It will be shown as short in none, so its alarm will close.",
        ]
    )
    assert len(platform.get("/bm/requirements")) == 1
    confirm(page, "The requirement is withdrawn")
    assert platform.get("/bm/requirements") == []


def test_withdrawing_a_dated_requirement_says_what_lies_beneath_each_part_of_it(bmu):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/requirements", {"margin_mw": 500, "nrapm_mw": 100}))
    for start, mw in (("17:00", 700), ("16:00", 900)):
        ok(platform.api("POST", "/bm/requirements", {"margin_mw": mw, "start": z(at(start)), "end": z(at("18:00"))}))
    assert dry_run(platform, "/bm/requirements/3", method="DELETE")["consequences"][1:] == [
        "From 2026-01-14T16:00:00Z to 2026-01-14T17:00:00Z, the requirement will be margin 500 MW, NRAPM 100 MW.",
        "From 2026-01-14T17:00:00Z to 2026-01-14T18:00:00Z, the requirement will be margin 700 MW, NRAPM 100 MW.",
    ]
    assert len(platform.get("/bm/requirements")) == 3


def test_each_change_to_back_dated_price_limits_names_the_costs_that_it_moves(bmu):
    platform = bmu.platform
    up(bmu)
    figures = {"positive_offer": 60, "positive_bid": 0, "negative_offer": 60, "negative_bid": 0}
    assert dry_run(platform, "/bm/price-limits", {"start": z(at("13:30", -1))})["consequences"] == []
    for method, path, body, was, will_be in (
        ("POST", "", {"start": z(at("12:00", -1))}, 1600, 0),  # With no history, every price is limited to zero.
        ("PUT", "/1/units/BMUNIT01", figures, 0, 1200),
        ("POST", "/1/end", {"at": z(at("12:00", -1))}, 1200, 1600),
    ):
        shown = dry_run(platform, f"/bm/price-limits{path}", body, method)
        assert shown["consequences"][1].endswith(f"changes in cost from £{was:,}.00 to £{will_be:,}.00.")
        assert bmu.acceptance(1)["cost_gbp"] == was
        ok(platform.api(method, f"/bm/price-limits{path}?confirmation={shown['confirmation']}", body))
        assert bmu.acceptance(1)["cost_gbp"] == will_be


def test_revoking_older_tokens_asks_again_if_another_has_been_made(platform):
    admin = Visitor(platform, platform.add_user("admin"))
    for role in ("viewer", "operator"):
        ok(admin.post("admin/token", name="cron", role=role))
    asked = Dialog(admin, admin.post("admin/tokens/cron/revoke?keep_newest=true"))
    assert ("viewer token cron" in asked.text, "operator token cron" in asked.text) == (True, False)
    ok(admin.post("admin/token", name="cron", role="support"))
    assert asked.send() is None
    assert "operator token cron" in asked.text
    assert asked.send() == "Revoked 2 tokens named cron."


def test_removing_a_provider_names_its_tokens_and_users(platform):
    platform.add_provider()
    admin, provider = Visitor(platform, platform.add_user("admin")), platform.get("/providers")[0]["username"]
    user = platform.add_user("provider", provider)
    ok(admin.post("admin/token", name="feed", role="provider", provider=provider))
    asked = Dialog(admin, admin.post(f"admin/providers/{provider}/remove"))
    assert "The provider token feed" in asked.text
    assert f"The console user {user} is removed." in asked.text
    assert asked.send() == f"Provider {provider} is removed."


def test_a_change_of_season_counts_the_awards_whose_hours_it_moves(unit):
    platform = unit.platform
    ok(platform.api("PUT", "/contracts/U-1/awards/2026-01-15", {"mw": 5, "availability_price": 3}))
    season = {"start_date": "2026-01-15", "end_date": "2026-01-25", "working": [["08:00", "09:00"]], "non_working": []}
    moved = "This changes the hours that are paid for 1 award, on 1 day from 2026-01-15 to 2026-01-15."
    assert dry_run(platform, "/seasons/S", season, "PUT")["consequences"] == [moved]
    ok(platform.api("PUT", "/seasons/S", season))
    admin = Visitor(platform, platform.add_user("admin"))
    asked = Dialog(admin, admin.post("admin/seasons/S/remove"))
    assert moved in asked.text
    assert asked.send() == "Season S is removed."


def test_a_back_dated_payment_setting_names_the_runs_that_cover_its_dates(unit):
    platform = unit.platform
    platform.go_to(at("12:00", 1))
    ok(platform.api("POST", "/runs", {"from": "2026-01-14", "to": "2026-01-14"}))
    clerk = Visitor(platform, platform.add_user("settlement"))
    fields = {"from": "2026-01-14", "down_share": "0.2", "note": "Agreed"}
    asked = Dialog(clerk, clerk.post("settlement/settings/down_share", **fields))
    assert "Run 1, for 2026-01-14 to 2026-01-14, stays as it is." in asked.text
    assert asked.send() == "The setting applies from 2026-01-14."


def test_withdrawing_a_standing_record_names_the_one_that_stands_again(bmu):
    for day in ("2026-01-13", "2026-01-14"):
        body = {"kind": "network_operator", "party": "North", "day": day, "units": [bmu.name]}
        ok(bmu.platform.api("POST", "/bm/records", body))
    operator = Visitor(bmu.platform, bmu.platform.add_user("operator"))
    assert "Record 1, which" in Dialog(operator, operator.get("bm/records/2/withdraw")).text
    assert "No earlier record" in dry_run(bmu.platform, "/bm/records/1/withdraw")["consequences"][0]


def test_dry_runs_of_withdrawing_a_requirement_and_removing_a_boundary_need_no_write_lock(bmu):
    platform = bmu.platform
    ok(platform.api("PUT", "/bm/boundaries/NORTH", {"units": [bmu.name], "limit_mw": 100, "direction": "import"}))
    number = ok(platform.api("POST", "/bm/requirements", {"boundary": "NORTH", "margin_mw": 50}))["id"]
    with platform.database.write():
        for path in (f"/bm/requirements/{number}", "/bm/boundaries/NORTH"):
            assert "is withdrawn" in ok(platform.api("DELETE", f"{path}?dry_run=true"))["consequences"][0]
