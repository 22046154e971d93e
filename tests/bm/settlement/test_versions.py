"""The indicative price of a running platform, and each input that gives it a new version."""

import tracemalloc

import pytest

from asdp.bm.settlement import service
from asdp.bm.settlement.calculation import Calculator
from asdp.bm.settlement.supplied import Supplied
from asdp.reporting.repository import pending_reports
from asdp.stor.dispatch.repository import dispatches_table
from asdp.stor.market import STOR
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from tests.bm.settlement.steps import TODAY, UP, cashflows, history, points, settled, supply, today
from tests.support.bm import BmUnit, pairs
from tests.support.platform import ok
from tests.support.settling import run_between, skip_to
from tests.support.xml import DAY, at, z

UNIT = {"nationalGridBmUnit": "BMUNIT01"}
INDEX = {"dataProvider": "APXMIDP", "price": 65.5, "volume": 100}


def post(platform, path, **body):
    return ok(platform.api("POST", f"/bm/{path}", body))


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300)


@pytest.fixture
def accepted(bmu):
    """Period 25 has been settled at £80, with one acceptance."""
    ok(bmu.instruct(*UP))
    bmu.platform.go_to(today("12:45"))
    return bmu


def test_a_period_is_settled_15_minutes_after_it_ends_and_says_what_was_assumed(bmu, platform):
    ok(bmu.instruct(*UP))
    platform.go_to(today("12:44:59"))
    assert "it is first settled at 2026-01-13T12:45:00Z" in platform.api("GET", f"/bm/prices/{TODAY}/25").text
    platform.go_to(today("13:20"))
    period = settled(platform)
    assert (period["version"], period["created"], cashflows(period)) == (1, z(today("12:45")), [(1, 1, 1000)])
    assert (period["price"]["price"], period["price"]["net_imbalance_volume"]) == (80, 12.5)
    assert period["details"]["explanation"][1].startswith("It was set by 1 buy: 1 MWh of BMUNIT01")
    [delivery] = period["details"]["deliveries"]
    assert (delivery["charge_gbp"], delivery["assumed"]) == (None, ["loss_multiplier", "metered_volume"])
    assert [(it["price"]["price"], it["price"]["assumed"]) for it in platform.get("/bm/prices")] == [
        (80, ["loss_multiplier", "price_adjustment"]),
        (0, ["market_price"]),
    ]


@pytest.mark.parametrize(
    ("path", "why"),
    [
        (f"/{TODAY}/49", "has only 48 periods"),
        (f"/{TODAY}/25?version=2", "has no version 2: its latest is 1"),
        (f"/{TODAY}/24/versions", "no BM unit was registered then"),
        ("?from=2026-01-13&to=2026-01-12", "must not be before"),
        ("?from=2026-01-01&to=2026-04-03", "at most 92 days"),
    ],
)
def test_a_request_for_what_cannot_be_says_why(accepted, platform, path, why):
    assert why in platform.api("GET", f"/bm/prices{path}").json()["detail"]


@pytest.mark.parametrize("days_later", [0, 20])
def test_each_supplied_input_makes_one_version_however_old_the_period(accepted, platform, days_later):
    skip_to(platform, at("13:00", days_later - 1))
    forecast = {"publishingPeriodCommencingTime": z(today("11:00")), "deratedMargin": 1}
    inputs = {
        "MID": INDEX,
        "TLM": UNIT | {"transmissionLossMultiplier": 0.98},
        "LOLPDRM": forecast | {"lossOfLoadProbability": 0.5},
        "METERED_VOLUMES": UNIT | {"quantity": 60},
        "QAS": UNIT | {"bmUnitApplicableBalancingServicesVolume": 1},
    }
    for dataset, fields in inputs.items():
        for _ in range(2):
            supply(platform, dataset, **fields)
            platform.wait()
    for buy in ("-10", "-10.00"):
        ok(platform.api("PUT", f"/price-adjustments/{TODAY}", [{"settlement_period": 25, "buy": buy}]))
        platform.wait()
    changes = ["mid", "tlm", "lolp", "metered_volumes", "qas"]
    assert history(platform) == [(80,), *((80, name) for name in changes), (70, "netbsad")]
    period = settled(platform)
    assert (cashflows(period), period["details"]["assumptions"]) == ([(1, 1, 980)], [])
    [delivery] = period["details"]["deliveries"]
    assert (delivery["non_delivered_offer_mwh"], delivery["charge_gbp"]) == (3.5, 34.3)  # 3.5 × (80 − 70) × 0.98
    assert cashflows(platform.get(f"/bm/prices/{TODAY}/25?version=2")) == [(1, 1, 1000)]


