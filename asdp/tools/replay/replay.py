"""Replay a logged day on a temporary platform, and compare that platform's extract with the log."""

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
from asdp.stor.metering.service import list_readings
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

ProgressCallback = Callable[[int, int, datetime], None]
"""Called with the readings sent so far, the readings to send in all, and the platform's time."""

EXACT_COLUMNS = {
    "AssetID": "asset",
    "PartyID": "party",
    "MW": "mw",
    "IndicativePrice": "price",
    "DispatchDateTimeStamp": "started",
    "CeaseDateTimeStamp": "ceased",
}
"""The extract's columns that must equal the log, each with its field of `LoggedDispatch`."""
INFERRED_COLUMNS = {"InstructionStartDateTime": "rises", "InstructionCeaseDateTime": "at_zero"}
"""These depend on ramp rates that are not published, so a difference in them is not a failure."""


@dataclass(frozen=True, kw_only=True)
class ReplayResult:
    rows: list[ExportRow]
    """The platform's own `instructions` extract."""
    refused: list[UnusedRow]
    readings: int
    fleet_problems: int


async def replay_day(logged: LoggedDay, progress: ProgressCallback) -> ReplayResult:
    """Have a simulated fleet declare and meter, and dispatch and cease it at the logged times."""
    days = inference.operational_days(logged.dispatches)
    with tempfile.TemporaryDirectory(prefix="asdp-") as folder, server.listen(server.LOOPBACK, 0) as listener:
        settings = Settings.scratch(Path(folder))
        with app.open_platform_database(settings, sandbox=True) as (database, secret_key):
            installation.set_clock(database, (days[0] - 1).at(time(12)), speed=0)
            database.commit(calendar_service.put_seasons, list(inference.infer_seasons(logged.dispatches)), actor=ACTOR)
            async with run_harness(database, secret_key, settings, listener, run_scheduler=False) as harness:
                await harness.add_units(inference.infer_units(logged.dispatches))
                await harness.fleet.declare(days)
                refused = await _instruct(harness, logged.dispatches, progress)
            with database.read() as tx:
                readings = sum(1 for _ in list_readings(tx, Span(days[0].start - HOUR, days[-1].end)))
                rows = list(instructions.rows(tx, Selection(logged.day, logged.day)))
    return ReplayResult(rows=rows, refused=refused, readings=readings, fleet_problems=harness.fleet.problems)


async def _instruct(harness: Harness, dispatches: list[LoggedDispatch], progress: ProgressCallback) -> list[UnusedRow]:
    """Send each START and STOP at its logged time. Return the rows that the platform refused."""
    driver = harness.context.clock_driver
    commit = harness.database.commit_async
    driver.follower = metering = _MeteringSchedule(harness.fleet, dispatches, progress)
    events = defaultdict(list)
    for dispatch in dispatches:
        events[dispatch.started].append(dispatch)
        events[dispatch.ceased].append(dispatch)
    refused: dict[LoggedDispatch, UnusedRow] = {}
    for moment in sorted(events):
        await driver.move(moment)
        for dispatch in events[moment]:
            try:
                if moment == dispatch.started:
                    await commit(dispatch_service.dispatch, dispatch.asset, actor=ACTOR)
                elif dispatch not in refused:
                    await commit(dispatch_service.cease, dispatch.asset, CeaseKind.NORMAL, actor=ACTOR)
            except Refused as refusal:
                refused[dispatch] = UnusedRow(dispatch.line, dispatch.entry_id, str(refusal))
    await driver.move(metering.last_tick)
    return list(refused.values())


class _MeteringSchedule:
    """Has each unit meter from just before its dispatch until it is back at zero."""

    longest_jump = timedelta.max

    def __init__(self, fleet: Fleet, dispatches: Sequence[LoggedDispatch], progress: ProgressCallback) -> None:
        self._fleet = fleet
        self._progress = progress
        self._sent = 0
        self._due: dict[datetime, set[str]] = defaultdict(set)
        for dispatch in dispatches:
            at_zero = min(max(dispatch.at_zero or dispatch.ceased, dispatch.ceased), dispatch.ceased + HOUR)
            metered = Span(floor_to(MINUTE, dispatch.started) - MINUTE, at_zero + MINUTE)
            for tick in metered.every(PARAMETERS.reading_interval):
                self._due[tick].add(dispatch.asset)
        self._total = sum(map(len, self._due.values()))
        self.last_tick = max(self._due)

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        return min(self._due, default=None)

    async def catch_up(self) -> None:
        await self._fleet.send_due_confirmations()
        if assets := self._due.pop(self._fleet.now(), None):
            await self._fleet.meter(lambda unit: unit.contract.id in assets)
            self._sent += len(assets)
            self._progress(self._sent, self._total, self._fleet.now())


@dataclass
class LogComparison:
    """How many values were compared and agreed, by column, and a sentence for each difference."""

    agreed: Counter[str] = field(default_factory=Counter)
    compared: Counter[str] = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)


def compare(dispatches: Sequence[LoggedDispatch], rows: Sequence[ExportRow]) -> LogComparison:
    named = (dict(zip(instructions.columns, row, strict=True)) for row in rows)
    unmatched = {(row["AssetID"], row["DispatchDateTimeStamp"]): row for row in named}
    result = LogComparison()
    for logged in dispatches:
        row = unmatched.pop((logged.asset, logged.started), None)
        if row is None:
            result.differences.append(f"Row {logged.entry_id} is not in the extract.")
        for column, attribute in (EXACT_COLUMNS | INFERRED_COLUMNS).items():
            if (expected := getattr(logged, attribute)) is not None:
                result.compared[column] += 1
                result.agreed[column] += row is not None and row[column] == expected
                if row is not None and row[column] != expected and column in EXACT_COLUMNS:
                    values = f"{_format_cell(row[column])}, and the log has {_format_cell(expected)}"
                    result.differences.append(f"Row {logged.entry_id}: {column} is {values}.")
    result.differences += [f"{asset} at {_format_cell(started)} is not in the log." for asset, started in unmatched]
    return result


def _format_cell(value: object) -> str:
    if value is None:
        return "blank"
    return iso(value) if isinstance(value, datetime) else str(value)
