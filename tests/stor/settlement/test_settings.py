"""Ruling 50: the payment settings are dated facts in the store."""

import json
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import text

from asdp.core.backup import table_io
from asdp.core.db import connect
from asdp.core.db.connect import open_database
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.service import payment_settings
from tests.support.commands import asdp, environment
from tests.support.platform import InProcess, ok
from tests.support.settling import award, by_period, change_settings, settle, skip_to
from tests.support.xml import DAY, MORNING, at, window

DAYS = [DAY, DAY + timedelta(days=1)]


@pytest.fixture
def silent(unit):
    """It has an award on both days, and has never sent a reading. It is early on the second day."""
    for ahead, day in enumerate(DAYS):
        unit.declare(window([each + timedelta(days=ahead) for each in MORNING], 10, 150))
        ok(award(unit, day=day))
    skip_to(unit.platform, at("08:00", 1))
    return unit


def paid(unit, query=""):
    return [by_period(unit, "payments", "availability_gbp", day, query)[15] for day in DAYS]


def restart(platform, **variables):
    platform.stop()
    platform.settings = platform.settings.model_copy(update={"deduct_lost_heartbeat": None} | variables)
    platform.start()


def test_ruling_50_a_variable_applies_from_that_day_and_a_start_without_it_changes_nothing(silent):
    platform = silent.platform
    assert paid(silent) == [0, 0]
    for variables in ({"deduct_lost_heartbeat": False}, {}, {"deduct_lost_heartbeat": False}):
        restart(platform, **variables)
        assert paid(silent) == [0, 20]
    (entry,) = (each for each in platform.get("/audit") if each["action"] == "payment-setting.change")
    assert (entry["subject"], entry["actor"]) == ("deduct_lost_heartbeat", "environment")
    assert [entry["details"][name] for name in ("before", "after", "from")] == [True, False, "2026-01-15"]


def test_ruling_50_staff_can_back_date_a_change_and_no_run_changes(silent):
    platform, run = silent.platform, settle(silent.platform)
    ok(change_settings(platform, DAYS[1], deduct_lost_heartbeat=False))
    assert paid(silent) == [0, 20]
    ok(change_settings(platform, DAY, deduct_lost_heartbeat=False))
    assert (paid(silent), by_period(silent, "payments", "availability_gbp", query="&run=1")[15]) == ([20, 20], 0)
    assert (platform.get("/runs/1"), settle(platform)["difference_gbp"]) == (run, 280)
    ok(change_settings(platform, DAY, deduct_lost_heartbeat=True))
    assert paid(silent) == [0, 0]


def test_a_variable_at_a_sandboxs_first_start_still_applies_when_its_clock_is_set_back(settings, migrated):
    platform = InProcess(settings.model_copy(update={"delivered_share": Decimal("0.5")}))
    try:
        platform.go_to(at("12:00"))
        assert platform.get("/payment-settings")["settings"]["delivered_share"] == 0.5
    finally:
        platform.stop()


def test_a_change_that_makes_no_sense_or_comes_from_another_role_is_refused(platform):
    wrong = ({}, {"delivered_share": 90}, {"deliverd_share": 0.5}, {"confirm_within_s": 0}, {"down_share": "NaN"})
    assert [change_settings(platform, **values).status_code for values in wrong] == [422] * 5
    body = {"from": str(DAY), "down_share": 0.2}
    assert platform.api("POST", "/payment-settings", body, token=platform.new_token("operator")).status_code == 403
    assert platform.get("/payment-settings")["changes"] == []


def test_the_command_shows_and_changes_the_settings(platform):
    def command(*arguments):
        return asdp("payment-settings", *arguments, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token))

    assert command("--set", "delivered_share=0.95").returncode == 2
    done = command("--set", "delivered_share=0.95", "--set", "deduct_lost_heartbeat=false", "--from", DAY)
    assert ["delivered_share", "0.95"] in [line.split() for line in done.stdout.splitlines()], done.stderr
    today = json.loads(command("--json").stdout)
    assert (today["settings"]["delivered_share"], [it["value"] for it in today["changes"]]) == (0.9, [False, 0.95])


def test_ruling_50_the_upgrade_keeps_what_was_chosen_and_drops_do_not_deduct(settings):
    with table_io.open_unmigrated(settings, create=True, work="test") as (database, _), database.write() as tx:
        connect.migrate(tx, "0007")
        tx.execute(text("INSERT INTO settlement_policy VALUES (1, false, 60, '0.90', '0.95', '0.1')"))
    with closing(open_database(settings)) as database:
        expected = PaymentSettings(deduct_lost_heartbeat=True, confirm_within_s=60, delivered_share=Decimal("0.95"))
        assert database.query(payment_settings.get_settings, date(2020, 1, 1)) == expected
        assert len(database.query(manual_inputs.list_setting_changes)) == 2
