"""Each alarm's opening and closing is logged, and can be followed."""

import json
from contextlib import closing, suppress

import pytest
from structlog.testing import capture_logs

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.db.connect import open_database
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.core.outbox import repository as outbox_repository
from tests.support.commands import Forked, asdp, environment
from tests.support.platform import ok
from tests.support.provider import soon


def key(subject, kind="heartbeat_lost"):
    return AlarmKey(kind=kind, subject=subject)


def open_alarm(tx, subject, severity="critical", message="No reading.", party="acme", kind="heartbeat_lost", **more):
    alarms.raise_alarm(tx, key(subject, kind), message, party=party, severity=Severity(severity), **more)


class Follower:
    def __init__(self, platform, token=None):
        self.platform, self.token, self.cursor = platform, token, None

    def poll(self):
        query = f"?after={self.cursor}" if self.cursor else ""
        page = ok(self.platform.api("GET", f"/alarms/changes{query}", token=self.token))
        self.cursor = page["cursor"]
        return [f"{each['contract_id']} {each['change']}" for each in page["changes"]]


def test_each_change_is_logged_once_and_only_after_its_commit(platform):
    commit = platform.database.commit
    with capture_logs() as log:
        with platform.database.write() as tx:
            open_alarm(tx, "A", "warning")
            with suppress(ValueError), tx.nested():
                open_alarm(tx, "undone")
                raise ValueError
            tx.flush()
            assert log == []
        with suppress(ValueError), platform.database.write() as tx:
            open_alarm(tx, "rolled back")
            tx.flush()
            raise ValueError
        commit(open_alarm, "A", "warning", "Still no reading.")
        commit(alarms.reword, key("A"), "Still", "Dispatched, and", severity=Severity.CRITICAL)
        commit(open_alarm, "A", "warning")
        commit(open_alarm, "A", "critical")
        commit(alarms.acknowledge, platform.get("/alarms")[0]["id"], actor="x")
        commit(alarms.clear_alarm, key("A"))
        commit(alarms.clear_alarm, key("A"))
        commit(open_alarm, "B", closes_when_acknowledged=True)
        (event,) = platform.get("/alarms")
        for _ in range(2):
            ok(platform.api("POST", f"/alarms/{event['id']}/acknowledge"))
    assert [(each["subject"], each["event"], each["severity"], each["log_level"]) for each in log] == [
        ("A", "alarm opened", "warning", "warning"),
        ("A", "alarm upgraded", "critical", "error"),
        ("A", "alarm downgraded", "warning", "info"),
        ("A", "alarm closed", "warning", "info"),
        ("A", "alarm opened", "critical", "error"),
        ("A", "alarm closed", "critical", "info"),
        ("B", "alarm opened", "critical", "error"),
        ("B", "alarm closed", "critical", "info"),
    ]
    assert (log[-1]["alarm"], log[-1]["party"], log[-1]["message"]) == (event["id"], "acme", "No reading.")


def test_a_follower_begins_with_the_open_alarms_and_misses_none_between_polls(platform):
    commit, follower = platform.database.commit, Follower(platform)
    commit(open_alarm, "gone")
    commit(alarms.clear_alarm, key("gone"))
    commit(open_alarm, "A")
    assert (follower.poll(), follower.poll()) == (["A opened"], [])
    with platform.database.write() as tx:
        for number in range(300):
            open_alarm(tx, f"U-{number}")
            alarms.clear_alarm(tx, key(f"U-{number}"))
    assert follower.poll() + follower.poll() == [f"U-{n} {what}" for n in range(300) for what in ("opened", "closed")]
    assert platform.api("GET", "/alarms/changes?after=7").status_code == 422


def test_a_change_that_commits_after_a_later_one_is_not_missed_and_holds_up_no_writer(platform):
    if platform.database.is_sqlite:
        pytest.skip("SQLite has one writer")
    follower = Follower(platform)
    follower.poll()
    with platform.database.write() as slowest:
        with platform.database.write() as slow:
            for tx, subject in ((slow, "slow"), (slowest, "slowest")):
                open_alarm(tx, subject)
                tx.before_commit.pop()(tx)
            platform.database.commit(open_alarm, "quick")
            assert follower.poll() == []
        assert follower.poll() == ["slow opened", "quick opened"]
    assert follower.poll() == ["slowest opened"]


def test_a_follower_misses_nothing_after_a_reset(platform):
    follower = Follower(platform)
    platform.database.commit(open_alarm, "old")
    follower.poll()
    ok(platform.api("POST", "/sandbox/reset"))
    platform.database.commit(open_alarm, "new")
    platform.database.commit(open_alarm, "newer")
    assert follower.poll() == ["new opened", "newer opened"]


def test_a_provider_follows_its_own_and_its_cursor_shows_nothing_of_others(platform):
    commit = platform.database.commit
    follower = Follower(platform, commit(tokens.create, "acme", Role.PROVIDER, party="acme", actor="tests"))
    commit(open_alarm, "R-1", party="rival")
    assert (follower.poll(), follower.cursor) == ([], "0-0")
    commit(open_alarm, "U-1")
    assert follower.poll() == ["U-1 opened"]
    before = follower.cursor
    commit(alarms.clear_alarm, key("R-1"))
    commit(open_alarm, "an agent of the same name", kind="agent_locked")
    assert (follower.poll(), follower.cursor) == ([], before)


def test_the_command_follows_the_alarms_through_a_crash_of_the_platform(own_process, tmp_path):
    platform, said = own_process, tmp_path / "said"
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    printed = {flags: tmp_path / f"out{len(flags)}" for flags in ((), ("--json",))}
    commands = [
        Forked(["alarms", "--follow", *flags], env, stdout=out, stderr=said, append=True)
        for flags, out in printed.items()
    ]
    try:
        soon(lambda: said.read_text().count("No alarm is open") == 2)
        platform.kill()
        soon(lambda: said.read_text().count("is not answering") == 2)
        with closing(open_database(platform.settings)) as database:
            database.commit(open_alarm, "U-1", message="Two\nlines\x1b[2J")
            database.commit(alarms.clear_alarm, key("U-1"))
        platform._arguments += ("--port", platform.url.rpartition(":")[2])
        platform.start()
        soon(lambda: all(out.read_text().count("\n") == 2 for out in printed.values()))
    finally:
        for command in commands:
            command.kill()
    text, as_json = (out.read_text().splitlines() for out in printed.values())
    assert text[0].endswith(r"Z  opened      critical  1  U-1  heartbeat_lost  Two\nlines\x1b[2J")
    assert [json.loads(line)["change"] for line in as_json] == ["opened", "closed"]
    assert "not both" in asdp("alarms", "--follow", "--history", env=env).stderr


def test_the_outbox_is_woken_before_any_alarm_is_logged(platform):
    with (
        capture_logs() as log,
        platform.database.subscribe(outbox_repository.TOPIC, lambda: log.append({"event": "woken"})),
        platform.database.write() as tx,
    ):
        open_alarm(tx, "A")
        tx.notify(outbox_repository.TOPIC)
    assert [each["event"] for each in log] == ["woken", "alarm opened"]
