"""The worked example in the settlement guide shows what the commands print."""

import re
from collections import Counter
from datetime import timedelta

import pytest

from tests.support.commands import asdp, environment
from tests.support.docs import section
from tests.support.platform import ok
from tests.support.settling import award, change_settings, file_day, level, run_between, skip_to
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, MORNING, at, window

pytestmark = pytest.mark.one_store

EXAMPLE = section("settlement.md", "A month worked through")
NEXT_DAY = DAY + timedelta(days=1)


def operate_for_two_days(unit):
    ok(change_settings(unit.platform, deduct_lost_heartbeat=False))  # In place of two days of readings.
    for days in (0, 1):
        ok(award(unit, mw=10, price=4, day=DAY + timedelta(days=days)))
        later = timedelta(days=days)
        unit.declare(*(window((start + later, end + later), 10, 150) for start, end in (MORNING, EVENING)))
    skip_to(unit.platform, at("07:00"))
    run_between(unit, at("07:00"), at("08:00"))
    file_day(unit, level(10, at("07:10"), at("08:00")))
    skip_to(unit.platform, at("17:00", 1))
    ok(unit.confirm(unit.dispatch()["DUI"], "START", "REJECTED"))
    file_day(unit, day=NEXT_DAY)
    skip_to(unit.platform, at("09:00", 19))


def test_the_worked_month_gives_the_figures_shown(platform, provider):
    unit = Unit(platform, provider, "GEN-1")
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    operate_for_two_days(unit)
    first_run, second_run = re.findall(r"```console\n\$ asdp (.*?)\n(.*?)```", EXAMPLE, re.DOTALL)
    assert asdp(*first_run[0].split(), env=env).stdout == first_run[1]

    prose = " ".join(EXAMPLE.split())
    earned = Counter()
    for row in platform.extract("payments", DAY, DAY + timedelta(days=2)):
        for payment in ("Availability", "Utilisation"):
            earned[row["settlement_date"], payment] += row[f"{payment.lower()}_gbp"]
    shown = re.findall(r"^\| (\S+) \| (\w+) \| .* \| (£\S+) \|$", EXAMPLE, re.MULTILINE)
    assert shown == [(*key, f"£{amount:,.2f}") for key, amount in earned.items() if amount]
    assert f"is {platform.extract('performance')[0]['delivered_share']:.0%} of" in prose

    file_day(unit, level(9.6, at("07:10"), at("08:00")))
    assert asdp(*second_run[0].split(), env=env).stdout == second_run[1]
    (why,) = {row["why"] for row in platform.get(f"/extracts/changes?from={DAY}&to={DAY}&format=json&run=2")}
    assert f'"{why}"' in prose
