"""The commands for a platform's prices, and their agreement with `asdp bm settle`."""

import json
import random
from functools import partial

import pytest

from tests.bm.settlement.steps import TODAY, UP, history, points, settled, supply, today
from tests.support.bm import BmUnit
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.settling import run_between
from tests.support.xml import DAY, at, z


@pytest.fixture
def run(platform):
    def command(line, *more, exit_code=0):
        done = asdp(*line.split(), *map(str, more), env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token))
        assert done.returncode == exit_code, done.stdout + done.stderr
        if "json" in line:
            return json.loads(done.stdout)
        return [" ".join(text.split()) for text in (done.stdout + done.stderr).splitlines()]

    return command


def test_files_are_supplied_whole_or_not_at_all_and_the_result_is_shown(platform, run, tmp_path):
    ok(BmUnit(platform, "GEN-1", elexon_id="T_GEN-1").prepare().instruct(*UP))
    platform.go_to(today("12:45"))
    (folder := tmp_path / "inputs").mkdir()
    (folder / "tlm.csv").write_text("bmUnit,tlm\nT_GEN-1,0.98\nT_OTHER,1.01\n")
    index = {"settlementDate": TODAY, "settlementPeriod": 25, "dataProvider": "APXMIDP", "volume": 1}
    (folder / "mid.json").write_text(json.dumps({"data": [index | {"price": 0.1 + 0.2}]}))
    metered = f"nationalGridBmUnit,settlementDate,settlementPeriod,quantity\nGEN-1,{TODAY},25,60\n"
    (folder / "metered.csv").write_text(f"{metered}GEN-1,{TODAY},26,60\n")
    assert "tlm.csv, line 2: it has no settlementDate" in run("bm supply", folder, exit_code=1)[0]
    refusal = run(f"bm supply --day {TODAY}", folder, exit_code=1)[-1]
    assert f"METERED_VOLUMES of GEN-1 for {TODAY} period 26: it cannot be known before" in refusal
    (folder / "metered.csv").write_text(metered)
    assert run(f"bm supply --dry-run --day {TODAY}", folder)[0] == "MID: 1 row for 1 period, of which 1 would change."
    assert history(platform) == [(80,)]
    assert run(f"bm supply --day {TODAY}", folder)[1:] == [
        "TLM: 48 rows for 48 periods, of which 48 changed.",
        "METERED_VOLUMES: 1 row for 1 period, of which 1 changed.",
        "Note: Left out 1 unit that the platform does not know, such as T_OTHER. "
        "A unit is known by its name or its Elexon id.",
    ]
    assert settled(platform)["price"]["market_price"] == 0.3
    latest = f"{TODAY} 25 80.00 12.500 2 {TODAY} 12:45Z metered_volumes, mid, tlm price adjustment"
    assert run(f"bm system-prices --from {TODAY}")[1:] == run(f"bm price-versions {TODAY} 25")[2:] == [latest]
    assert "the imbalance price is £80.00/MWh" in run(f"bm period {TODAY} 25")[0]
    assert run(f"bm period {TODAY} 25 --show stack")[1].startswith("GEN-1 1 1 80.00 12.500 80.00 11.5 MWh PAR tagged")
    assert run(f"bm period {TODAY} 25 --show cashflows")[1] == "GEN-1 1 1 12.500 80.00 0.000 70.00 0.98 980.00"
    assert run(f"bm period {TODAY} 25 --show non-delivery --version 1")[1] == "GEN-1 not judged"


