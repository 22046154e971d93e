"""Re-enact a logged day: the fleet declares and meters, and is dispatched and ceased as it really was."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path

from asdp import app
from asdp.core.db import installation
from asdp.core.errors import Refused
from asdp.core.files.export import ExportRow
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.stor.calendar import service as calendar_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.dispatch import CeaseKind
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.extract_tables import instructions
from asdp.stor.settlement.service.selection import Selection
from asdp.time.span import HOUR, MINUTE, Span, floor_to
from asdp.time.text import iso
from asdp.tools.demo.harness import ACTOR, Harness, run_harness
from asdp.tools.replay import inference
from asdp.tools.replay.neso_log import LoggedDay, LoggedDispatch, UnusedRow
from asdp.tools.simulator.fleet import Fleet

Progress = Callable[[int, int, datetime], None]
"""Is told the readings sent, the readings to send in all, and the time on the platform's clock."""


@dataclass(frozen=True, kw_only=True)
class Replayed:
    rows: list[ExportRow]
    """The platform's own `instructions` extract."""
    refused: list[UnusedRow]
    readings: int
    fleet_problems: int


async def replay(logged: LoggedDay, progress: Progress) -> Replayed:
    days = inference.days_of(logged.dispatches)
    with tempfile.TemporaryDirectory(prefix="asdp-") as folder, server.listen(server.LOOPBACK, 0) as listener:
        settings = Settings.scratch(Path(folder))
        with app.open_platform_database(settings, sandbox=True) as (database, secret_key):
            installation.set_clock(database, (days[0] - 1).at(time(12)), speed=0)
            database.commit(calendar_service.put_seasons, list(inference.seasons(logged.dispatches)), actor=ACTOR)
            async with run_harness(database, secret_key, settings, listener, timetable=False) as stage:
                await stage.enlist(inference.units(logged.dispatches))
                await stage.fleet.declare(days)
                refused = await _enact(stage, logged.dispatches, progress)
            with database.read() as tx:
                return Replayed(
                    rows=list(instructions.rows(tx, Selection(logged.day, logged.day))),
                    refused=refused,
                    readings=sum(
                        1 for _ in metering_service.list_readings(tx, Span(days[0].start - HOUR, days[-1].end))
                    ),
                    fleet_problems=stage.fleet.problems,
                )


async def _enact(stage: Harness, dispatches: Sequence[LoggedDispatch], progress: Progress) -> list[UnusedRow]:
    timekeeper, commit = stage.parts.clock_driver, stage.database.commit_async
    timekeeper.follower = metering = _Metering(stage.fleet, dispatches, progress)
    events = defaultdict(list)
    for each in dispatches:
        events[each.started].append(each)
        events[each.ceased].append(each)
    refused: dict[LoggedDispatch, UnusedRow] = {}
    for moment in sorted(events):
        await timekeeper.move(moment)
        for each in events[moment]:
            try:
                if moment == each.started:
                    await commit(dispatch_service.dispatch, each.asset, actor=ACTOR)
                elif each not in refused:
                    await commit(dispatch_service.cease, each.asset, CeaseKind.NORMAL, actor=ACTOR)
            except Refused as refusal:
                refused[each] = UnusedRow(each.line, each.entry_id, str(refusal))
    await timekeeper.move(metering.last_tick)
    return list(refused.values())


class _Metering:
    """Each unit meters from just before a dispatch until it is back at zero."""

    longest_jump = timedelta.max

    def __init__(self, fleet: Fleet, dispatches: Sequence[LoggedDispatch], progress: Progress) -> None:
        self._fleet, self._progress, self._sent = fleet, progress, 0
        self._due: dict[datetime, set[str]] = defaultdict(set)
        for each in dispatches:
            down = min(max(each.at_zero or each.ceased, each.ceased), each.ceased + HOUR)
            for tick in Span(floor_to(MINUTE, each.started) - MINUTE, down + MINUTE).every(PARAMETERS.reading_interval):
                self._due[tick].add(each.asset)
        self._total, self.last_tick = sum(map(len, self._due.values())), max(self._due)

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        return min(self._due, default=None)

    async def catch_up(self) -> None:
        await self._fleet.send_due_confirmations()
        if assets := self._due.pop(self._fleet.now(), None):
            await self._fleet.meter(lambda unit: unit.contract.id in assets)
            self._sent += len(assets)
            self._progress(self._sent, self._total, self._fleet.now())


EXACT = {
    "AssetID": "asset",
    "PartyID": "party",
    "MW": "mw",
    "IndicativePrice": "price",
    "DispatchDateTimeStamp": "started",
    "CeaseDateTimeStamp": "ceased",
}
INFERRED = {"InstructionStartDateTime": "rises", "InstructionCeaseDateTime": "at_zero"}
"""These rest on ramp rates that are not published, so a difference in them is no failure."""


@dataclass
class LogComparison:
    agreed: Counter[str] = field(default_factory=Counter)
    compared: Counter[str] = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)


def compare(dispatches: Sequence[LoggedDispatch], rows: Sequence[ExportRow]) -> LogComparison:
    named = (dict(zip(instructions.columns, row, strict=True)) for row in rows)
    ours = {(row["AssetID"], row["DispatchDateTimeStamp"]): row for row in named}
    result = LogComparison()
    for logged in dispatches:
        row = ours.pop((logged.asset, logged.started), None)
        if row is None:
            result.differences.append(f"Row {logged.entry_id} is not in the extract.")
        for column, attribute in (EXACT | INFERRED).items():
            if (expected := getattr(logged, attribute)) is not None:
                result.compared[column] += 1
                result.agreed[column] += row is not None and row[column] == expected
                if row is not None and row[column] != expected and column in EXACT:
                    result.differences.append(
                        f"Row {logged.entry_id}: {column} is {_shown(row[column])}, and the log has {_shown(expected)}."
                    )
    result.differences += [f"{asset} at {_shown(started)} is not in the log." for asset, started in ours]
    return result


def _shown(value: object) -> str:
    return iso(value) if isinstance(value, datetime) else "blank" if value is None else str(value)
