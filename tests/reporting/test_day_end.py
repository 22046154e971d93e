"""The day-end report reuses what was made at each gate. It must hold just what it would if it were made afresh."""

import json
import random
from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import pairwise
from unittest import mock

import pytest

from asdp.app import BM, MARKETS
from asdp.bm.reports import gate_rows, unit_datasets
from asdp.bm.rules.data import Level, Segment, UnitData
from asdp.core.jobs.clock_steps import repair_after_step
from asdp.reporting.jobs import create_report_job
from asdp.reporting.repository import report_parts
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, MINUTE
from tests.support.bm import BmUnit, pairs, take
from tests.support.platform import ok
from tests.support.xml import z


def give_something(chance, unit, start, notified=None):
    """Sloping lines that cross periods, and a ladder, for a few periods from `start`."""
    end = start + chance.randint(1, 8) * SETTLEMENT_PERIOD
    times = sorted({start, end, *(start + chance.randrange((end - start) // MINUTE) * MINUTE for _ in range(3))})
    levels = {
        kind: [(a, chance.randrange(200), b, chance.randrange(200)) for a, b in pairwise(times)]
        for kind in chance.sample(["pn", "qpn", "mel", "mil"], 2)
    }
    price = Decimal(chance.randrange(-9999, 9999)) / 100
    ladder = pairs(start, end, (-1, -chance.randrange(50), price, "-0"), (1, 20, "99999.00", price))
    unit.give(bod=[ladder] * chance.randrange(2), notified=notified, **levels)


def live_through(platform, day, chance):
    """Some hours of a day with late data, a new unit, an outage, a suspension, a restart and a step of the clock."""
    platform.put_clock_at(day.start - 2 * HOUR)
    units = [BmUnit(platform, name) for name in ("A-1", "B-1")]
    units[0].give(pn=[(day.start, 0, day.start + 9 * HOUR, 997)])
    for number in range(12):
        now = day.start + (number - 3) * SETTLEMENT_PERIOD + 7 * MINUTE
        platform.go_to(now)
        give_something(chance, chance.choice(units), day.start + (number + chance.randrange(3)) * SETTLEMENT_PERIOD)
        if number == 2:
            ok(platform.api("POST", "/bm/outages", {"until": z(now + HOUR), "note": "x"}))
        elif number == 4:
            units.append(BmUnit(platform, "AA-1"))
            platform.stop()
            platform.start()
        elif number == 6:
            give_something(chance, units[0], day.start, notified=now - 3 * HOUR)
            units[2].give(pn=[(day.start, 5, day.start + 2 * HOUR, 6)], notified=now - 2 * HOUR)
        elif number == 8:
            span = {"start": z(day.start + HOUR), "until": z(day.start + 2 * HOUR)}
            ok(platform.api("POST", "/bm/suspensions", span | {"note": "x"}))
    platform.put_clock_at(now - HOUR)
    platform.database.commit(repair_after_step, -HOUR, platform.database.clock, MARKETS.recovery)
    with suppress(InterruptedError), platform.database.write() as tx:
        never_saved = UnitData({Level.PN: [Segment(day.start, 1, day.end, 1)]})
        take(tx, {"B-1": never_saved}, notified=day.start - 2 * HOUR)
        raise InterruptedError
    platform.put_clock_at(day.end + 4 * MINUTE)
    platform.wait()


@pytest.mark.parametrize("day", [date(2026, 1, 14), date(2026, 3, 29), date(2026, 10, 25)], ids=str)
def test_it_is_the_same_as_if_made_afresh(platform, day):
    day = SettlementDay(day)
    live_through(platform, day, random.Random(day.date.month))
    with mock.patch.object(gate_rows, "make_part", wraps=gate_rows.make_part) as read:
        platform.put_clock_at(day.end + 5 * MINUTE)
        create_report_job(platform.database, MARKETS.timetable, BM.reports).run()
    made_again = [
        call.args[2] for call in read.call_args_list if call.args[1] is Level.PN and call.args[2].start < day.end
    ]
    assert 0 < len(made_again) < 12, "of the 18 periods with a PN, only those that changed are made again"

    sent = {each["dataset"]: each["rows"] for each in platform.get("/publications?recipient=SAA")}
    with mock.patch.object(report_parts, "find_by_key", return_value={}), platform.database.write() as tx:
        for dataset in (unit_datasets.FPN, unit_datasets.QPN, unit_datasets.BOD):
            parts = list(dataset.to_json(tx, day.span))
            report_parts.save(tx, parts)
            afresh = report_parts.read_text(tx, report_parts.to_pieces(report_parts.to_stored(parts)))
            assert sent[dataset.name] == json.loads(afresh) != []
