"""The forms of the Insights API's requests and replies."""

import csv
from decimal import Decimal

import pytest

from asdp.insights.replies import whole
from asdp.time.days import SettlementDay
from asdp.time.span import HOUR
from tests.support.bm import BmUnit
from tests.support.insights import call, rows
from tests.support.platform import ok
from tests.support.xml import DAY, at, z

PERIOD_21 = {"settlementDate": DAY, "settlementPeriod": 21}


@pytest.fixture
def market(platform):
    """Its clock is at 10:10, so periods 20 to 23 have been published."""
    platform.put_clock_at(at("08:10"))
    BmUnit(platform, "GAS-1", elexon_id="T_GAS-1").prepare(100)
    BmUnit(platform, "GAS-11").prepare(-7)
    platform.go_to(at("10:10"))
    return platform


def test_a_reply_has_an_envelope_a_stream_has_none_and_csv_has_the_same_rows(market):
    first = {
        "dataset": "PN",
        "settlementDate": "2026-01-14",
        "settlementPeriod": 21,
        "timeFrom": "2026-01-14T10:00:00Z",
        "timeTo": "2026-01-14T10:30:00Z",
        "levelFrom": 100,
        "levelTo": 100,
        "nationalGridBmUnit": "GAS-1",
        "bmUnit": "T_GAS-1",
    }
    both = [first, first | {"levelFrom": -7, "levelTo": -7, "nationalGridBmUnit": "GAS-11", "bmUnit": "GAS-11"}]
    assert ok(call(market, "datasets/PN", **PERIOD_21, APIKey="x", unheard="of")) == {"data": both}
    assert ok(call(market, "datasets/PN/stream", start=z(at("10:10")), end=z(at("10:29")))) == both
    in_any_case = market.request("GET", f"/BMRS/Api/v1/DataSets/pn/?SETTLEMENTDATE={DAY}&settlementperiod=21")
    assert ok(in_any_case) == {"data": both}
    for asking in ({"format": "CSV"}, {"headers": {"Accept": "text/csv"}}):
        reply = call(market, "datasets/PN", **PERIOD_21, **asking)
        assert reply.headers["Content-Type"] == "text/csv; charset=utf-8"
        assert list(csv.DictReader(reply.text.splitlines())) == [{k: str(v) for k, v in it.items()} for it in both]
    assert call(market, "datasets/QPN", **PERIOD_21, format="csv").text == ",".join(first) + "\n"


def test_units_are_chosen_by_elexon_id_or_by_name(market):
    def chosen(*names):
        return rows(market, "PN", "bmUnit", **PERIOD_21, bmUnit=names)

    assert chosen("T_GAS-1") == chosen("gas-1") == chosen("GAS-1", "T_GAS-1") == ["T_GAS-1"]
    assert chosen("GAS-11", "T_GAS-1") == chosen("") == ["T_GAS-1", "GAS-11"]
    assert chosen("GAS") == chosen('"') == []
    assert chosen("GAS-11", *(f"T_NONE-{number}" for number in range(200))) == ["GAS-11"]
    BmUnit(market, "GAS-11", elexon_id="E_GAS-11")
    assert chosen("E_GAS-11") == ["E_GAS-11"]


def test_times_are_read_as_clients_write_them_and_both_ends_are_included(market):
    def periods(query):
        found = ok(market.request("GET", f"/bmrs/api/v1/datasets/BOD?bmUnit=GAS-1&{query}"))["data"]
        return sorted({row["settlementPeriod"] for row in found})

    forms = ("T10:00Z", "T10:00:00Z", "T10:00:00.000Z", "T10:00:00%2B00:00", "T11:00+01:00", " 10:00", "T10:00:00")
    assert [periods(f"from={DAY}{form}&to={DAY}T10:30Z") for form in forms] == [[21, 22]] * len(forms)
    assert periods(f"from={DAY}T10:00:01Z&to={DAY}T10:59Z") == [22]
    assert periods(f"from={DAY}&to=2026-01-15") == [20, 21, 22, 23]
    assert periods(f"from={DAY}&to={DAY}") == []
    assert periods(f"from={DAY}T23:00Z&settlementPeriodFrom=22&to={DAY}&settlementPeriodTo=50") == [22, 23]
    assert periods(f"from={DAY}T10:00Z&to={DAY}&settlementPeriodTo=21") == [21]


@pytest.mark.parametrize(("date", "count"), [((2026, 3, 29), 46), ((2026, 10, 25), 50)])
def test_a_day_on_which_the_clocks_change_has_all_its_periods_and_no_others(platform, date, count):
    day = SettlementDay(type(DAY)(*date))
    platform.put_clock_at(day.start - 3 * HOUR)
    BmUnit(platform).give(pn=[(day.start - HOUR, 5, day.end + HOUR, 5)])
    platform.go_to(day.end)
    whole_day = {"start": day, "end": day, "settlementPeriodFrom": 1, "settlementPeriodTo": 50}
    assert rows(platform, "PN/stream", "settlementPeriod", **whole_day) == list(range(1, count + 1))
    assert rows(platform, "PN", "timeTo", settlementDate=day, settlementPeriod=count) == [z(day.end)]


def test_an_error_names_its_cause(platform):
    errors = {
        "datasets/PN?settlementPeriod=1": "settlementDate is required",
        "datasets/PN?settlementDate=14/01/2026": "settlementDate is '14/01/2026': it is not a time such as",
        "datasets/PN?settlementDate=2026-02-30": "day is out of range",
        "datasets/PN?settlementDate=0001-01-01": "its year is outside",
        f"datasets/PN?settlementDate={DAY}&settlementPeriod=49": "2026-01-14 has only 48 periods",
        f"datasets/PN?settlementDate={DAY}&settlementPeriod=²": "a whole number from 1 to 50",
        f"datasets/PN?settlementDate={DAY}&settlementPeriod=1&settlementPeriod=2": "can have only one value",
        f"datasets/BOD?from={DAY}": "to is required",
        f"datasets/BOD?from={DAY}&to=2026-01-13": "to is before from",
        f"datasets/BOD/stream?from={DAY}&to=2026-02-15": "at most 31 days apart",
        "datasets/INDO?publishDateTimeFrom=2025-01-01": "publishDateTimeTo (by default, now) can be at most 31 days",
        f"datasets/FUELHH?settlementDateFrom={DAY}&publishDateTimeTo={DAY}": "and not both",
        "datasets/INDO?format=xml": "format is 'xml': it must be json or csv",
    }
    for path, cause in errors.items():
        reply = call(platform, path)
        assert (reply.status_code, cause in reply.json()["detail"]) == (400, True), (path, reply.text)
    assert rows(platform, "BOD", start=DAY, end="2026-02-14") == []
    for path, cause in {"datasets/ABSVD": "there is no dataset 'ABSVD'; there are BOALF, BOD", "x": "no route"}.items():
        reply = call(platform, path)
        assert (reply.status_code, cause in reply.json()["detail"]) == (404, True)
    assert platform.request("POST", "/bmrs/api/v1/datasets/PN").status_code == 405


def test_a_half_is_rounded_away_from_zero():
    assert [whole(Decimal(text)) for text in ("0.5", "2.5", "-2.5", "2.499", "-0.4")] == [1, 3, -3, 2, 0]
