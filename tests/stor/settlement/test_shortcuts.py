"""Each way in which settlement saves time gives what the long way does, over seeded random histories."""

import random
from contextlib import ExitStack, suppress
from datetime import date
from decimal import Decimal

import pytest

from asdp import app
from asdp.core.db import installation
from asdp.core.jobs import steps_back
from asdp.decimals import rounded
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.repository import stored_days
from asdp.stor.settlement.rules import periods
from asdp.stor.settlement.rules.filed_values import FiledValues
from asdp.stor.settlement.service import contract_days, day_inputs, statements
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import create_run
from asdp.stor.settlement.service.statements import build_statement, cache_of
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import DAY, HOUR, LONG_AGO, MINUTE, Span
from tests.support.random_history import CONTRACTS, ODD_VALUES, RandomHistory

FIRST_DAYS = [date(2026, 1, 15), date(2026, 3, 27), date(2026, 10, 23)]


@pytest.fixture
def open_node(settings, migrated):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(app.open_platform_database(settings, sandbox=True))[0]


def filled(database, seed, after):
    history = RandomHistory(seed, FIRST_DAYS[seed % 3], days=3)
    installation.set_clock(database, history.span.end + after, speed=0)
    database.commit(history.fill, 25)
    return history, Selection(history.days[0].date, history.days[-1].date + DAY)


@pytest.mark.parametrize("seed", range(6))
def test_groups_batches_and_the_stored_form_give_what_each_period_alone_does(open_node, monkeypatch, seed):
    def settled(convert=lambda day: day):
        with database.read() as tx:
            days = map(convert, contract_days.list_contract_days(tx, selection))
            return [(day.contract_id, day.periods, day.performances, day.sources) for day in days]

    def every_period(*arguments, **options):
        return range(group_boundaries(*arguments, **options)[-1] + 1)

    database, group_boundaries = open_node(), periods._group_boundaries
    _, selection = filled(database, seed, after=(seed * 250 - 500) * MINUTE)
    found = settled(lambda day: stored_days.unpack(day.contract_id, day.settlement_date, stored_days.pack(day)))
    monkeypatch.setattr(periods, "_group_boundaries", every_period)
    monkeypatch.setattr(day_inputs, "MAX_CONTRACTS", 2)
    assert len(found) >= 9
    assert found == settled()


@pytest.mark.parametrize("odd", ["7", "-0.000030", "-9999999.999999999", *ODD_VALUES])
def test_a_periods_energy_from_integers_is_the_rounded_sum_of_its_decimals(odd):
    chance, day = random.Random(odd), SettlementDay(date(2026, 1, 15))
    values = [Decimal(chance.randint(-90, 90) * 5).scaleb(-chance.choice([0, 3, 6, 6, 6])) for _ in range(2000)]
    values += [Decimal(odd)] * 880
    files = {day.date - DAY: values[:1440], day.date: values[1440:]}
    texts = {key: lambda mw=mw: ",".join(map(str, mw)).encode() for key, mw in files.items()}
    filed = FiledValues(texts, ContractHistory(()))
    minutes = values[19 * 60 + 1 :][:1440]
    expected = [rounded(sum(minutes[first : first + 30]), over=60) for first in range(0, 1440, 30)]
    assert filed.minutes(day.span) == minutes
    assert periods.MeteredVolumes(filed.period_energies(day.span), []).mwh == expected


class Undo(Exception):
    pass


@pytest.mark.parametrize("seed", range(2))
def test_a_cached_statement_is_the_uncached_one_after_any_change(open_node, seed):
    def check():
        for provider in ("acme", "rival"):
            with database.read() as tx:
                own = Selection(selection.first, selection.last, provider=provider)
                assert build_statement(tx, own, cache_of(database)) == build_statement(tx, own)

    database, other_node = open_node(), open_node()
    history, selection = filled(database, seed, after=9 * DAY)
    installation.set_clock(other_node, history.span.end + 9 * DAY, speed=0)
    kinds = [*history.EDITS, "season", "run"]
    for kind in history.chance.sample(kinds, len(kinds)):
        check()
        if kind == "run":
            create_run(other_node, selection.first, selection.last, note="", actor="tests")
        with suppress(Undo), database.write() as tx:
            history.edit(tx, "file")
            raise Undo
        with other_node.write() as tx:
            for name in CONTRACTS if kind != "run" else ():
                getattr(history, kind)(tx, name, history.chance.choice(history.days))
    check()


def test_a_statement_is_kept_only_while_no_more_readings_can_come(open_node, monkeypatch):
    def view():
        with database.read() as tx:
            uncached = build_statement(tx, selection)
            calculated.clear()
            assert build_statement(tx, selection, cache_of(database)) == uncached
        return uncached.totals.delivered_mwh

    def meter(mw):
        readings = [Reading(tick, "A", Decimal(mw), tick) for tick in Span(started, started + HOUR).every(MINUTE)]
        database.commit(metering_repository.add_readings, readings[1:])

    database, calculated, calculate = open_node(), [], statements.CalculatedDay
    monkeypatch.setattr(statements, "CalculatedDay", lambda inputs: calculated.append(inputs) or calculate(inputs))
    day = OperationalDay(FIRST_DAYS[0])
    history, selection, started = RandomHistory(0, day.date, days=1), Selection(day.date, day.date), day.start + HOUR
    installation.set_clock(database, day.end + 3 * HOUR, speed=0)
    with database.write() as tx:
        history.register(tx)
        history.add_dispatch(tx, "A", started, day.end + 3 * HOUR)
    meter(1)
    first = view()
    meter(2)
    second = view()
    assert (second > first, [inputs.contract_id for inputs in calculated]) == (True, ["A"])  # Its dispatch is not over.
    installation.set_clock(database, day.end + DAY, speed=0)
    assert (view(), view(), calculated) == (second, second, [])
    database.commit(steps_back.record, -DAY, {})
    meter(1)
    assert view() == first > 0


def test_the_cache_drops_the_entry_that_was_used_longest_ago(monkeypatch):
    monkeypatch.setattr(statements, "MAX_CACHED", 2)
    cache = statements.StatementCache()
    for key in (b"a", b"b", b"c"):
        cache.put(key, LONG_AGO, [])
        cache.get(b"a", LONG_AGO)
    assert [cache.get(key, LONG_AGO) for key in (b"a", b"b", b"c")] == [[], None, []]
