"""Any dispatches, readings and awards, on ordinary days and at both clock changes, through the real store."""

import json
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis
from hypothesis import strategies as st

from asdp import app
from asdp.core.auth.login import Login
from asdp.core.db import installation
from asdp.core.files.export import write_json
from asdp.decimals import apportion
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.dispatch import Dispatch, DispatchState, InstructionRecord, dispatch_profile
from asdp.stor.rules.offer import Award, Declaration
from asdp.stor.settlement.extracts import EXTRACTS
from asdp.stor.settlement.service import payment_settings
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import OperationalDay
from tests.support.contract import CONTRACT
from tests.support.xml import at, seconds, stamps_of

pytestmark = pytest.mark.one_store

SATURDAYS = [date(2026, 1, 17), date(2026, 3, 28), date(2026, 7, 4), date(2026, 10, 24)]
ROUNDING = Decimal("0.0000005")

quick = hypothesis(max_examples=30, suppress_health_check=list(HealthCheck))
rates = st.decimals("0.2", 30, places=3)
prices = st.decimals(-50, 999, places=3)
# Each is a wait and a length in seconds, then MW, a price, and the two ramp rates.
runs = st.tuples(st.integers(0, 3600), st.integers(1, 3 * 3600), st.integers(3, 20), prices, rates, rates)
histories = st.tuples(
    st.lists(runs, min_size=1, max_size=4), st.lists(st.decimals(-5, 25, places=3), min_size=1), prices
)


class Undo(Exception):
    pass


@pytest.fixture
def books(settings, migrated):
    """A weekend in which the first dispatch starts at 23:00 on Saturday, and one more runs from 04:40 to 05:20."""
    with app.open_platform_database(settings, sandbox=True) as (database, secret_key):
        credentials = contract_service.ProviderCredentials.hash_and_encrypt(
            secret_key, login=Login("x", "x"), callback=Login("x", "x")
        )
        database.commit(contract_service.put_provider, "acme", credentials, actor="tests")
        lenient = {"deduct_lost_heartbeat": False, "delivered_share": Decimal(0)}
        database.commit(payment_settings.change_settings, lenient, date(2026, 1, 1), note="", actor="tests")
        installation.set_clock(database, at("12:00", day=date(2027, 1, 1)), speed=0)

        @contextmanager
        def opened(saturday, history):
            with pytest.raises(Undo), database.write() as tx:  # noqa: PT012
                yield Weekend(tx, saturday, *history)
                raise Undo

        yield opened


class Weekend:
    def __init__(self, tx, saturday, given, readings, price):
        self.tx, self.profiles, self.readings = tx, [], []
        self.selection = Selection(saturday, saturday + timedelta(days=3), provider="acme")
        contract = replace(CONTRACT, start_date=saturday, end_date=saturday + timedelta(days=1))
        contract_service.put_contract(tx, contract, actor="tests")
        free, dawn = at("23:00", day=saturday), at("04:40", 1, day=saturday)
        for wait, length, *terms in given:
            free = self._dispatch(free + seconds(wait if self.profiles else 0), length, *terms)
        if free <= dawn:
            self._dispatch(dawn, 2400, *given[0][2:])
        for day in OperationalDay(contract.start_date).through(OperationalDay(contract.end_date)):
            mw = [readings[place % len(readings)] for place in range(len(stamps_of(day.date)))]
            self.readings += mw
            filed = {"version": 1, "received": tx.now, "late": False, "mw": mw, "headroom": None}
            metering_repository.add_file(
                tx, metering_repository.SettlementFile(contract_id=contract.id, day=day, **filed)
            )
            won = Award(contract_id=contract.id, day=day, mw=Decimal(7), availability_price=abs(price))
            award_service.put_award(tx, won, actor="tests")
            offer = {"mw": Decimal(7), "price": price, "received": tx.now}
            declared = [
                Declaration(window_start=it.start, window_end=it.end, **offer) for it in Calendar().windows(day)
            ]
            availability_repository.add_declarations(tx, contract.id, declared)

    def _dispatch(self, started, length, mw, price, up, down):
        dispatch = Dispatch(
            dui=f"D{len(self.profiles)}",
            contract_id=CONTRACT.id,
            provider="acme",
            mw=Decimal(mw),
            price=price,
            baseline_mw=Decimal(0),
            dynamics=replace(CONTRACT.dynamics, ramp_up_mw_per_min=up, ramp_down_mw_per_min=down, recovery_min=0),
            started=started,
            state=DispatchState.FINISHED,
            instruction=InstructionRecord(number=1, issued=started, stamp=started),
            window_end=started,
            start_accepted=True,
            ceased=started + seconds(length),
        )
        dispatch_repository.add_dispatch(self.tx, dispatch)
        self.profiles.append(dispatch_profile(dispatch))
        return dispatch.recovery_end

    def column(self, extract, name):
        text = "".join(write_json(EXTRACTS[extract].columns, EXTRACTS[extract].rows(self.tx, self.selection)))
        return [row[name] for row in json.loads(text, parse_float=Decimal, parse_int=Decimal)]


def trapezium_mwh(it):
    before_falling = (it.falls - it.rises) // timedelta(minutes=1)
    return it.peak * (before_falling - it.peak / it.up / 2 + it.peak / it.down / 2) / 60


@pytest.mark.parametrize("saturday", SATURDAYS)
@quick
@given(history=histories)
@pytest.mark.slow
def test_periods_sum_to_the_whole_and_delivered_never_exceeds_instructed(books, saturday, history):
    with books(saturday, history) as weekend:
        names = ("instructed_mwh", "metered_mwh", "delivered_mwh")
        instructed, metered, delivered = (weekend.column("volumes", name) for name in names)
        whole, slack = sum(map(trapezium_mwh, weekend.profiles)), len(instructed) * ROUNDING
        assert len(instructed) == len(weekend.readings) / 30
        for parts in (instructed, weekend.column("nonbm", "generation"), weekend.column("performance", names[0])):
            assert abs(Fraction(sum(parts)) - whole) <= slack
        assert abs(sum(metered) - (sum(weekend.readings[1:]) + weekend.readings[-1]) / 60) <= slack
        assert all(0 <= given <= asked for given, asked in zip(delivered, instructed, strict=True))
        assert abs(sum(weekend.column("performance", "delivered_mwh")) - sum(delivered)) <= slack


@quick
@given(saturday=st.sampled_from(SATURDAYS), history=histories)
def test_a_statements_totals_equal_its_lines_and_the_extracts_rows(books, saturday, history):
    with books(saturday, history) as weekend:
        found = build_statement(weekend.tx, weekend.selection)
        (section,) = found.sections.values()
        for name in ("availability_gbp", "utilisation_gbp", "paid_min", "delivered_mwh"):
            rows, lines = weekend.column("payments", name), [getattr(each.totals, name) for each in section.lines]
            assert getattr(found.totals, name) == getattr(section.totals, name) == sum(lines) == sum(rows)
        assert found.totals.paid_min > 0
        assert all(each == round(each, 2) for each in weekend.column("payments", "utilisation_gbp"))


@given(st.decimals(0, 5000, places=6), st.lists(st.decimals("0.001", 1000, places=3), min_size=1, max_size=20))
def test_msid_pairs_shares_add_up_and_each_is_within_a_kwh_of_its_weight(total, weights):
    parts = apportion(total, weights, 3)
    assert sum(parts) == total.quantize(Decimal("0.001"), "ROUND_HALF_UP")
    for part, weight in zip(parts, weights, strict=True):
        assert part >= 0
        assert abs(part - total * weight / sum(weights)) <= Decimal("0.001")
