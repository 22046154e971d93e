"""Notices go by way of the outbox, to real receivers."""

import gzip
import re
from contextlib import ExitStack, closing
from datetime import timedelta
from unittest import mock

import pytest
from pydantic import HttpUrl, SecretStr
from structlog.testing import capture_logs

from asdp import app
from asdp.core.alarm_notices import repository, sender
from asdp.core.alarm_notices.addresses import parse_addresses
from asdp.core.alarm_notices.wording import Wording
from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import restores
from asdp.core.backup import service as backup_service
from asdp.core.clock import real_now
from asdp.core.db.connect import open_database
from asdp.core.errors import Invalid
from asdp.core.monitoring import alarms
from asdp.core.outbox import repository as outbox_repository
from asdp.core.settings import Settings
from tests.core.alarm_notices.test_changes import key, open_alarm
from tests.support.platform import InProcess, ok
from tests.support.provider import soon
from tests.support.receivers import SECRET, Webhook

WORDING = Wording(kind_of=app.MARKETS.alarm_kind, console_url=None, sandbox=False)


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    for name, seconds in (("POLL_S", 0.03), ("_GATHER_S", 0.01), ("FIRST_RETRY_S", 0.02)):
        monkeypatch.setattr(sender, name, seconds)


def addresses(*urls):
    return parse_addresses(Settings(alarm_urls=" ".join(urls)))


def with_urls(settings, *urls, **more):
    return settings.model_copy(update={"alarm_urls": SecretStr(" ".join(urls)), **more})


@pytest.fixture
def database(settings, migrated):
    with closing(open_database(settings)) as opened:
        yield opened


@pytest.fixture
def sending(database):
    """Returns a block in which one node sends to some URLs."""
    return lambda *urls: sender.sending_notices(database, SecretKey("k"), addresses(*urls), WORDING)


def waiting(database):
    return database.query(outbox_repository.alarm_backlog)[0]


def change_all(database, table, **values):
    database.commit(lambda tx: tx.execute(table.update().values(values)))


def test_a_refused_cease_is_sent_while_another_receiver_hangs_and_holds_up_nothing(ready, webhook, tmp_path):
    platform = ready.platform
    with Webhook() as hanging:
        hanging.answering.clear()
        platform.stop()
        public_url = HttpUrl("https://asdp.example/gb/")
        platform.settings = with_urls(platform.settings, f"warning={hanging.url}", webhook.url, public_url=public_url)
        platform.start()
        ok(ready.meter())
        platform.database.commit(open_alarm, "U-9", "warning")
        soon(lambda: hanging.got)
        dui = ready.run()
        ready.cease("emergency")
        ok(ready.confirm(ready.instructions[-1][1], "STOP", "REJECTED"))
        soon(lambda: webhook.got)
        platform.wait(1)
        assert 'asdp_outbox_messages{kind="instruction"} 0.0' in platform.request("GET", "/metrics").text
        platform.stop()
        assert len(hanging.got) == 1
    assert (webhook.titles, webhook.got[0]["type"]) == (["Sandbox: Critical: U-1: Cease refused"], "failure")
    assert re.search(rf"U-1 \(acme\).*{dui} was rejected.* https://asdp.example/gb/console/units/U-1$", webhook.text)
    backup_service.back_up(platform.settings, tmp_path / "backup")
    stored = gzip.decompress((tmp_path / "backup").read_bytes()).decode()
    assert ("alarm address" in stored, SECRET in stored, hanging.host in stored) == (True, False, False)


def test_an_address_hears_of_every_alarm_after_a_reset(platform, webhook):
    with sender.sending_notices(platform.database, SecretKey("k"), addresses(webhook.url), WORDING):
        ok(platform.api("POST", "/sandbox/reset"))
        with platform.database.write() as tx:
            open_alarm(tx, "U-1")
            alarms.clear_alarm(tx, key("U-1"))
        soon(lambda: webhook.titles == ["Critical: U-1: Heartbeat lost, and 1 more"])


def test_a_bad_address_stops_the_platform_before_it_makes_a_store(settings):
    with pytest.raises(Invalid, match="address 1"):
        InProcess(with_urls(settings, "nonsense"))
    assert not settings.data_dir.exists()


