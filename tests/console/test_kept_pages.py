"""An open page is built again only after a commit or a deadline, and always equals one that is built afresh."""

import random
import re
from contextlib import ExitStack, closing, suppress
from datetime import timedelta

import pytest
from sqlalchemy import text

from asdp.bm.register.versions import UnitCache
from asdp.console import live_updates
from asdp.console.live_updates import Fragments, PageFeed
from asdp.console.pages import desk_bm, desk_stor
from asdp.core.clock import ClockSetting
from asdp.core.db import derived
from asdp.core.db.connect import open_database
from asdp.core.db.derived import DerivedCache
from asdp.core.errors import Problem
from asdp.stor.dispatch import service as dispatch_service
from asdp.time.span import MINUTE, SECOND, floor_to, just_after
from tests.support.bm import BmUnit
from tests.support.margin import forecast, require
from tests.support.platform import ok
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.visitor import Dialog, Visitor
from tests.support.xml import EVENING, at, window, z

PATHS = (
    "",
    "alarms",
    "availability",
    "bm/units",
    "bm/acceptances",
    "bm/margin",
    "bm/prices",
    "bm/prices/2026-01-14/15",
)


@pytest.fixture(autouse=True)
def _no_ageing(monkeypatch):
    """Otherwise the real minute's end would hide a fault, or cause a build that a test does not expect."""
    monkeypatch.setattr(derived, "MAX_AGE_S", 10**12)


class OpenPage:
    """A page's fragments, kept as the feed keeps them."""

    def __init__(self, visitor, database, cache, path):
        self.path, self.builds, self._database, self._cache, self._kept = path, 0, database, cache, None
        build = PageFeed.build

        def note_function(feed, tx, put):
            self._put = put
            return build(feed, tx, put)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(PageFeed, "build", note_function)
            ok(visitor.get(path))

    def _build(self, tx):
        self._put(tx, live := Fragments())
        return live.by_id, live.lists

    def refresh(self):
        """Return the last instant for which it claims to hold."""
        earlier, self._kept = self._kept, self._database.query(self._cache.run, self._build, self._kept)
        self.builds += self._kept is not earlier
        return self._kept.basis.span.end - timedelta.resolution

    def check(self):
        self.refresh()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(desk_stor, "_last_listed", {})
            patch.setattr(desk_bm, "_unit_acceptances", UnitCache(limit=0))
            assert self._kept.value == self._database.query(self._build), (self.path, self._database.clock.now())

    def check_minute(self, moment):
        """Check it at the first and the last instant of each time for which it is kept, in a minute."""
        clock = self._database.clock
        setting, now = clock.setting, floor_to(MINUTE, moment)
        end = now + MINUTE
        while now < end:
            clock.setting = ClockSetting(now, setting.set_at, 0, setting.turn)
            until = min(self.refresh(), end)
            clock.setting = ClockSetting(until, setting.set_at, 0, setting.turn)
            self.check()
            now = just_after(until) + 20 * SECOND * bool(self._kept.basis.moments)
        clock.setting = setting


@pytest.fixture
def operator(ready):
    return Visitor(ready.platform, ready.platform.add_user("operator"))


@pytest.fixture
def other_process(ready):
    with closing(open_database(ready.platform.settings)) as database:
        yield database


@pytest.fixture
def bm_unit(ready):
    unit = BmUnit(ready.platform).prepare(mel=300, nto=1, rure=rates(7), rdre=rates(7))
    forecast(ready.platform, at("07:00"), at("12:00"), 130)
    return unit


def test_kept_pages_equal_fresh_ones_through_commits_rollbacks_and_time(ready, operator, other_process, bm_unit):
    platform, chance, cache = ready.platform, random.Random(1), DerivedCache()
    units = [ready, Unit(platform, ready.provider, "U-2")]
    pages = [OpenPage(operator, platform.database, cache, path) for path in PATHS]

    def elsewhere(use_case, *, roll_back=False):
        with suppress(Problem), other_process.write() as tx:
            use_case(tx, chance.choice(units).id, actor="shell", note="")
            if roll_back:
                raise Problem("a dry run")

    def soon(most_s):
        return z(platform.now + chance.randint(1, most_s) * SECOND)

    def mel():
        return bm_unit.give(mel=[(at("07:00"), mw := chance.randint(110, 300), at("12:00"), mw)])

    steps = [
        lambda: chance.choice(units).meter(chance.randint(0, 12)),
        lambda: ready.command("dispatch"),
        lambda: ready.command("cease", kind="emergency", note="Test"),
        lambda: units[1].declare(window(EVENING, chance.randint(3, 9), 90)),
        lambda: units[1].edit(telephone=f"01632 96{chance.randint(1000, 9999)}"),
        lambda: elsewhere(dispatch_service.hold),
        lambda: elsewhere(dispatch_service.release),
        lambda: elsewhere(dispatch_service.hold, roll_back=True),
        lambda: bm_unit.instruct(target_mw=chance.randint(105, 150), minutes=5),
        lambda: bm_unit.answer(1, "confirm"),
        mel,
        lambda: require(platform, margin_mw=chance.randint(0, 300)),
        lambda: forecast(platform, at("07:00"), at("09:00"), chance.randint(50, 400)),
        lambda: platform.api("POST", "/bm/warnings", {"kind": "nrapm", "start": z(at("07:00")), "end": soon(90)}),
        lambda: platform.api("POST", "/alarms/1/acknowledge"),
        lambda: platform.wait(chance.randint(1, 200)),
        lambda: Dialog(operator, operator.post("proposal", mw="30", bm="true", bm_minutes="10")).send(),
    ]
    for step in chance.sample(steps, k=len(steps)) + chance.sample(steps, k=4):
        step()
        platform.wait(chance.randint(0, 9))  # This also waits for the outbox, which would commit during a check.
        for page in pages:
            page.check()
        chance.choice(pages[:1] * 2 + pages).check_minute(platform.now + chance.choice((0, 1, 2)) * MINUTE)


