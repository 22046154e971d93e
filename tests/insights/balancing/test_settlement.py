"""The routes under /balancing/settlement. `published_day` has the working for their figures."""

import csv
import json

import pytest

from tests.support.bm import BmUnit
from tests.support.commands import asdp
from tests.support.platform import ok
from tests.support.published_day import accept, fetch, read, supply
from tests.support.xml import DAY, at

pytestmark = pytest.mark.integration

PERIOD = f"{DAY}/16"


def settlement(platform, path, fields=None, **query):
    return read(platform, f"/balancing/settlement/{path}", fields, **query)


def by_pair(platform, path, fields, **query):
    """As `settlement`, where the last field is an object of pairs, whose nulls are left out."""
    rows = settlement(platform, path, fields, **query)
    return [(*row[:-1], {pair: figure for pair, figure in row[-1].items() if figure is not None}) for row in rows]


def test_a_days_prices_run_to_the_last_period_that_has_been_settled(morning):
    day = settlement(morning, f"system-prices/{DAY}")
    assert [row["settlementPeriod"] for row in day] == list(range(3, 17))
    assert settlement(morning, f"system-prices/{DAY}/17") == []
    assert settlement(morning, f"system-prices/{PERIOD}") == day[-1:]
    assert day[-1] == {
        "settlementDate": "2026-01-14",
        "settlementPeriod": 16,
        "startTime": "2026-01-14T07:30:00Z",
        "createdDateTime": "2026-01-14T08:15:00Z",
        "systemSellPrice": 121.5,
        "systemBuyPrice": 121.5,
        "bsadDefaulted": False,
        "priceDerivationCode": "P",
        "reserveScarcityPrice": 6,
        "netImbalanceVolume": 18,
        "sellPriceAdjustment": 0,
        "buyPriceAdjustment": 1.5,
        "replacementPrice": None,
        "replacementPriceReferenceVolume": None,
        "totalAcceptedOfferVolume": 25,
        "totalAcceptedBidVolume": -12,
        "totalAdjustmentSellVolume": 0,
        "totalAdjustmentBuyVolume": 5,
        "totalSystemTaggedAcceptedOfferVolume": 24,
        "totalSystemTaggedAcceptedBidVolume": -12,
        "totalSystemTaggedAdjustmentSellVolume": 0,
        "totalSystemTaggedAdjustmentBuyVolume": 5,
    }


def test_the_stack_has_each_action_with_its_tagging(morning):
    named = "sequenceNumber id acceptanceId bidOfferPairId cadlFlag soFlag storProviderFlag originalPrice"
    assert settlement(morning, f"stack/all/offer/{PERIOD}", named) == [
        (1, "T_GAS-1", 1, 1, False, False, False, 80),
        (2, "T_GAS-1", 1, 2, False, False, False, 120),
        (3, "1", None, None, False, False, True, 150),
        (4, "BATT-1", 1, 1, True, False, False, 200),
    ]
    assert settlement(morning, f"stack/all/BID/{PERIOD}", named) == [(1, "E_WIND-1", 1, -1, False, True, False, -50)]
    tagged = "volume dmatAdjustedVolume arbitrageAdjustedVolume nivAdjustedVolume parAdjustedVolume tlmAdjustedCost"
    assert settlement(morning, f"stack/all/offer/{PERIOD}", tagged) == [
        (13.5, 13.5, 13.5, 13.5, 0, 0),
        (10.5, 10.5, 10.5, 4.5, 1, 117.6),
        (5, 5, 5, 0, 0, 0),
        (1, 1, 1, 0, 0, 0),
    ]


def test_acceptance_volumes_have_a_row_for_each_acceptance_and_period(morning):
    fields = "bmUnit bmUnitType leadPartyName acceptanceId acceptanceDuration totalVolumeAccepted pairVolumes"
    gas = ("T_GAS-1", "T", "Gas Power Ltd", 1, "L", 24, {"positive1": 13.5, "positive2": 10.5})
    battery = ("BATT-1", "", None, 1, "S", 1, {"positive1": 1})
    assert by_pair(morning, f"acceptance/volumes/all/offer/{DAY}", fields) == [battery, gas]
    assert by_pair(morning, f"acceptance/volumes/all/offer/{PERIOD}", fields, bmUnit=["GAS-1", "E_WIND-1"]) == [gas]
    assert by_pair(morning, f"acceptance/volumes/all/bid/{PERIOD}", fields) == [
        ("E_WIND-1", "E", "Wind Farm Ltd", 1, "L", -12, {"negative1": -12})
    ]