def test_what_does_not_bear_on_a_period_makes_no_version(accepted, platform):
    other = BmUnit(platform, "OTHER").prepare()
    supply(platform, "TLM", nationalGridBmUnit=other.name, transmissionLossMultiplier=0.9)
    supply(platform, "MID", 26, **INDEX)
    ok(accepted.answer(1, "confirm"))
    accepted.prepare(mel=200)
    BmUnit(platform, elexon_id="T_ONE", agent="RIVAL")
    ok(accepted.instruct(target_mw=120, minutes=20))
    platform.go_to(today("14:00"))
    assert (history(platform), history(platform, 26)[0][0]) == ([(80,)], 80)
    assert settled(platform)["details"]["volumes"][0]["agent"] == "TR_AGT"


def test_an_idle_period_takes_the_market_price(bmu, platform):
    platform.go_to(today("12:45"))
    supply(platform, "MID", **INDEX)
    supply(platform, "MID", dataProvider="N2EXMIDP", price=45.5, volume=300)
    assert history(platform) == [(0,), (50.5, "mid")]


def test_a_late_rejection_takes_an_acceptance_out(accepted, platform):
    ok(accepted.answer(1, "reject"))
    assert history(platform) == [(80,), (0, "acceptances")]


@pytest.mark.parametrize("name", ["BMUNIT01", "OTHER"])
def test_the_inputs_that_go_with_a_rejected_acceptance_are_not_said_to_have_changed(bmu, platform, name):
    ok(bmu.instruct(*UP))
    unit = BmUnit(platform, name).prepare()
    later = points(("12:19", 100), ("12:20", 150), ("12:29", 150), ("12:30", 100))
    number = ok(unit.instruct(*later, stor_flag=True))["number"]
    supply(platform, "TLM", nationalGridBmUnit=name, transmissionLossMultiplier=0.9)
    platform.go_to(today("12:45"))
    ok(unit.answer(number, "reject"))
    assert history(platform) == [(80,), (80, "acceptances")]


def test_a_period_can_be_read_with_only_some_units_rows(bmu, platform):
    for unit in (bmu, BmUnit(platform, "OTHER").prepare()):
        ok(unit.instruct(*UP))
    platform.go_to(today("12:45"))
    period = Span(today("12:00"), today("12:30"))
    whole, own = (platform.database.query(service.get_period, period, units=units) for units in (None, {"OTHER"}))
    assert (own.price, own.details.explanation) == (whole.price, whole.details.explanation)
    for rows in ("buys", "volumes", "deliveries"):
        assert getattr(own.details, rows) == getattr(whole.details, rows)[1:] != []


def test_a_suspension_that_is_recorded_afterwards_annuls_an_acceptance(accepted, platform):
    skip_to(platform, at("12:00", 1))
    post(platform, "suspensions", start=z(today("12:00")), until=z(today("12:30")))
    assert [price for price, *_ in history(platform)] == [80, 0]


def test_a_variation_changes_only_the_periods_that_it_reaches(bmu, platform):
    profile = points(("12:02", 100), ("12:03", 150), ("12:40", 150), ("12:41", 100))
    ok(bmu.instruct(*profile, emergency=True))
    platform.go_to(today("13:15"))
    varied = [{"time": z(time), "level": mw} for time, mw in (*profile[:3], (today("12:50"), 100))]
    ok(bmu.answer(1, "vary", points=varied))
    assert (history(platform), history(platform, 26)) == ([(80,)], [(80,), (80, "acceptances")])


