"""A market that is only listed in `app.MARKETS` has its routes, jobs, alarms, imports, extracts, reports and offers."""

from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import cache

import pytest
from fastapi import APIRouter
from sqlalchemy import false, literal, select

from asdp import app
from asdp.app import BM
from asdp.core.auth.permissions import Role
from asdp.core.files import export
from asdp.core.files.csv_reader import ImportReport
from asdp.core.files.extracts import Extract
from asdp.core.files.imports import CsvImport
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import alarms
from asdp.market import AlarmKind, Market, Markets
from asdp.merit_order.rules.batch import ChangeKind, Member, MemberStatus, MwChange
from asdp.merit_order.rules.knapsack import OfferCurve
from asdp.merit_order.rules.offers import Candidate, MeritOrderEntry, Offer, QuoteChange
from asdp.merit_order.sources import OfferSource
from asdp.reporting.sources import ReportSource
from asdp.reporting.timetable import BMRA, Dataset, ScheduledFlow, after_end
from asdp.runs.repository import MarketRuns, MarketSummary
from asdp.runs.sources import RunSource, RunTotals
from asdp.stor.market import STOR
from asdp.time.cycles import PERIODS
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.settling import settle
from tests.support.visitor import Dialog, Visitor, words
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


class Turbine(Candidate):
    def ramp(self):
        return [(0, 0), (float(self.minutes), float(self.mw))]


@dataclass
class TurbineOffer(Offer):
    terms: Turbine
    key = property(lambda self: self.terms.key)
    curve = property(lambda self: OfferCurve([(int(self.terms.mw), self.terms.price)], int(self.terms.mw)))

    def take(self, mw):
        return self.terms

    def within(self, minutes):
        return self

    def warnings(self, candidate):
        return ()

    def entries(self):
        terms = self.terms
        yield MeritOrderEntry(terms.price, *terms.key, terms.party, terms.mw, terms.mw, terms.minutes)


@dataclass
class TurbineRun(Member):
    terms: Turbine
    sent_at: datetime
    key = property(lambda self: self.terms.key)
    mw = waiting_mw = property(lambda self: self.terms.mw)
    status, confirmed_mw, in_progress = MemberStatus.WAITING, Decimal(0), True

    def changes(self):
        yield MwChange(self.sent_at, ChangeKind.INSTRUCTED, self.mw, self.terms.name)


class TidalOffers(OfferSource):
    """Two turbines of 20 MW. It gives no schemas, and the console has no rows for it."""

    market = "Tidal"

    def __init__(self):
        self.prices = {"BAY-1": Decimal("12.5"), "BAY-2": Decimal(30)}
        self.runs = []

    def terms(self, name):
        mw, price = Decimal(20), self.prices[name]
        terms = {"mw": mw, "price": price, "cost_gbp_per_hour": mw * price, "minutes": Decimal(2)}
        return Turbine(market=self.market, name=name, party="harbour", **terms)

    def list_offers(self, tx, need, *, excluding=(), by_hand=False):
        return [TurbineOffer(self.terms(name)) for name in self.prices if name not in excluding]

    def lock(self, tx, names):
        pass

    def requote(self, tx, need, quotes):
        pairs = [(self.terms(quote.name), quote) for quote in quotes]
        return [now if now.has_terms_of(seen) else QuoteChange(f"{now.name} has a new price") for now, seen in pairs]

    def instruct(self, tx, need, candidates, batch_id, *, actor, note):
        self.runs += [(batch_id, TurbineRun(terms, tx.now)) for terms in candidates]
        return [terms.name for terms in candidates]

    def follow(self, tx, needs):
        return [(batch_id, run) for batch_id, run in self.runs if batch_id in needs]

    def select_active_batches(self, since):
        return select(literal(0)).where(false())


def read_heights(tx, scope):
    return {"day": export.DATE, "height": export.COUNT}, iter([(scope.first, 4), (scope.last, 5)])


@dataclass(kw_only=True)
class TidalSummary(MarketSummary):
    gbp: Decimal


class TidalRuns(RunSource):
    runs = MarketRuns("tidal", "Tidal", TidalSummary)
    nothing_to_settle, changes_extract = "no tide came in", "heights"

    def has_anything(self, tx, scope):
        return True

    def require_final(self, tx, scope):
        pass

    def freeze(self, snapshot, database, scope, run_id):
        database.commit(self.runs.add_parts, run_id, scope.first, [("BAY-1", b"4")])
        return TidalSummary(compared_with=self.runs.earlier_runs(snapshot, None, scope.dates), gbp=Decimal("12.50"))

    def totals(self, summary):
        return RunTotals(48, 0, {"generation_gbp": summary.gbp})