def test_each_address_gets_its_severities_and_the_end_of_what_it_was_told(database, sending, webhook):
    steps = [
        lambda tx: open_alarm(tx, "A", "warning"),
        lambda tx: alarms.reword(tx, key("A"), "", "", severity="critical"),
        lambda tx: alarms.reword(tx, key("A"), "", "", severity="warning"),
        lambda tx: alarms.clear_alarm(tx, key("A")),
        lambda tx: open_alarm(tx, "B"),
        lambda tx: alarms.clear_alarm(tx, key("B")),
    ]
    with Webhook() as everything, sending(webhook.url, f"warning={everything.url}"):
        for count, step in enumerate(steps, 1):
            database.commit(step)
            soon(lambda count=count: len(everything.got) == count)
        soon(lambda: "Closed" in webhook.text)
    told = ["Warning: A", "Now critical: A", "Now warning: A", "Closed: A", "Critical: B", "Closed: B"]
    assert everything.titles == [f"{each}: Heartbeat lost" for each in told]
    assert re.findall(r"^[\w ]+: [AB]", webhook.text, re.MULTILINE) == [*told[1:3], *told[4:]]


def test_a_flood_is_grouped_and_warnings_hold_back_no_critical_alarm(database, sending, webhook, monkeypatch):
    for name in ("CRITICAL", "ROUTINE"):
        monkeypatch.setattr(sender, name, sender.Allowance(2, timedelta(hours=1)))
    with sending(f"warning={webhook.url}"):
        for severity in ("warning", "critical"):
            before = len(webhook.got)
            for number in range(30):
                database.commit(open_alarm, f"{severity}-{number}", severity)
                soon(lambda number=number, before=before: len(webhook.got) >= before + min(number + 1, 2))
        assert len(webhook.got) == 4
        assert webhook.titles[2] == "Critical: critical-0: Heartbeat lost, and 28 more"
        change_all(database, repository.table, critical_rested_at=real_now())
        soon(lambda: len(webhook.got) == 5)
    assert len(set(re.findall(r"(?:warning|critical)-\d+", webhook.text))) == 60


def test_a_failure_is_logged_without_the_url_and_retried_and_blocks_no_later_notice(database, sending, webhook):
    webhook.status = lambda body: 400 if "U-1" in body["title"] else 200
    with capture_logs() as log, sending(webhook.url):
        database.commit(open_alarm, "U-1")
        soon(lambda: len(webhook.refused) > 1)
        database.commit(open_alarm, "U-2")
        soon(lambda: webhook.got)
        webhook.status = lambda body: 200
        soon(lambda: not waiting(database))
    assert webhook.titles == ["Critical: U-2: Heartbeat lost", "Critical: U-1: Heartbeat lost"]
    failure = next(each for each in log if each["event"] == "an alarm notice was not delivered")
    assert (failure["address"], failure["service"], failure["why"]) == (1, "JSON", "it answered 400")
    assert SECRET not in str(log)


def test_a_notice_that_was_being_sent_and_an_alarm_raised_meanwhile_go_after_a_restart(database, sending, webhook):
    webhook.answering.clear()
    with sending(webhook.url):
        database.commit(open_alarm, "U-1")
        soon(lambda: webhook.got)
    database.commit(open_alarm, "U-2")
    webhook.answering.set()
    change_all(database, outbox_repository.table, lease_until=real_now())
    with sending(webhook.url):
        soon(lambda: not waiting(database))
    assert [title.split(": ")[1] for title in webhook.titles] == ["U-1", "U-1", "U-2"]


def test_of_three_nodes_only_one_sends_each_alarm(database, sending, webhook):
    with ExitStack() as nodes:
        for _ in range(3):
            nodes.enter_context(sending(webhook.url))
        for number in range(4):
            database.commit(open_alarm, f"U-{number}")
            soon(lambda number=number: f"U-{number}" in webhook.text and not waiting(database))
    assert len(webhook.got) == 4


def test_a_removed_address_loses_its_notices_and_a_new_one_is_told_what_is_open(database, sending, webhook):
    webhook.status = lambda body: 503
    with sending(webhook.url):
        database.commit(open_alarm, "closed")
        soon(lambda: webhook.refused)
    database.commit(alarms.clear_alarm, key("closed"))
    database.commit(open_alarm, "open")
    with capture_logs() as log, Webhook() as new, sending(new.url):
        soon(lambda: not waiting(database))
    assert (new.titles, log[0]["notices_dropped"]) == (["Critical: open: Heartbeat lost"], 1)


def test_a_restored_store_sends_nothing_until_it_is_resumed(database, sending, webhook):
    database.commit(open_alarm, "U-1")
    database.commit(restores.pause, backup_made_at=real_now(), lost_from=real_now(), numbers_used={})
    with mock.patch.object(restores, "is_paused", wraps=restores.is_paused) as asked, sending(webhook.url):
        soon(lambda: asked.call_count > 2)
        assert (waiting(database), webhook.got) == (1, [])
        database.commit(restores.resume)
        soon(lambda: webhook.got)