def test_indicative_volumes_divide_the_whole_by_what_became_of_it(morning):
    fields = "dataType totalVolumeAccepted pairVolumes"
    assert by_pair(morning, f"indicative/volumes/all/offer/{DAY}", fields, bmUnit="T_GAS-1") == [
        ("Original", 24, {"positive1": 13.5, "positive2": 10.5}),
        ("Original-Priced", 1, {"positive1": 0, "positive2": 1}),
        ("Re-priced", 0, {"positive1": 0, "positive2": 0}),
        ("Tagged", 23, {"positive1": 13.5, "positive2": 9.5}),
    ]


def test_cashflows_allow_for_losses_and_are_paid_to_the_unit(morning):
    fields = "bmUnit totalCashflow bidOfferPairCashflows"
    assert by_pair(morning, f"indicative/cashflows/all/offer/{DAY}", fields) == [
        ("BATT-1", 200, {"positive1": 200}),
        ("T_GAS-1", 2293.2, {"positive1": 1058.4, "positive2": 1234.8}),
    ]
    assert by_pair(morning, f"indicative/cashflows/all/bid/{PERIOD}", fields) == [("E_WIND-1", 600, {"negative1": 600})]
    text = fetch(morning, f"/balancing/settlement/indicative/cashflows/all/bid/{DAY}", format="csv").text
    [row] = csv.DictReader(text.splitlines())
    assert (row["bidOfferPairCashflows.negative1"], row["bidOfferPairCashflows.positive6"]) == ("600", "")


def test_accepted_pairs_come_with_their_prices_newest_first(morning):
    fields = "bmUnit acceptanceNumber acceptanceTime bidOfferPairId bidPrice offerPrice"
    assert settlement(morning, f"acceptances/all/{PERIOD}", fields) == [
        ("BATT-1", 1, "07:22", 1, 190, 200),
        ("E_WIND-1", 1, "07:21", -1, -50, 0),
        ("T_GAS-1", 1, "07:20", 1, 70, 80),
        ("T_GAS-1", 1, "07:20", 2, 110, 120),
    ]


def test_the_summary_has_the_main_price_and_the_market_price(morning):
    summary = ok(fetch(morning, f"/balancing/settlement/summary/{PERIOD}"))
    assert (summary["systemBuyPrice"], summary["adjuster"], summary["priceDerivationCode"]) == (121.5, 1.5, "P")
    assert summary["mainPrice"] == {"cost": 117.6, "volume": 0.98, "value": 120}
    assert summary["marketPrice"] == {"cost": 38_000, "volume": 400, "value": 95}
    quiet = ok(fetch(morning, f"/balancing/settlement/summary/{DAY}/5"))
    assert quiet["mainPrice"] == quiet["marketPrice"] == {"cost": None, "volume": None, "value": None}
    assert fetch(morning, f"/balancing/settlement/summary/{DAY}/17").status_code == 404


def test_market_depth_has_whatever_has_been_published_of_each_period(morning):
    fields = "indicatedImbalance offerVolume bidVolume totalAcceptedOfferVolume pricedAcceptedBidsVolume"
    day = settlement(morning, f"market-depth/{DAY}", f"settlementPeriod {fields}")
    assert {row[0]: row[1:] for row in day if row[0] in (16, 17, 48)} == {
        16: (10, 90, -105, 25, -12),
        17: (10, 90, -105, None, None),
        48: (10, None, None, None, None),
    }
    assert settlement(morning, f"market-depth/{PERIOD}", fields) == [(10, 90, -105, 25, -12)]


