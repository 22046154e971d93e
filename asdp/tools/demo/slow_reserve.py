"""The demo's Slow Reserve: each day's awards, and the 15 s metering of the units that hold them. All is made up."""

import asyncio
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.bm.acceptances.service import instructions
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Segment
from asdp.bm.submissions import service as submission_service
from asdp.core.db import staging
from asdp.core.db.database import Database, Transaction
from asdp.core.files.imports import CsvImport
from asdp.slow_reserve import awards_import, metering_import, service
from asdp.slow_reserve.metering_import import MeteringFile
from asdp.slow_reserve.rules.days import TICK, WINDOW, service_day, to_moment, to_seconds, windows
from asdp.slow_reserve.rules.inputs import Award, Metering, Product
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, to_local
from asdp.time.span import DAY, MINUTE, Span, floor_to
from asdp.tools.demo.harness import ACTOR
from asdp.tools.demo.units import BATTERY, OCGT, PUMP, DemoPlant


class _Sale(NamedTuple):
    plant: DemoPlant
    product: Product
    mw: int
    first: time
    last: time
    """The local time at which its last window starts."""


_SALES = (
    _Sale(BATTERY, Product.NSR, 10, time(0), time(23, 30)),
    _Sale(OCGT, Product.PSR, 45, time(0), time(6, 30)),
    _Sale(OCGT, Product.PSR, 45, time(10), time(15, 30)),
    _Sale(OCGT, Product.PSR, 45, time(19, 30), time(23, 30)),
    _Sale(PUMP, Product.PSR, 120, time(17), time(18, 30)),  # It defaults: it is generating then, and has no room.
)
_PLANTS = {sale.plant.name: sale.plant for sale in _SALES}


class ReserveSupplier:
    """Awards the days up to tomorrow, and meters each half hour once it has ended.

    It does not stop a jump of the clock. The metering of the way is supplied at the jump's end.
    """

    longest_jump: timedelta = 7 * DAY

    def __init__(self, database: Database) -> None:
        self._database = database
        self._awarded = date.min
        self._metered = floor_to(SETTLEMENT_PERIOD, database.clock.now()) - SETTLEMENT_PERIOD

    def next_due(self, *, heading_for: datetime) -> None:
        return None

    async def catch_up(self) -> None:
        now, jump = self._database.clock.now(), self._database.clock.jump
        await self.award_through(OperationalDay.containing(now) + 1)
        if (latest := floor_to(SETTLEMENT_PERIOD, now)) > self._metered and not (jump and now < jump.end):
            await asyncio.to_thread(self._meter, Span(self._metered, latest))
            self._metered = latest

    async def award_through(self, last: OperationalDay) -> None:
        if last.date > self._awarded:
            await asyncio.to_thread(self._award, last.date)
            self._awarded = last.date

    def _award(self, last: date) -> None:
        """Award the windows whose gates are open. A day that has or precedes any award is left as it is."""
        rows = defaultdict[str, list[tuple[int, Award]]](list)
        with self._database.read() as tx:
            opens = to_seconds(gates.window_end(tx.now + MINUTE))
            for day in OperationalDay(service_day(opens)).through(OperationalDay(last)):
                if not service.has_awards(tx, to_moment(windows(day.date).start)):
                    for name, award in _list_awards(day.date):
                        rows[name] += [(0, award)] * (award.start >= opens)
        self._save(awards_import.IMPORT, {name: own for name, own in rows.items() if own})

    def _meter(self, span: Span) -> None:
        file = self._database.query(_read_meters, span)
        self._save(metering_import.IMPORT, file if file.days else None)

    def _save(self, kind: CsvImport, rows: object) -> None:
        if rows:
            staging.save(self._database, partial(_plan, kind, rows), kind.reads)


def _plan(kind: CsvImport, rows: object, tx: Transaction) -> tuple[object, staging.Plan | None]:
    return kind.plan(tx, rows, [], actor=ACTOR)


def _list_awards(day: date) -> Iterator[tuple[str, Award]]:
    for start in windows(day):
        local = to_local(to_moment(start)).time()
        for plant, product, mw, first, last in _SALES:
            if first <= local <= last:
                pence = random.Random(f"{product} {day} {local.hour // 4}").randint(150, 900)
                yield plant.name, Award(product, start, start + WINDOW, Decimal(mw), Decimal(pence) / 100)


def _read_meters(tx: Transaction, span: Span) -> MeteringFile:
    file, start, end = MeteringFile(), to_seconds(span.start), to_seconds(span.end)
    first, last = service_day(start), service_day(end - 1)
    pns = submission_service.prevailing_levels(tx, Level.PN, span, only=list(_PLANTS), keep=False)
    acceptances = [it for it in instructions.list_overlapping(tx, span, only=_PLANTS) if it.counts]
    for name, plant in _PLANTS.items():
        own = sorted((it for it in acceptances if it.unit == name), key=lambda it: (it.time, it.number))
        to_kw = partial(_to_kw, plant, pns.get(name, ()), [line for it in own for line in it.pairs])
        for day in OperationalDay(first).through(OperationalDay(last)):
            ticks = np.arange(max(start, windows(day.date).start), min(end, windows(day.date).stop), TICK)
            file.days[name, day.date].append(Metering(ticks, to_kw(ticks), 3, {day.date}))
            file.rows[name] += len(ticks)
        file.latest[name] = (end - TICK, 0)
    return file


def _to_kw(
    plant: DemoPlant, pn: Sequence[Segment], instructed: Sequence[Segment], ticks: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Return what a plant's meter shows: its PN, and the share that it delivers of any acceptance."""
    notified = _overlay(np.zeros(len(ticks)), pn, ticks)
    accepted = _overlay(notified.copy(), instructed, ticks)
    return np.rint((notified + (accepted - notified) * float(plant.delivers)) * 1000).astype(np.int64)


def _overlay(mw: NDArray[np.float64], lines: Sequence[Segment], ticks: NDArray[np.int64]) -> NDArray[np.float64]:
    for line in lines:
        start, end = to_seconds(line.start), to_seconds(line.end)
        within = slice(*ticks.searchsorted([start, end]))
        mw[within] = np.interp(ticks[within], (start, end), (line.level_from, line.level_to))
    return mw
