"""Two clients that were written for Elexon's own service read the demo, unmodified.

What they read is compared with what the platform's own API says. Each client has Elexon's address as its default, so
the tests fail on any attempt to look up or reach another address than the demo's.
"""

import socket
from datetime import date, datetime
from urllib.parse import urlsplit

import pytest
from elexon_bmrs import BMRSClient
from uk_energy.elexon import ElexonClient

from asdp import app
from asdp.core.db import installation
from asdp.core.settings import Settings
from tests.support.demo import demo
from tests.support.platform import ok
from tests.support.xml import at, z

pytestmark = pytest.mark.slow

DAY = date(2060, 7, 14)
PERIOD, START, END = 1, at("00:00", day=DAY), at("00:30", day=DAY)
WIND, GAS = "DEMO-WIND", "DEMO-CCGT"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """The demo, once a summer day's first period is settled. In that period, wind was turned down and gas up."""
    folder = tmp_path_factory.mktemp("demo")
    with app.open_platform_database(Settings.scratch(folder / "kept"), sandbox=True) as (database, _):
        installation.set_clock(database, at("23:50", -1, day=DAY), speed=0)
    with demo(folder, ASDP_DATA_DIR=str(folder / "kept")) as platform:
        platform.go_to(at("00:01", day=DAY), speed=0)
        for unit, body in ((WIND, {"target_mw": 5, "so_flag": True}), (GAS, {"target_mw": 330})):
            issued = ok(platform.api("POST", f"/bm/units/{unit}/acceptances", body | {"minutes": 20}))
            ok(platform.api("POST", f"/bm/units/{unit}/acceptances/{issued['number']}/confirm", {"note": "by phone"}))
        platform.go_to(at("00:50", day=DAY), speed=0)
        platform.wait()
        yield platform


def allow_only(monkeypatch, url):
    """Refuse every look-up and connection but those for a URL's address. Return the list of those refused."""
    allowed, refused = (urlsplit(url).hostname, urlsplit(url).port), []

    def guard(owner, name, address_of):
        def guarded(*arguments, **options):
            if (address := address_of(arguments)) != allowed:
                refused.append(address)
                pytest.fail(f"a client tried to reach {address}")  # No `except Exception` hides this.
            return real(*arguments, **options)

        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, guarded)

    guard(socket, "getaddrinfo", lambda arguments: arguments[:2])
    guard(socket.socket, "connect", lambda arguments: arguments[1][:2])
    monkeypatch.setenv("no_proxy", "*")
    return refused


@pytest.fixture
def base_url(running, monkeypatch):
    refused = allow_only(monkeypatch, running.url)
    yield f"{running.url}/bmrs/api/v1"
    assert not refused


@pytest.fixture(scope="module")
def own(running):
    """What the platform's own API says."""
    return Own(running)


class Own:
    def __init__(self, platform):
        self.ids = {unit: platform.get(f"/bm/units/{unit}")["elexon_id"] for unit in (WIND, GAS)}
        rows = platform.get(f"/bm/units/{WIND}/pn?from={z(START)}&to={z(END)}")
        self.pn = [(datetime.fromisoformat(row["timeFrom"]), row["levelFrom"], row["levelTo"]) for row in rows]
        period = platform.get(f"/bm/prices/{DAY}/{PERIOD}")
        self.price = period["price"]["price"], period["price"]["net_imbalance_volume"]
        [self.bid] = [it for it in period["details"]["volumes"] if it["unit"] == WIND and it["bid_mwh"]]
        points = platform.get(f"/bm/units/{WIND}/acceptances/{self.bid['acceptance']}")["points"]
        self.points = [(datetime.fromisoformat(point["time"]), point["level"]) for point in points]
        assert self.pn
        assert self.bid["bid_mwh"] < 0 < self.bid["bid_cashflow"]
        assert all(self.price)


