"""The publications for Elexon."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import date, timedelta

import pytest

from asdp.app import MARKETS
from asdp.reporting.jobs import create_report_job
from asdp.reporting.repository import publications
from asdp.stor.market import STOR
from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, file_day, level, run_between, skip_to, stop
from tests.support.unit import Unit
from tests.support.xml import DAY, OPTIONAL, at, window, z

CONSENT = {"given": True, "start_date": "2026-01-01", "end_date": "2026-12-31"}
PAIR = {
    "gsp_group": "_A",
    "import_msid": "1000000000003",
    "start_date": "2026-01-01",
    "end_date": "2026-12-31",
    "import_consent": CONSENT,
}
SECOND_PAIR = PAIR | {
    "import_msid": "2000000000006",
    "export_msid": "3000000000009",
    "weight": 2,
    "export_consent": CONSENT | {"end_date": "2026-01-13"},
}


def feed(platform, dataset, **wanted):
    found = platform.get(f"/publications?dataset={dataset}")
    return [each for each in found if all(each[name] == value for name, value in wanted.items())]


def column(publication, name):
    return [row[name] for row in publication["rows"]]


def put_pairs(unit, *pairs):
    return unit.platform.api("PUT", f"/contracts/{unit.id}/msid-pairs", list(pairs))


def test_q6_1_22_each_period_is_reported_within_15_minutes_of_its_end(ready):
    platform = ready.platform
    ready.run()
    for wall in ("07:28", "07:30"):
        platform.go_to(at(wall))
        ok(ready.meter(9))
    platform.go_to(at("07:45"))
    latest = {name: feed(platform, name, stage="period_end")[-1] for name in ("NONBM", "DISBSAD", "NETBSAD", "RTM")}
    assert {(each["recipient"], each["subject"], each["published"], each["due"]) for each in latest.values()} == {
        ("BMRA", "2026-01-14/15", z(at("07:35")), z(at("07:45")))
    }
    period = {"settlementDate": str(DAY), "settlementPeriod": 15}
    assert latest["NONBM"]["rows"] == [period | {"startTime": z(at("07:00")), "generation": 3.5}]
    assert latest["DISBSAD"]["rows"] == platform.extract("disbsad")[:1]
    assert latest["NETBSAD"]["rows"] == [period | {"buyPricePriceAdjustment": 0, "sellPricePriceAdjustment": 0}]
    assert [column(latest["RTM"], name) for name in ("meteredVolume", "assets", "assetsMetered")] == [[0.45], [1], [1]]


def test_q6_3_1_bsad_is_estimated_the_day_before_and_after_gate_closure_and_is_final_the_day_after(ready):
    platform = ready.platform
    ok(platform.api("PUT", f"/price-adjustments/{DAY}", [{"settlement_period": 16, "buy": 1.25, "sell": -2}]))
    run_between(ready, at("07:00"), at("07:20"))
    skip_to(platform, at("00:30", 1))
    platform.go_to(at("01:00", 1))
    (ahead,) = feed(platform, "NETBSAD", stage="day_ahead", subject=str(DAY))
    assert (ahead["published"], ahead["due"], len(ahead["rows"])) == (z(at("16:35", -1)), z(at("17:00", -1)), 48)
    (estimate,) = feed(platform, "DISBSAD", stage="gate_closure", subject=f"{DAY}/17")
    assert (estimate["published"], estimate["due"], column(estimate, "volume")) == (z(at("07:05")), z(at("08:30")), [5])
    final = feed(platform, "DISBSAD", stage="final")
    assert [(each["recipient"], each["published"], each["due"], each["rows"]) for each in final] == [
        (recipient, z(at("00:35", 1)), z(at("00:00", 2)), platform.extract("disbsad")) for recipient in ("SAA", "BMRA")
    ]
    (adjusted,) = feed(platform, "NETBSAD", stage="final", recipient="SAA")
    assert tuple(adjusted["rows"][15].values()) == (str(DAY), 16, 1.25, -2)
    (instructions,) = feed(platform, "STOR_INSTRUCTIONS", recipient="SVAA")
    assert instructions["rows"] == platform.extract("instructions") != []


def test_a_correction_is_a_new_version_of_only_what_changed(ready):
    platform = ready.platform
    run_between(ready, at("07:00"), at("07:20"))
    skip_to(platform, at("01:00", 1))
    before = platform.get("/publications")
    ok(award(ready))
    ok(platform.api("PUT", f"/price-adjustments/{DAY}", [{"settlement_period": 3, "buy": 9}]))
    platform.wait()
    assert platform.get(f"/publications?limit={len(before)}") == before
    corrections = platform.get(f"/publications?after={before[-1]['id']}")
    assert sorted(
        tuple(each[name] for name in ("dataset", "recipient", "subject", "version")) for each in corrections
    ) == [
        ("DISBSAD", "BMRA", "2026-01-14", 2),
        ("DISBSAD", "BMRA", "2026-01-14/15", 2),
        ("DISBSAD", "SAA", "2026-01-14", 2),
        ("NETBSAD", "BMRA", "2026-01-14", 2),
        ("NETBSAD", "BMRA", "2026-01-14/3", 2),
        ("NETBSAD", "SAA", "2026-01-14", 2),
        ("STOR_INSTRUCTIONS", "SVAA", "2026-01-14", 2),
    ]
    assert [column(each, "isTendered") for each in feed(platform, "DISBSAD", recipient="SAA")] == [[False], [True]]


def test_a_start_that_is_confirmed_by_telephone_long_after_corrects_its_period(ready, provider):
    platform = ready.platform
    provider.behaviour["Instruction"] = lambda _, it: it.reply(500)
    ready.dispatch()
    platform.go_to(at("07:40"))
    ok(ready.command("call", outcome="accepted"))
    platform.wait()
    assert [column(each, "generation") for each in feed(platform, "NONBM", subject=f"{DAY}/15")] == [[0], [3.5]]


def test_downtime_over_a_clock_change_is_caught_up_once_and_in_order_however_many_sweep(platform, provider):
    saturday = date(2026, 10, 24)
    Unit(platform, provider, start_date=str(saturday), end_date=str(saturday))
    platform.go_to(at("00:00", day=saturday))
    platform.put_clock_at(back := at("12:00", 9, day=saturday))
    with ThreadPoolExecutor(3) as pool:
        for sweep in [
            pool.submit(create_report_job(platform.database, MARKETS.timetable, STOR.reports).run) for _ in range(3)
        ]:
            sweep.result()
    found = feed(platform, "NONBM")
    assert [each["subject"] for each in found] == [
        *(f"2026-10-24/{number}" for number in range(1, 49)),
        *(f"2026-10-25/{number}" for number in range(1, 51)),
    ]
    assert {(each["published"], each["version"]) for each in found} == {(z(back), 1)}
    stages = Counter(each["stage"] for each in feed(platform, "DISBSAD", recipient="BMRA"))
    assert stages == {"day_ahead": 2, "gate_closure": 98, "period_end": 98, "final": 2}


def test_a_consumer_resumes_by_cursor_and_misses_nothing(ready):
    platform, cursor, seen = ready.platform, 0, []
    for wall in ("07:00", "08:00", "19:00"):
        skip_to(platform, at(wall))
        while page := platform.get(f"/publications?after={cursor}&limit=70"):
            assert len(page) <= 70
            seen, cursor = seen + page, page[-1]["id"]
    assert seen == platform.get("/publications")
    assert [each["id"] for each in seen] == list(range(1, len(seen) + 1))
    assert len(seen) > 200
    assert "there are ABSVD, " in platform.api("GET", "/publications?dataset=nonbm").json()["detail"]


def test_q6_4_7_delivered_volume_goes_to_the_svaa_by_msid_pair_and_is_corrected(ready, provider):
    platform = ready.platform
    ok(put_pairs(ready, PAIR, SECOND_PAIR))
    (registered,) = feed(platform, "MSID_PAIRS", recipient="SVAA")
    assert tuple(registered["rows"][1].values()) == (
        *("U-1", "_A", "2000000000006", "3000000000009", "2026-01-01", "2026-12-31"),
        *(True, "2026-01-01", "2026-12-31", True, "2026-01-01", "2026-01-13"),
    )
    platform.go_to(at("07:22"))
    ready.run()
    stop(ready, at("07:50"))
    skip_to(platform, at("05:00", 2))
    platform.go_to(at("06:00", 2))
    file_day(ready, level(6, at("07:30"), at("07:40")))
    ok(put_pairs(ready, *platform.get("/contracts/U-1/msid-pairs")))
    platform.wait()
    first, second = feed(platform, "ABSVD", recipient="SVAA")
    assert (first["published"], first["due"]) == (z(at("05:05", 2)), z(at("00:00", 16)))
    assert (column(first, "provisional"), column(second, "provisional")) == ([True] * 2, [False] * 2)
    assert [tuple(row.values())[4:9] for row in second["rows"]] == [
        ("1000000000003", None, 0.333, True, None),
        ("2000000000006", "3000000000009", 0.667, True, False),
    ]
    ok(put_pairs(ready))
    platform.wait()
    assert [len(each["rows"]) for name in ("ABSVD", "MSID_PAIRS") for each in feed(platform, name)] == [2, 2, 0, 2, 0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"import_msid": "1000000000004"}, "call for the check digit 3"),
        ({"gsp_group": "A"}, "a GSP group is one of _A"),
        ({"export_msid": "3000000000009"}, "export_msid and export_consent go together"),
        ({"weight": 0}, "weight"),
    ],
)
def test_a_bad_pair_is_refused_with_its_cause(unit, changes, cause):
    assert cause in put_pairs(unit, PAIR | changes).json()["detail"]


def test_a_meter_is_in_one_pair_at_a_time(unit, provider):
    other = Unit(unit.platform, provider, "U-2")
    ok(put_pairs(unit, PAIR))
    assert reasons(put_pairs(other, PAIR | {"start_date": "2026-12-31"})) == ["msid_taken"]
    ok(put_pairs(other, PAIR | {"start_date": "2027-01-01", "end_date": "2027-01-01"}))


def test_price_adjustments_fit_the_days_periods(platform):
    def put(day, *numbers):
        return platform.api("PUT", f"/price-adjustments/{day}", [{"settlement_period": n, "buy": 1} for n in numbers])

    assert put("2026-03-29", 47).json()["detail"] == "2026-03-29 has no period 47: it has 46"
    assert put(DAY, 1, 1).status_code == 422
    ok(put("2026-10-25", 1))
    assert ok(put("2026-10-25", 50)) == [{"settlement_period": 50, "buy": 1, "sell": 0}]


def test_nothing_is_reported_about_the_time_before_a_contract_was_registered(platform, provider):
    Unit(platform, provider, start_date=str(DAY - timedelta(days=300)))
    platform.go_to(at("13:00", -1))
    assert [each["subject"] for each in feed(platform, "NONBM")] == ["2026-01-13/24", "2026-01-13/25"]


def test_a_backdated_contract_that_is_registered_while_reports_are_behind_is_not_skipped(unit, provider):
    platform = unit.platform
    skip_to(platform, at("12:00", 9))
    platform.put_clock_at(at("12:00", 19))
    Unit(platform, provider, "U-2", start_date="2026-01-28", end_date="2026-02-02")
    skip_to(platform, at("12:00", 30))
    assert "2026-02-02/30" in [each["subject"] for each in feed(platform, "NONBM")]


def test_the_clock_cannot_go_back_over_reports_even_once_their_contract_is_removed(unit):
    platform = unit.platform
    platform.go_to(at("00:10"))
    soon(lambda: platform.api("DELETE", "/contracts/U-1").status_code == 204)  # A retry may be in flight.
    assert reasons(platform.api("POST", "/clock", {"set": z(platform.now - timedelta(days=1))})) == ["clock_backwards"]


def test_a_dispatch_that_outlasts_every_term_is_still_reported(ready, provider):
    ready.run()
    provider.behaviour["Instruction"] = lambda _, it: it.reply(500)
    skip_to(ready.platform, at("01:00", 3))
    assert [column(each, "generation") for each in feed(ready.platform, "NONBM", subject="2026-01-17/1")] == [[5]]


def test_the_stamp_that_closes_a_day_corrects_absvd(unit):
    platform = unit.platform
    ok(put_pairs(unit, PAIR))
    unit.declare(*(window(span, 10, 100) for span in OPTIONAL))
    skip_to(platform, at("04:00", 1))
    run_between(unit, at("04:40", 1), at("04:58", 1))
    skip_to(platform, at("06:00", 3))
    file_day(unit, lambda _: 3)
    file_day(unit, lambda _: 9, DAY + timedelta(days=1))
    platform.wait()
    assert [column(each, "deliveredVolume") for each in feed(platform, "ABSVD")] == [[0], [0.1]]


def test_numbers_commit_in_order_so_that_a_cursor_passes_none(platform):
    def draft(subject):
        return publications.ReportDraft(
            dataset="NONBM", recipient="BMRA", stage="x", subject=subject, due=at("07:00"), rows="[]"
        )

    with ThreadPoolExecutor(1) as pool:
        with platform.database.write() as tx:
            publications.publish(tx, [draft("slow")])
            quick = pool.submit(platform.database.commit, publications.publish, [draft("quick")])
            assert wait([quick], timeout=0.3).done == set()
        quick.result()
    assert [each["subject"] for each in feed(platform, "NONBM")] == ["slow", "quick"]