TIDAL = Market(
    routers=[router],
    jobs=create_jobs,
    alarm_kinds={"low_tide": AlarmKind("The tide is low", "alarms")},
    csv_imports=[
        CsvImport(
            name="tides",
            role=Role.OPERATOR,
            read=lambda content: (content.decode().split(), []),
            plan=lambda tx, rows, notes, actor: (ImportReport(added=rows), None),
        )
    ],
    extracts={"heights": Extract(read_heights)},
    reports=TidalReports(),
    runs=TidalRuns(),
)


@pytest.fixture
def with_tidal(monkeypatch):
    offers = TidalOffers()
    monkeypatch.setattr(app, "MARKETS", Markets(STOR, BM, replace(TIDAL, offers=offers), recovery=app.MARKETS.recovery))
    monkeypatch.setattr(app, "_api_routes", cache(app._api_routes.__wrapped__))
    return offers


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


def test_a_listed_markets_money_is_in_runs(with_tidal, platform):
    day = at("12:00", -2).date()
    assert settle(platform, day, day)["total_gbp"] == 12.5
    printed = asdp(
        "settle", "--from", day, "--to", day, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    )
    assert {"Generation  £12.50", "Changes     none since run 1"} < set(printed.stdout.splitlines())
    assert platform.database.query(TidalRuns.runs.get_parts, 2, day) == {"BAY-1": b"4"}


def test_a_listed_markets_units_are_proposed_and_instructed(with_tidal, platform):
    merit_order = [(each["market"], each["name"], each["price"]) for each in platform.get("/merit-order")]
    assert merit_order == [("Tidal", "BAY-1", 12.5), ("Tidal", "BAY-2", 30)]

    proposal = ok(platform.api("POST", "/proposals", {"mw": 20}))
    assert proposal["tidal_units"] == [{"name": "BAY-1", "mw": 20, "price": 12.5}]
    assert [(note["market"], note["name"]) for note in proposal["left_out"]] == [("Tidal", "BAY-2")]

    body = {"mw": 20, "units": [], "tidal_units": proposal["tidal_units"]}
    batch = ok(platform.api("POST", "/batches", body))
    assert batch["tidal_units"] == [{"name": "BAY-1", "mw": 20, "standing": "waiting"}]
    assert (batch["waiting_mw"], batch["units"], batch["bm_units"]) == (20, [], [])
    assert platform.get("/batches") == [batch]


def test_a_listed_markets_units_have_rows_in_the_dialog_and_on_the_card(with_tidal, platform):
    operator = Visitor(platform, platform.add_user("operator"))
    dialog = Dialog(operator, operator.post("proposal", mw="20"))
    assert "BAY-1 Tidal 20 12.50 2 min BAY-2 Tidal 20 30.00 2 min" in dialog.text
    assert "Send 1 Tidal instruction" in dialog.text

    with_tidal.prices["BAY-1"] = Decimal(14)
    assert dialog.send() is None
    assert "BAY-1 has a new price" in dialog.text
    assert dialog.send() == "Tidal instruction sent to BAY-1: 20 MW."
    assert "BAY-1 Tidal 20 MW To confirm" in words(operator.get(""))


def test_a_listed_markets_extract_is_downloaded_and_takes_only_its_own_filters(with_tidal, platform, unit):
    address = "/extracts/heights?from=2026-01-01&to=2026-01-02"
    expected = ["day,height", "2026-01-01,4", "2026-01-02,5"]
    assert platform.api("GET", address).text.splitlines() == expected
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    by_command = asdp("extract", "heights", "--from", "2026-01-01", "--to", "2026-01-02", env=env)
    assert by_command.stdout.splitlines() == expected

    first = platform.api("GET", f"{address}&cursor=start")
    assert first.text.splitlines()[:2] == ["day,height,part,removed", "2026-01-01,4,2026-01-01,false"]
    assert platform.api("GET", f"{address}&cursor={first.headers['Extract-Cursor']}").text.count("\n") == 1

    assert "does not take the option run" in platform.api("GET", f"{address}&run=0").text
    provider = Visitor(platform, platform.add_user("provider", unit.login[0]))
    assert "not open to providers" in provider.get("settlement/extracts/heights/2026-01-01/2026-01-02").text


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"reports": STOR.reports}, "two markets have the progress_id 1"),
        ({"alarm_kinds": BM.alarm_kinds}, "two markets have the kind of alarm"),
        ({"csv_imports": BM.csv_imports}, "two markets have the import 'forecast'"),
        ({"offers": STOR.offers}, "two markets have the name 'STOR'"),
        ({"extracts": STOR.extracts}, "two markets have the extract 'volumes'"),
    ],
)
def test_a_market_that_would_lose_data_or_units_is_refused_at_the_start(change, why):
    with pytest.raises(ValueError, match=why):
        Markets(STOR, BM, replace(TIDAL, **change), recovery=())