def test_a_price_limit_changes_the_price_until_it_is_changed_itself(accepted, platform):
    accepted.give(bod=[pairs(at("10:00", -5), at("12:00", -5), (-1, -9, 45, 35), (1, 9, 50, 40))])
    post(platform, "price-limits", start=z(today("12:00")), until=z(today("13:00")))
    platform.wait()
    figures = {"positive_offer": 60, "positive_bid": 0, "negative_offer": 50, "negative_bid": 0}
    ok(platform.api("PUT", f"/bm/price-limits/1/units/{accepted.name}", figures))
    assert history(platform) == [(80,), (50, "pairs"), (60, "pairs")]
    assert cashflows(settled(platform)) == [(1, 1, accepted.acceptance(1)["cost_gbp"])] == [(1, 1, 750)]


def test_an_upheld_claim_reprices_its_pair_even_if_that_was_never_submitted(bmu, platform):
    bmu.prepare(ladder=[(1, 9, 80, 70), (-1, -10, 40, 30)])
    ok(bmu.instruct(*points(("12:02", 100), ("12:03", 40), ("12:17", 40), ("12:18", 100))))
    post(platform, "claims/errors", claimant="party", unit=bmu.name, acceptance=1, pairs=[-2])
    skip_to(platform, at("12:00", 10))
    post(platform, "claims/errors/1/decision", upheld=True, price=12)
    assert history(platform) == [(0,), (12, "claims")]
    assert sum(gbp for *_, gbp in cashflows(settled(platform))) == pytest.approx(bmu.acceptance(1)["cost_gbp"])


def test_unit_data_that_comes_late_changes_the_volumes(accepted, platform):
    accepted.give(pn=[(today("12:00"), 90, today("12:30"), 90)])
    platform.wait()
    accepted.give(bod=[pairs(today("12:00"), today("12:30"), (1, 100, 95, 70))])
    assert history(platform) == [(80,), (120, "pn"), (95, "pairs")]


def test_an_acceptance_in_the_next_period_that_lengthens_a_chain_lifts_a_cadl_flag(bmu, platform):
    ok(bmu.instruct(*points(("12:25", 100), ("12:26", 150), ("12:32", 150))))
    platform.go_to(today("12:30"))
    too_high = points(("12:32", 150), ("12:33", 400), ("12:44", 400))
    assert not ok(bmu.instruct(*too_high, override=True))["counts"]
    platform.go_to(today("12:45"))
    assert [row["cadl_flag"] for row in settled(platform)["details"]["buys"]] == [True]
    ok(bmu.answer(2, "confirm"))
    assert history(platform) == [(0,), (80, "cadl")]


def test_an_acceptance_costs_its_cashflow_though_a_ramping_pn_is_cut_between_whole_mw(bmu, platform):
    bmu.give(pn=[(today("11:50"), 100, today("13:37"), 130)])
    ok(bmu.instruct(target_mw=170, minutes=65))
    platform.go_to(today("14:15"))
    paid = [gbp for number in (25, 26, 27) for *_, gbp in cashflows(settled(platform, number))]
    assert paid == [it["cost_gbp"] for it in bmu.acceptance(1)["volumes"]] != []


def test_stor_joins_the_stack_at_the_scarcity_price_of_the_latest_forecast(ready, platform):
    bmu = BmUnit(platform).prepare()
    forecast = {"publishingPeriodCommencingTime": z(at("05:00")), "deratedMargin": 1}
    supply(platform, "LOLPDRM", 15, DAY, **forecast, lossOfLoadProbability=0.9)
    forecast["publishingPeriodCommencingTime"] = z(at("06:00"))
    supply(platform, "LOLPDRM", 15, DAY, **forecast, lossOfLoadProbability=0.05)
    ok(bmu.instruct(*points(("07:02", 100), ("07:03", 150), ("07:17", 150), ("07:18", 100), days=0), stor_flag=True))
    run_between(ready, at("07:00"), at("07:20"))
    platform.go_to(at("07:45"))

    def stack():
        rows = settled(platform, 15, DAY)["details"]["buys"]
        return {row["asset"] or row["id"]: (row["original_price"], row["final_price"]) for row in rows}

    assert stack() == {ready.id: (150, 300), bmu.name: (80, 300)}
    [reported] = platform.extract("disbsad")[:1]
    assert settled(platform, 15, DAY)["price"]["buy_totals"]["adjustment"] == reported["volume"]
    platform.database.commit(lambda tx: tx.execute(dispatches_table.update().values(price=400)))  # Announced to nobody.
    assert history(platform, 15, DAY) == [(300,), (400, "disbsad")]