def test_the_platform_and_the_offline_command_agree_on_what_the_platform_published(ready, platform, run, tmp_path):
    chance, units = random.Random(3), []
    for number in range(6):
        ladder = [
            (n, n * 20, price + 5, price) for n in (-2, -1, 1, 2) if (price := 70 + 20 * n + chance.randrange(19))
        ]
        units.append(BmUnit(platform, f"GEN-{number}").prepare(ladder=ladder))
        units[-1].give(pn=[(at("07:00"), 100, at("10:17"), 100 + chance.randrange(40))])
    platform.go_to(at("08:30"))
    assert ready.meter().ok
    for unit, minutes in zip(units + units[1:], [6, 35, 35, 8] * 3, strict=False):
        flags = {flag: chance.random() < 0.3 for flag in ("so_flag", "stor_flag")}
        start = chance.randrange(32, 80)
        times = (f"{8 + minute // 60:02}:{minute % 60:02}" for minute in (start, start + 2, start + minutes))
        profile = points(*((time, chance.randrange(50, 170)) for time in times), days=0)
        ok(unit.answer(ok(unit.instruct(*profile, override=True, **flags))["number"], "confirm"))
    run_between(ready, at("08:30"), at("08:50"))
    platform.go_to(at("10:15"))
    forecast = {"publishingPeriodCommencingTime": z(at("07:00")), "deratedMargin": 1, "lossOfLoadProbability": 0.03}
    supply(platform, "LOLPDRM", 18, DAY, **forecast)
    ok(platform.api("PUT", f"/price-adjustments/{DAY}", [{"settlement_period": 18, "buy": 1.5, "sell": -2}]))
    for number in (18, 19, 20):
        supply(platform, "MID", number, DAY, dataProvider="APXMIDP", price=60 + number, volume=9)
        for name in (unit.name for unit in units):
            multiplier = chance.randrange(970, 1030) / 1000
            supply(platform, "TLM", number, DAY, nationalGridBmUnit=name, transmissionLossMultiplier=multiplier)
            supply(platform, "METERED_VOLUMES", number, DAY, nationalGridBmUnit=name, quantity=chance.randrange(40, 70))
    live = [settled(platform, number, DAY) for number in (18, 19, 20)]

    (folder := tmp_path / "published").mkdir()
    for name in ("PN", "BOD", "BOALF", "DISBSAD", "NETBSAD", "MID", "LOLPDRM", "TLM", "METERED_VOLUMES"):
        feed = platform.get(f"/publications?dataset={name}&limit=1000")
        latest = {each["subject"]: each["rows"] for each in feed if each["stage"] != "day_ahead"}
        rows = [row for rows in latest.values() for row in rows if row["settlementDate"] == str(DAY)]
        (folder / f"{name}.json").write_text(json.dumps(rows))

    def offline(show, *columns):
        rows = run(f"bm settle --format json --show {show}", folder)
        return [tuple(row[name] for name in columns) for row in rows if row["settlementPeriod"] in (18, 19, 20)]

    def online(parts, *fields):
        rows = (row for each in live for part in parts for row in each["details"][part])
        return [tuple(row[name] for name in fields) for row in rows]

    prices = [(each["price"]["price"], each["price"]["net_imbalance_volume"]) for each in live]
    assert offline("prices", "systemBuyPrice", "netImbalanceVolume") == prices
    stack = online(("buys", "sells"), "id", "cadl_flag", "niv_adjusted_volume", "par_adjusted_volume", "final_price")
    columns = "id", "cadlFlag", "nivAdjustedVolume", "parAdjustedVolume", "finalPrice"
    assert sorted(offline("stack", *columns)) == sorted(stack)
    assert len(stack) > 30
    assert {flag for _, flag, *_ in stack} == {True, False}
    to_the_penny = partial(pytest.approx, abs=0.00501)
    paid = online(["volumes"], "unit", "acceptance", "pair", "offer_mwh", "bid_mwh", "cashflow_gbp")
    found = offline("cashflows", "bmUnit", "acceptanceId", "bidOfferPairId", "offerVolume", "bidVolume", "cashflow")
    assert [row[:-1] for row in sorted(found)] == [row[:-1] for row in sorted(paid)]
    assert [row[-1] for row in sorted(found)] == to_the_penny([row[-1] for row in sorted(paid)])
    charges = online(["deliveries"], "charge_gbp")
    assert [gbp for (gbp,) in offline("non-delivery", "nonDeliveryCharge")] == to_the_penny([gbp for (gbp,) in charges])
