"""The demo's demand forecast and requirements. They are made up, to the scale of its six BM units."""

import random
from datetime import datetime, time, timedelta

import numpy as np

from asdp.bm.margin.rules.adequacy import Requirement
from asdp.bm.margin.rules.indicators import NATIONAL, Forecast
from asdp.bm.margin.service import planning
from asdp.core.db.database import Database, Transaction
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, to_local
from asdp.time.span import DAY, Span
from asdp.tools.demo.harness import ACTOR

REVISED_AT = time(14, 30)
"""When the evening's forecast is raised, by enough to leave the margin short."""

_REQUIREMENT = Requirement(margin_mw=350, nrapm_mw=60)
# Each curve is its local hours, then the MW at each.
_USUAL_CURVE = (
    (0, 3, 5, 6, 8, 10, 14, 15, 16, 17.5, 19, 21, 24),
    (480, 400, 470, 640, 860, 700, 620, 720, 1060, 1220, 1090, 720, 480),
)
_REVISION_CURVE = ((15.5, 17, 18, 19.5), (0, 250, 250, 0))
_STATION_LOAD_MW = 25


class Forecaster:
    """Enters each day's forecasts, as the control room's own staff would, and so not through the gateway."""

    longest_jump: timedelta = 7 * DAY

    def __init__(self, database: Database) -> None:
        self._database = database
        self._due = database.clock.now()

    def next_due(self, *, heading_for: datetime) -> datetime:
        return self._due

    async def catch_up(self) -> None:
        if self._database.clock.now() >= self._due:
            self._due = await self._database.commit_async(_forecast)


def _forecast(tx: Transaction) -> datetime:
    """Forecast three days, except the periods that someone else has forecast. Return the time for the next run."""
    today = OperationalDay.containing(tx.now)
    revised = tx.now >= today.at(REVISED_AT)
    if not planning.list_requirements(tx, today.span):
        planning.set_requirement(tx, _REQUIREMENT, actor=ACTOR)
    existing = planning.latest_forecasts(tx, Span(today.start, (today + 2).end))[NATIONAL]
    forecasts = {
        (NATIONAL, start): _demand(day, start, revised=revised and day == today)
        for day in (today, today + 1, today + 2)
        for start in day.span.every(SETTLEMENT_PERIOD)
        if existing.get(start) in (None, _demand(day, start, revised=False))
    }
    if forecasts:
        planning.save_forecasts(tx, forecasts, actor=ACTOR)
    return today.end if revised else today.at(REVISED_AT)


def _demand(day: OperationalDay, start: datetime, *, revised: bool) -> Forecast:
    local = to_local(start)
    hour = local.hour + local.minute / 60
    usual, extra = (np.interp(hour, *curve) for curve in (_USUAL_CURVE, _REVISION_CURVE))
    mw = round(usual * random.Random(str(day)).uniform(0.98, 1.01) + extra * revised)
    return Forecast(national_demand=mw - _STATION_LOAD_MW, transmission_demand=mw)
