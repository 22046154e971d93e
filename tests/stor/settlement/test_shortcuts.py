"""Each way in which settlement saves time gives what the long way does, over seeded random histories."""

import random
from datetime import date
from decimal import Decimal

import pytest

from asdp.core.db import installation
from asdp.decimals import rounded
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.repository import stored_days
from asdp.stor.settlement.rules import periods
from asdp.stor.settlement.rules.filed_values import FiledValues
from asdp.stor.settlement.service import contract_days, day_inputs
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import SettlementDay
from asdp.time.span import DAY, MINUTE
from tests.support.random_history import ODD_VALUES, RandomHistory

FIRST_DAYS = [date(2026, 1, 15), date(2026, 3, 27), date(2026, 10, 23)]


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