@pytest.mark.parametrize("form", ["json", "csv"])
def test_the_offline_commands_get_the_same_price_from_what_is_served(morning, tmp_path, form):
    def price_from(command, *paths):
        folder = tmp_path / command
        folder.mkdir()
        for number, path in enumerate((*paths, "/balancing/nonbm/netbsad")):
            reply = fetch(morning, path, start="07:30", to="07:59", format=form)
            (folder / f"{number}.{form}").write_bytes(reply.content)
        done = asdp("bm", command, folder, "--period", "16", "--format", "json")
        assert done.returncode == 0, done.stderr
        return [(row["systemBuyPrice"], row["netImbalanceVolume"]) for row in json.loads(done.stdout)]

    datasets = ("/datasets/PN/stream", "/datasets/BOD", "/datasets/BOALF", "/datasets/DISBSAD")
    stacks = (f"/balancing/settlement/stack/all/{side}/{PERIOD}" for side in ("bid", "offer"))
    assert price_from("settle", *datasets) == price_from("price", *stacks) == [(121.5, 18)]


def test_the_stack_gives_the_price_of_a_period_with_a_flagged_emergency_that_boalf_lacks(platform, tmp_path):
    platform.go_to(at("05:00"))
    cheap, dear = BmUnit(platform).prepare(), BmUnit(platform, "DEAR-1").prepare(ladder=[(1, 50, 900, 70)])
    platform.go_to(at("07:20"))
    points = ("07:30", 100), ("07:36", 130), ("07:54", 130), ("08:00", 100)
    accept(cheap, *points)
    accept(dear, *points, emergency=True, emergency_flag=True)
    platform.go_to(at("08:20"))
    assert read(platform, "/datasets/BOALF", "bmUnit", start="07:30", to="07:30") == [(cheap.name,)]
    (stack := tmp_path / "stack.json").write_bytes(
        fetch(platform, f"/balancing/settlement/stack/all/offer/{PERIOD}").content
    )
    [offline] = json.loads(asdp("bm", "price", stack, "--format", "json").stdout)
    assert (
        settlement(platform, f"system-prices/{PERIOD}", "systemBuyPrice") == [(offline["systemBuyPrice"],)] == [(80,)]
    )


@pytest.mark.parametrize("path", ["default-notices", f"messages/{DAY}", f"messages/{PERIOD}"])
def test_a_route_with_no_data_says_so(morning, path):
    reply = fetch(morning, f"/balancing/settlement/{path}")
    assert (reply.status_code, "has no data for this route" in reply.json()["detail"]) == (404, True)


def test_a_new_version_of_a_long_period_replaces_the_last_once_an_outage_is_over(platform):
    def prices():
        return settlement(platform, f"system-prices/{PERIOD}", "systemSellPrice priceDerivationCode replacementPrice")

    def cashflows():
        return settlement(platform, f"indicative/cashflows/all/bid/{DAY}", "totalCashflow")

    platform.go_to(at("05:00"))
    unit = BmUnit(platform).prepare(mel=400)
    platform.go_to(at("07:20"))
    points = ("07:30", 100), ("07:36", 70), ("07:54", 70), ("08:00", 100)
    accept(unit, *points, so_flag=True, override=True, note="it has no dynamic data")
    platform.go_to(at("08:20"))
    assert (prices(), cashflows()) == ([(0, "N", 0)], [(-360,)])
    outage = ok(platform.api("POST", "/bm/outages", {}))["id"]
    period = {"settlementDate": str(DAY), "settlementPeriod": 16}
    supply(platform, "MID", period | {"dataProvider": "APXMIDP", "price": 42, "volume": 100})
    supply(platform, "TLM", period | {"nationalGridBmUnit": unit.name, "transmissionLossMultiplier": 0.9})
    platform.wait(60)
    assert (prices(), cashflows()) == ([(0, "N", 0)], [(-360,)])
    ok(platform.api("POST", f"/bm/outages/{outage}/end"))
    platform.wait(60)
    assert (prices(), cashflows()) == ([(42, "N", 42)], [(-324,)])
    volumes = settlement(platform, f"indicative/volumes/all/bid/{PERIOD}", "dataType totalVolumeAccepted")
    assert dict(volumes) == {"Original": -12, "Original-Priced": 0, "Re-priced": -1, "Tagged": -11}
    summary = ok(fetch(platform, f"/balancing/settlement/summary/{PERIOD}"))
    assert summary["mainPrice"] == {"cost": -37.8, "volume": -0.9, "value": 42}