def test_each_deadline_of_a_stor_unit_shows_with_no_timer(ready, operator):
    platform = ready.platform
    failing = Unit(platform, ready.provider, "U-2")
    desk = OpenPage(operator, platform.database, DerivedCache(), "")

    def check(*minutes):
        platform.wait(0)
        for ahead in minutes:
            desk.check_minute(platform.now + ahead * MINUTE)

    failing.declare(window(EVENING, 5, 90))
    platform.go_to(EVENING[0] + 7 * SECOND)
    ok(ready.meter())
    ready.run()
    platform.wait(11)
    failing.dispatch()
    check(2, 5, 30)
    platform.wait(13)
    ok(ready.confirm(ready.cease("emergency")["DUI"], "STOP"))
    check(*range(2, 9))
    desk.check_minute(EVENING[1])


def test_each_deadline_of_the_bm_shows_with_no_timer(ready, operator, bm_unit):
    platform = ready.platform
    platform.wait(7)
    ok(bm_unit.instruct(target_mw=130, minutes=5))
    span = {"start": z(at("07:20") + 15 * SECOND), "end": z(at("07:21") + 25 * SECOND)}
    ok(platform.api("POST", "/bm/warnings", {"kind": "nrapm", "text": "Low"} | span))
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("08:00"))}))
    platform.wait(0)
    desk = OpenPage(operator, platform.database, DerivedCache(), "")
    for time in ("07:01", "07:02", "07:03", "07:05", "07:07", "07:20", "07:21", "07:30", "08:00"):
        desk.check_minute(at(time))


def test_a_page_is_not_built_again_until_a_table_that_it_read_is_written(ready, operator, other_process, bm_unit):
    platform, cache = ready.platform, DerivedCache()
    pages = [OpenPage(operator, platform.database, cache, path) for path in ("", "availability", "alarms")]

    def builds():
        for page in pages:
            page.refresh()
        return [page.builds for page in pages]

    platform.wait(1)
    assert builds() == [1, 1, 1]
    platform.wait(58)
    platform.new_token("viewer")
    assert builds() == [1, 1, 1]
    ok(ready.meter(1))
    assert builds()[:2] == [2, 1]
    other_process.commit(lambda tx: tx.execute(text("UPDATE contracts SET telephone = '1'")))
    assert builds()[:2] == [3, 2]


def test_the_feed_shows_another_process_and_the_clock_alone(ready, operator, other_process):
    events = operator.feed()

    def shows(words):
        return any(words in html for _ in range(80) for _, _, html in next(events)["fragments"])

    assert shows("Available")
    other_process.commit(dispatch_service.hold, ready.id, actor="shell", note="By hand")
    assert shows("Held: By hand")
    ready.platform.put_clock_at(at("07:02") - SECOND / 2, speed=1)
    assert shows("No heartbeat")


def test_a_page_that_has_just_loaded_does_not_go_back_to_what_its_other_viewers_see(ready, operator, monkeypatch):
    monkeypatch.setattr(live_updates, "_SHARE_OF_A_CORE", 1e-9)  # As on a busy node, where pages wait their turn.
    monkeypatch.setattr(live_updates, "_MAX_WAIT_S", 60)
    monkeypatch.setattr(live_updates, "_TICKET_LASTS_S", 60)
    other_viewer = operator.feed()
    next(other_viewer)
    ok(ready.command("hold", note="By hand"))
    page = operator.get("").text
    events = operator.feed("?ticket=" + re.search(r'data-ticket="(.+?)"', page)[1])
    assert "Held: By hand" in page
    assert [next(events)["fragments"] for _ in range(2)] == [[], []]


def test_a_commit_shows_although_a_later_writer_of_its_table_committed_first(ready, operator, other_process):
    """On PostgreSQL. SQLite has one writer at a time, so there the two commit in turn."""
    platform = ready.platform
    other = Unit(platform, ready.provider, "U-2")
    desk = OpenPage(operator, platform.database, DerivedCache(), "")
    with ExitStack() as first:
        dispatch_service.hold(tx := first.enter_context(other_process.write()), ready.id, actor="shell", note="First")
        tx.flush()
        if tx.is_sqlite:
            first.close()
        ok(other.command("hold", note="Second"))
        desk.check()
    desk.check()
    assert "Held: First" in operator.get("").text
