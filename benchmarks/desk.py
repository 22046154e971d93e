"""The desk in a real browser, with 2,000 units and with a tenth of that.

Each figure is the median of several rounds, in seconds. It fails if one with 2,000 units is a second or more.
"""

import json
import os
import random
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from serving import server

from asdp import app
from asdp.core.auth import users
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Role
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.settings import Settings
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import CallbackUrls, Contract, Dynamics
from asdp.stor.rules.messages import RealtimeMetering, ServiceType
from asdp.stor.rules.offer import Declaration

SIZES = (200, 2000)
ROUNDS = 7
NOW = datetime(2026, 1, 14, 7, tzinfo=UTC)
PASSWORD = "benchmark"
ONCE_PAINTED = """(selector) => new Promise((done) => {
  const painted = () => requestAnimationFrame(() => setTimeout(done));
  const look = () => (document.querySelector(selector) ? painted() : setTimeout(look, 5));
  look();
})"""


def fill(database: Database, secret_key: SecretKey, size: int) -> int:
    """Every unit can be dispatched. Gives their MW."""
    chance, window = random.Random(size), Calendar().window_at(NOW)
    listed = [
        Contract(
            id=f"C{number}",
            provider="bench",
            service_type=ServiceType.STOR_OPT,
            start_date=date(2026, 1, 14),
            end_date=date(2026, 1, 14),
            prequalified_mw=Decimal(chance.randint(3, 60)),
            dynamics=Dynamics(**dict.fromkeys(Dynamics.__annotations__, Decimal(10))),
            telephone="none",
            urls=CallbackUrls(**dict.fromkeys(CallbackUrls.__annotations__, "")),
        )
        for number in range(size)
    ]
    installation.set_clock(database, NOW, speed=0)
    credentials = contract_service.ProviderCredentials.hash_and_encrypt(
        secret_key, login=Login("bench", PASSWORD), callback=Login("bench", PASSWORD)
    )
    with database.write() as tx:
        users.create(tx, "bench", Role.OPERATOR, users.validate_and_hash(PASSWORD), party=None, actor="bench")
        contract_service.put_provider(tx, "bench", credentials, actor="bench")
        contract_service.save_contracts(tx, listed, {}, actor="bench")
        for each in listed:
            offer = {"mw": each.prequalified_mw, "price": Decimal(chance.randint(5000, 60000)) / 100}
            availability_repository.add_declarations(
                tx, each.id, [Declaration(window_start=window.start, window_end=window.end, received=NOW, **offer)]
            )
    meter_all(database, 0)
    return sum(int(each.prequalified_mw) for each in listed)


def meter_all(database: Database, kw: int) -> None:
    values = {"service_type": ServiceType.STOR_OPT, "stamp": NOW, "time": NOW, "mw": Decimal(kw) / 1000}
    with database.write() as tx:
        sent = (RealtimeMetering(contract_id=each.id, **values) for each in contract_repository.list_contracts(tx))
        metering_service.receive_readings(tx, [InboundMessage(reading, "bench", NOW, str) for reading in sent])


def seconds(page: Page, act: Callable[[], object], shows: str) -> float:
    began = time.perf_counter()
    act()
    page.evaluate(ONCE_PAINTED, shows)
    return time.perf_counter() - began


def one_round(page: Page, url: str, database: Database, *, total_mw: int, number: int) -> dict[str, float]:
    def proposal(mw: int) -> float:
        page.fill("[name=mw]", str(mw))
        taken = seconds(page, lambda: page.keyboard.press("Enter"), "dialog[open] polyline")
        page.keyboard.press("Escape")
        return taken

    def update(commit: Callable[[], object], shows: str) -> float:
        """From the commit, which comes at a different point in the feed's rhythm in each round."""
        time.sleep(1 + number / ROUNDS / 2)
        commit()
        return seconds(page, lambda: None, shows)

    hold = partial(database.commit, dispatch_service.hold, f"C{number}", actor="bench", note="")
    meter = partial(meter_all, database, number + 1)
    page.goto("about:blank")
    live = seconds(page, lambda: page.goto(url, wait_until="commit"), "[data-live=true]")
    return {
        "desk_shown_and_live": live,
        "then_rows_off_screen": seconds(page, lambda: None, "#units tr:last-child td"),
        "proposal_for_200_mw": proposal(200),
        "proposal_for_half_the_fleet": proposal(total_mw // 2),
        "one_change_shown": update(hold, f"tr.unavailable[data-unit=C{number}]"),
        "a_reading_from_every_unit_shown": update(meter, f"#units tr:last-child [data-output='0.00{number + 1}']"),
    }


def measure(page: Page, size: int) -> dict[str, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        app.open_platform_database(Settings.scratch(Path(folder)), sandbox=True) as store,
    ):
        total_mw, os.environ["ASDP_DATA_DIR"] = fill(*store, size), folder
        with server("asdp", "serve", "--sandbox") as port:
            page.goto(url := f"http://127.0.0.1:{port}/console/")
            page.fill("[name=name]", "bench")
            page.fill("[name=password]", PASSWORD)
            page.click("button")
            page.wait_for_selector("[data-live=true]")
            rounds = [one_round(page, url, store[0], total_mw=total_mw, number=number) for number in range(ROUNDS)]
            if page.locator("#units tr").count() != size:
                sys.exit("the desk does not have every unit")
    return {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}


def main() -> None:
    os.environ.pop("ASDP_DATABASE_URL", None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"))
        small, large = (measure(browser.new_page(viewport={"width": 1920, "height": 1080}), size) for size in SIZES)
    figures = {
        name: dict(
            zip(
                (*map(str, SIZES), "ratio"),
                (round(it, 2) for it in (small[name], taken, taken / small[name])),
                strict=True,
            )
        )
        for name, taken in large.items()
    }
    print(json.dumps(figures, indent=2))
    if max(large.values()) >= 1:
        sys.exit("the desk took a second or more")


if __name__ == "__main__":
    main()