def test_a_bm_stor_offer_takes_the_scarcity_price_only_in_a_stor_window(bmu, platform):
    forecast = {"publishingPeriodCommencingTime": z(today("11:00")), "deratedMargin": 1}
    supply(platform, "LOLPDRM", **forecast, lossOfLoadProbability=0.05)
    ok(bmu.instruct(*UP, stor_flag=True))
    platform.go_to(today("12:45"))
    evening = [["16:00", "20:30"]]
    season = {"start_date": TODAY, "end_date": TODAY, "working": evening, "non_working": evening}
    ok(platform.api("PUT", "/seasons/evenings", season))
    assert history(platform) == [(300,), (80, "stor_window")]


def test_a_version_that_is_made_during_an_outage_is_published_when_it_ends(accepted, platform):
    def published():
        platform.wait()
        found = platform.database.query(service.list_prices, Span(today("12:00"), today("14:00")), published=True)
        return [(each.price.settlement_period, each.version) for each in found]

    post(platform, "outages", start=z(today("12:50")), until=z(today("13:30")))
    platform.go_to(today("13:20"))
    supply(platform, "MID", **INDEX)
    assert (published(), len(history(platform)), len(platform.get("/bm/prices"))) == ([(25, 1)], 2, 2)
    post(platform, "outages", start=z(today("13:30")), until=z(today("13:35")))
    platform.go_to(today("13:32"))
    assert published() == [(25, 1)]
    platform.go_to(today("13:35"))
    assert published() == [(25, 2), (26, 1)]


def test_current_figures_do_not_wait_for_the_job(accepted, platform):
    def current():
        with platform.database.read() as tx:
            periods = Calculator([STOR.balancing_services]).list_current(tx, Span(at("00:00", -1), at("00:00")))
            return [(each.version, each.price.price) for each in periods]

    assert current() == [(1, 80)]
    ok(accepted.answer(1, "reject"))
    assert current() == [(0, 0)]
    platform.wait()
    assert current() == [(2, 0)]


def test_a_run_counts_an_input_that_has_been_taken_and_has_yet_to_be_published(accepted, platform, monkeypatch):
    platform.go_to(at("03:00"))
    monkeypatch.setattr(pending_reports, "take_posted_count", lambda: 0)  # As if other events were ahead of it.
    for multiplier in (0.9, 0.98):
        supply(platform, "TLM", **UNIT, transmissionLossMultiplier=multiplier)
        run = ok(platform.api("POST", "/runs", {"from": TODAY, "to": TODAY}))
        assert run["total_gbp"] == 1000 * multiplier
    assert history(platform) == [(80,), (80, "tlm")]


def test_a_loss_of_load_probability_counts_while_an_outage_holds_back_its_report(bmu, platform):
    ok(bmu.instruct(*UP, stor_flag=True))
    post(platform, "outages", start=z(today("12:50")), until=z(today("13:30")))
    platform.go_to(today("13:00"))
    forecast = {"publishingPeriodCommencingTime": z(today("11:00")), "deratedMargin": 1}
    supply(platform, "LOLPDRM", **forecast, lossOfLoadProbability=0.05)
    assert history(platform) == [(80,), (300, "lolp")]
    platform.go_to(today("13:30"))
    assert history(platform) == [(80,), (300, "lolp")]


def test_supplied_reports_do_not_pile_up_in_memory_while_a_span_is_settled(platform):
    units = {f"U-{number}" for number in range(300)}
    day, periods = SettlementDay(DAY), range(1, 49)

    def post_reports(tx):
        for number in periods:
            key = {"settlementDate": DAY, "settlementPeriod": number, "quantity": number}
            rows = [key | {"nationalGridBmUnit": unit} for unit in units]
            pending_reports.post_event(tx, "METERED_VOLUMES", f"{DAY}/{number}", rows)

    platform.database.commit(post_reports)
    with platform.database.read() as tx:
        supplied = Supplied(tx, day.span)
        tracemalloc.start()
        found = [supplied.metered_mwh(period.start, {"U-7"}) for period in day.periods]
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert (found, peak < 1_500_000) == ([{"U-7": number} for number in periods], True)
