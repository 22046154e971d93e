"""The demo's inputs to the imbalance price and to BM settlement. All are made up, and the same on every run."""

import asyncio
import json
import random
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from fractions import Fraction
from operator import itemgetter

import numpy as np

from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.external_data.schemas import RowContext
from asdp.bm.external_data.service import parse_input, pass_on
from asdp.bm.register import service as register_service
from asdp.bm.rules.data import Level
from asdp.bm.submissions import service as submission_service
from asdp.core.db.database import Database, Transaction
from asdp.decimals import rounded
from asdp.reporting import service as reporting_service
from asdp.stor.reports import service as stor_reports
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, OperationalDay, SettlementDay, to_local
from asdp.time.span import DAY, HOUR, MINUTE, Span, floor_to
from asdp.time.text import iso
from asdp.tools.demo.harness import ACTOR
from asdp.tools.demo.units import PLANTS

Row = dict[str, object]

_PLANTS = {plant.name: plant for plant in PLANTS}
_METERED_AFTER = HOUR
_LOSS_OF_LOAD_DEADLINE = 10 * MINUTE
# Each curve is its local hours, then the figure at each.
_MARKET_PRICE = ((0, 4, 6, 8, 11, 14, 16, 17.5, 20, 24), (56, 47, 60, 82, 68, 62, 84, 104, 76, 56))
_LOSS_OF_LOAD = ((16, 17, 17.5, 19), (0, 0.03, 0.045, 0))
_DERATED_MARGIN = ((0, 4, 8, 14, 17.5, 21, 24), (900, 980, 520, 760, 160, 660, 900))


class InputSupplier:
    """Supplies each input when it can be known, and never replaces a row that someone else has supplied.

    It does not stop a jump of the clock. Whatever fell due on the way is supplied at the jump's end.
    """

    longest_jump: timedelta = 7 * DAY

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reached = floor_to(SETTLEMENT_PERIOD, database.clock.now()) - _METERED_AFTER - SETTLEMENT_PERIOD
        self._loss_of_load_day: OperationalDay | None = None

    def next_due(self, *, heading_for: datetime) -> None:
        return None

    async def catch_up(self) -> None:
        now, jump = self._database.clock.now(), self._database.clock.jump
        await self.supply_days_ahead()
        if (latest := floor_to(SETTLEMENT_PERIOD, now)) > self._reached and not (jump and now < jump.end):
            await asyncio.to_thread(self._supply_periods, Span(self._reached, latest))
            self._reached = latest

    async def supply_days_ahead(self) -> None:
        """Supply loss of load and price adjustments once a day, at a moment when no report of them will be late."""
        now = self._database.clock.now()
        latest, today = floor_to(SETTLEMENT_PERIOD, now), OperationalDay.containing(now)
        if today != self._loss_of_load_day and now < latest + _LOSS_OF_LOAD_DEADLINE:
            self._loss_of_load_day = today
            starts = Span(latest + GATE_CLOSURE, (today + 1).end).every(SETTLEMENT_PERIOD)
            await asyncio.to_thread(self._supply, "LOLPDRM", [_loss_of_load(start, latest) for start in starts])
            await self._database.commit_async(_enter_no_adjustments, today)

    def _supply_periods(self, ended: Span) -> None:
        def shifted(by: timedelta) -> Span:
            return Span(ended.start + by, ended.end + by)

        self._supply("MID", list(map(_market_index, shifted(GATE_CLOSURE).every(SETTLEMENT_PERIOD))))
        with self._database.read() as tx:
            accepted = _accepted_mwh(tx, Span(ended.start - _METERED_AFTER, ended.end))
            metered = list(_metered_volumes(tx, accepted, shifted(-_METERED_AFTER)))
        self._supply("TLM", [_loss_multiplier(name, start) for name, start in accepted if start in ended])
        self._supply("METERED_VOLUMES", metered)

    def _supply(self, dataset: str, rows: list[Row]) -> None:
        if not rows:
            return
        with self._database.read() as tx:
            supplied = parse_input(dataset, rows, RowContext(tx.now, register_service.list_settlement_ids(tx)))
            existing = reporting_service.get_latest_json(tx, dataset=dataset, subjects=supplied.reports.keys())
        key = itemgetter(*supplied.key)
        for subject, text in existing.items():
            taken, new = set(map(key, json.loads(text))), supplied.reports[subject].rows
            new[:] = [row for row in new if key(row) not in taken]
        pass_on(self._database, supplied, actor=ACTOR)


def _enter_no_adjustments(tx: Transaction, today: OperationalDay) -> None:
    """Say that the price adjustments are zero, so that no price has to assume it."""
    for day in SettlementDay.touching(today.span):
        if not stor_reports.editable_adjustments(day.date).read(tx):
            stor_reports.put_adjustments(tx, day, {}, actor=ACTOR)


def _period(start: datetime) -> Row:
    day = SettlementDay.containing(start)
    return {"settlementDate": str(day), "settlementPeriod": (start - day.start) // SETTLEMENT_PERIOD + 1}


def _on_curve(curve: tuple[tuple[float, ...], tuple[float, ...]], start: datetime) -> float:
    local = to_local(start)
    return float(np.interp(local.hour + local.minute / 60, *curve))


def _market_index(start: datetime) -> Row:
    generator = random.Random(iso(start))
    price = round(_on_curve(_MARKET_PRICE, start) + generator.uniform(-3, 3), 2)
    return _period(start) | {"dataProvider": "DEMOMIDP", "price": price, "volume": generator.randint(900, 2400)}


def _loss_of_load(start: datetime, calculated: datetime) -> Row:
    return _period(start) | {
        "publishingPeriodCommencingTime": iso(calculated),
        "lossOfLoadProbability": round(_on_curve(_LOSS_OF_LOAD, start), 4),
        "deratedMargin": round(_on_curve(_DERATED_MARGIN, start)),
    }


def _loss_multiplier(name: str, start: datetime) -> Row:
    multiplier = round(random.Random(name).uniform(0.975, 1) + random.Random(iso(start)).uniform(-0.002, 0.002), 6)
    return _period(start) | {"nationalGridBmUnit": name, "transmissionLossMultiplier": multiplier}


def _accepted_mwh(tx: Transaction, span: Span) -> dict[tuple[str, datetime], Fraction]:
    """Return the net volume of each simulated unit, in each period in which it has an acceptance."""
    totals = defaultdict[tuple[str, datetime], Fraction](Fraction)
    for acceptance in instructions.list_overlapping(tx, span, only=_PLANTS):
        for volume in snapshots.load_volumes(tx, acceptance) if acceptance.counts else ():
            totals[acceptance.unit, volume.period] += volume.offer_mwh + volume.bid_mwh
    return totals


def _metered_volumes(tx: Transaction, accepted: dict[tuple[str, datetime], Fraction], span: Span) -> Iterator[Row]:
    for (name, start), mwh in accepted.items():
        if start in span:
            period = Span(start, start + SETTLEMENT_PERIOD)
            fpn = submission_service.prevailing_levels(tx, Level.PN, period, only=[name], keep=False).get(name, ())
            notified = Fraction(sum((it.level_from + it.level_to) * ((it.end - it.start) // MINUTE) for it in fpn), 120)
            quantity = float(rounded(notified + mwh * _PLANTS[name].delivers))
            yield _period(start) | {"nationalGridBmUnit": name, "quantity": quantity}