def test_uk_energy_reads_pns_acceptances_cashflows_and_prices(base_url, own):
    wind, moment = [own.ids[WIND]], datetime.fromisoformat
    with ElexonClient(base_url=base_url) as client:
        for rows in (
            client.datasets_pn(DAY, PERIOD, bm_unit=wind),
            client.datasets_pn_stream(START, START, bm_unit=wind),
            client.balancing_physical("PN", DAY, PERIOD, bm_unit=wind),
        ):
            assert [(moment(row["timeFrom"]), row["levelFrom"], row["levelTo"]) for row in rows] == own.pn
        for rows in (
            client.datasets_boalf(START, END, bm_unit=wind),
            client.balancing_acceptances(DAY, PERIOD, bm_unit=wind),
        ):
            assert [(moment(row["timeFrom"]), row["levelFrom"]) for row in rows] == own.points[:-1]
        [cashflow] = client.balancing_cashflows("bid", DAY, settlement_period=PERIOD, bm_unit=wind)
        assert cashflow["totalCashflow"] == cashflow["bidOfferPairCashflows"]["negative1"] == own.bid["bid_cashflow"]
        [price] = client.balancing_system_prices(DAY, PERIOD)
        assert (price["systemBuyPrice"], price["netImbalanceVolume"]) == own.price
        assert client.balancing_system_prices(DAY) == [price]


def test_uk_energy_reports_the_wind_that_was_curtailed(base_url, own):
    only = {"settlement_period_from": PERIOD, "settlement_period_to": PERIOD}
    with ElexonClient(base_url=base_url) as client:
        [unit] = client.curtailment_for_day(DAY, **only)["units"]
        wasted = client.curtailment_wasted_wind(DAY, **only)["total"]
    assert (unit["bmUnit"], unit["fuelType"], unit["capacityMw"]) == (own.ids[WIND], "WIND", 180)
    assert unit["curtailedMwh"] == unit["soFlaggedMwh"] == wasted["curtailedMwh"] == -own.bid["bid_mwh"]
    assert unit["cashflowGbp"] == own.bid["bid_cashflow"]
    assert wasted["turnUpCostGbp"] > 0


def test_elexon_bmrs_reads_pns_acceptances_cashflows_and_prices(base_url, own):
    """A reply that its models refuse comes back as a plain dict, which would have none of these attributes."""
    wind, day = [own.ids[WIND]], str(DAY)
    with BMRSClient(base_url=base_url) as client:
        for reply in (
            client.get_datasets_pn(settlementDate=day, settlementPeriod=PERIOD, bmUnit=wind),
            client.get_balancing_physical_all(dataset="PN", settlementDate=day, settlementPeriod=PERIOD, bmUnit=wind),
        ):
            assert [(row.time_from, row.level_from, row.level_to) for row in reply.data] == own.pn
        for reply in (
            client.get_balancing_acceptances(bmUnit=wind[0], from_=z(START), to_=z(END)),
            client.get_balancing_acceptances_all(settlementDate=day, settlementPeriod=PERIOD, bmUnit=wind),
        ):
            assert [(row.time_from, row.level_from) for row in reply.data] == own.points[:-1]
        cashflows = client.get_balancing_settlement_indicative_cashflows_all(bidOffer="bid", settlementDate=day)
        [cashflow] = [row for row in cashflows.data if row.bmu_id in wind]
        assert cashflow.total_cashflow == cashflow.bid_offer_pair_cashflows.negative1 == own.bid["bid_cashflow"]
        [price] = client.get_balancing_settlement_system_prices(settlementDate=day).data
        assert (price.system_buy_price, price.net_imbalance_volume) == own.price


def test_a_client_is_stopped_before_it_reaches_any_other_address(running, monkeypatch):
    refused = allow_only(monkeypatch, running.url)
    with socket.create_server(("127.0.0.1", 0)) as other:
        url = f"http://127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(pytest.fail.Exception), ElexonClient(base_url=url) as client:
            client.reference_bm_units()
        with pytest.raises(pytest.fail.Exception), BMRSClient(base_url=url) as client:
            client.get_reference_bmunits_all()
        assert refused == [other.getsockname()] * 2
