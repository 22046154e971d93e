"""A market that is only listed in `app.MARKETS` has its routes, jobs, alarms, imports and reports."""

from dataclasses import replace
from functools import cache

import pytest
from fastapi import APIRouter

from asdp import app
from asdp.bm.market import BM
from asdp.core.auth.permissions import Role
from asdp.core.files.csv_reader import ImportReport
from asdp.core.files.imports import CsvImport
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import alarms
from asdp.market import AlarmKind, Market, Markets
from asdp.reporting.sources import ReportSource
from asdp.reporting.timetable import BMRA, Dataset, ScheduledFlow, after_end
from asdp.stor.market import STOR
from asdp.stor.offers.service import StorOfferSource
from asdp.time.cycles import PERIODS
from tests.support.platform import ok
from tests.support.visitor import Visitor
from tests.support.xml import at, z

OPENS, LOW_TIDE = at("12:00", -1), at("12:20", -1)
router = APIRouter()


@router.get("/tides")
def list_tides() -> list[str]:
    return [z(LOW_TIDE)]


class TidalReports(ReportSource):
    market, progress_id = "Tidal", 3
    heights = Dataset("TIDES", "Tide heights", lambda tx, span: '[{"height":4}]')
    flows = (ScheduledFlow("T1", (heights,), BMRA, "final", PERIODS, after_end(5), after_end(15)),)

    def began(self, tx):
        return OPENS if tx.now >= OPENS else None


def create_jobs(database, markets):
    def check_tide(tx):
        if tx.now >= LOW_TIDE:
            key = alarms.AlarmKey(kind="low_tide", subject="BAY-1")
            alarms.raise_alarm(tx, key, "It is out", party="", severity=alarms.Severity.WARNING)

    yield Job(name="tides", run=lambda: database.commit(check_tide), next_due=lambda tx, after: LOW_TIDE)


TIDAL = Market(
    routers=[router],
    jobs=create_jobs,
    alarm_kinds={"low_tide": AlarmKind("The tide is low", "alarms")},
    csv_imports=[
        CsvImport(
            "tides",
            Role.OPERATOR,
            read=lambda content: (content.decode().split(), []),
            apply=lambda tx, rows, notes, actor: ImportReport(added=rows),
        )
    ],
    reports=TidalReports(),
)


@pytest.fixture
def with_tidal(monkeypatch):
    monkeypatch.setattr(app, "MARKETS", Markets(STOR, BM, TIDAL))
    monkeypatch.setattr(app, "_api_routes", cache(app._api_routes.__wrapped__))


def test_a_listed_market_needs_no_other_wiring(with_tidal, platform):
    assert platform.get("/tides") == [z(LOW_TIDE)]
    assert platform.request("GET", "/api/v1/tides").status_code == 401
    bearer = {"Authorization": f"Bearer {platform.token}", "Content-Type": "text/csv"}
    assert ok(platform.request("POST", "/api/v1/imports/tides", data="BAY-1", headers=bearer))["added"] == ["BAY-1"]

    platform.go_to(at("12:40", -1))
    assert [(each["kind"], each["raised_at"]) for each in platform.get("/alarms")] == [("low_tide", z(LOW_TIDE))]
    assert "The tide is low" in Visitor(platform, platform.add_user("operator")).get("alarms").text
    published = [(each["published"], each["rows"]) for each in platform.get("/publications?dataset=TIDES")]
    assert published == [(z(at(time, -1)), [{"height": 4}]) for time in ("12:05", "12:35")]


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"reports": STOR.reports}, "two markets have the progress_id 1"),
        ({"alarm_kinds": BM.alarm_kinds}, "two markets have the kind of alarm"),
        ({"csv_imports": BM.csv_imports}, "two markets have the import 'forecast'"),
        ({"offers": STOR.offers}, "two markets have the name 'STOR'"),
        ({"offers": type("Offers", (StorOfferSource,), {"market": "Tidal"})()}, "cannot show offers of Tidal"),
    ],
)
def test_a_market_that_would_lose_data_or_units_is_refused_at_the_start(change, why):
    with pytest.raises(ValueError, match=why):
        Markets(STOR, BM, replace(TIDAL, **change))
