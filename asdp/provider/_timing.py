"""When a provider declares for, and when it meters."""

import asyncio
from collections.abc import AsyncIterator
from datetime import date, datetime

from asdp.core.clock import real_now
from asdp.provider._client import only_date
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import floor_to


def windows(day: date | None = None) -> list[Window]:
    """An operational day's, in the built-in calendar. By default, today's that have not ended, and tomorrow's."""
    if day:
        return list(Calendar().windows(OperationalDay(only_date(day))))
    today = OperationalDay.containing(now := real_now())
    return [each for each in windows(today.date) + windows((today + 1).date) if each.end > now]


async def ticks() -> AsyncIterator[datetime]:
    """The latest quarter of a minute, and then each new one as it comes. One that is missed is skipped."""
    last = None
    while True:
        if (tick := floor_to(PARAMETERS.reading_interval, real_now())) != last:
            yield (last := tick)
        wait = min(
            tick + PARAMETERS.reading_interval - real_now(), PARAMETERS.reading_interval
        )  # The clock may step back.
        await asyncio.sleep(max(wait.total_seconds(), 0))
