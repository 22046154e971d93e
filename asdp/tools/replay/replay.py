"""Replay logged days on a new platform, and compare that platform's extract with the log."""

from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import partial
from pathlib import Path

from asdp import app
from asdp.core.auth import tokens, users
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Role
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, Refused
from asdp.core.files.export import ExportRow
from asdp.core.files.reading import read_file
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import fleet_import
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.calendar import Season
from asdp.stor.rules.contract import NO_URLS
from asdp.stor.rules.dispatch import CeaseKind
from asdp.stor.rules.offer import Award
from asdp.stor.settlement.extract_tables import instructions
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso
from asdp.tools.demo.harness import ACTOR, Harness, run_harness
from asdp.tools.replay import inference
from asdp.tools.replay.inference import Auction
from asdp.tools.replay.metering import ReplayMetering
from asdp.tools.replay.neso_log import LoggedDays, LoggedDispatch, UnusedRow

ProgressCallback = Callable[[Span, datetime], None]
"""Called with the time that the replay covers, and the platform's time."""

_DECLARED_AT = time(12)
_FILED_AFTER = 5 * MINUTE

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
    token: str | None
    """An admin's, if the store is to be kept."""


def read_auction(path: Path, logged: LoggedDays) -> Auction:
    """Return the awards for the operational days of the logged dates. Raise `Invalid` if there are none."""
    results, _ = fleet_import.read_results(read_file(path))
    awards = [
        award for _, award in results.accepted.values() if award.mw and logged.first <= award.day.date <= logged.last
    ]
    if not awards:
        raise Invalid(f"it has no award to a unit outside the Balancing Mechanism on {logged}")
    return Auction(awards, fleet_import.list_units(results))


async def replay_days(
    logged: LoggedDays,
    folder: Path,
    progress: ProgressCallback,
    *,
    auction: Auction,
    seasons: Sequence[Season],
    admin: Login | None,
) -> ReplayResult:
    """Have a simulated fleet declare, and dispatch and cease it at the logged times, on a new store in `folder`.

    With an `admin`, the store is left ready to be served: its clock is past the last date, and it calls nobody.
    """
    days = inference.operational_days(logged.dispatches, auction.awards)
    calendar = inference.infer_calendar(logged.dispatches, seasons)
    last = max(SettlementDay(logged.last), SettlementDay.containing(days[-1].end))
    covered = Span((days[0] - 1).at(_DECLARED_AT), last.end if admin else days[-1].end + _FILED_AFTER)
    settings = Settings.scratch(folder)
    with (
        server.listen(server.LOOPBACK, 0) as listener,
        app.open_platform_database(settings, sandbox=True) as (database, secret_key),
    ):
        installation.set_clock(database, covered.start, speed=0)
        if calendar.seasons:
            database.commit(calendar_service.put_seasons, calendar.seasons, actor=ACTOR)
        async with run_harness(database, secret_key, settings, listener, run_scheduler=False) as harness:
            await harness.add_units(inference.infer_units(logged.dispatches, auction, calendar))
            if auction.awards:
                await database.commit_async(_add_awards, auction.awards)
            metering = ReplayMetering(harness, logged.dispatches, partial(progress, covered))
            await metering.mark_alive(covered.start)
            harness.context.clock_driver.follower = metering
            refused = await _play(harness, metering, logged.dispatches, auction.awards, days)
            await harness.context.clock_driver.move(covered.end)
            token = await database.commit_async(_hand_over, admin) if admin else None
        with database.read() as tx:
            rows = list(instructions.rows(tx, Selection(logged.first, logged.last)))
    problems = harness.fleet.problems
    return ReplayResult(rows=rows, refused=refused, readings=metering.readings, fleet_problems=problems, token=token)


def _add_awards(tx: Transaction, awards: Sequence[Award]) -> None:
    award_service.save_awards(tx, awards, contract_service.lock_contracts(tx), actor=ACTOR)


def _hand_over(tx: Transaction, admin: Login) -> str:
    """Take away the simulated fleet's URLs, whose port another program may get. Add an admin, and return a token."""
    before = {contract.id: contract for contract in contract_service.lock_contracts(tx)}
    contract_service.save_contracts(tx, [replace(each, urls=NO_URLS) for each in before.values()], before, actor=ACTOR)
    users.create(tx, admin.username, Role.ADMIN, users.validate_and_hash(admin.password), party=None, actor=ACTOR)
    return tokens.create(tx, admin.username, Role.ADMIN, actor=ACTOR)


async def _play(
    harness: Harness,
    metering: ReplayMetering,
    dispatches: Sequence[LoggedDispatch],
    awards: Sequence[Award],
    days: Sequence[OperationalDay],
) -> list[UnusedRow]:
    """Declare, START, STOP and file, each at its time. Return the rows that the platform refused."""
    refused: dict[LoggedDispatch, UnusedRow] = {}
    instruct = partial(_instruct, harness.database, refused)
    events = defaultdict[datetime, list[Callable[[], Awaitable[None]]]](list)
    for dispatch in dispatches:
        events[dispatch.started].append(partial(instruct, dispatch, dispatch_service.dispatch))
        events[dispatch.ceased].append(partial(instruct, dispatch, dispatch_service.cease, CeaseKind.NORMAL))
    for day, asset in sorted(inference.days_declared(dispatches, awards)):
        events[(day - 1).at(_DECLARED_AT)].append(partial(harness.fleet.units[asset].declare, day))
    for day in days:
        events[day.end + _FILED_AFTER].append(partial(metering.file, day))
    events[days[-1].end].append(partial(metering.mark_alive, days[-1].end - MINUTE))
    for moment in sorted(events):
        await harness.context.clock_driver.move(moment)
        for action in events[moment]:
            await action()
    return list(refused.values())


async def _instruct(
    database: Database,
    refused: dict[LoggedDispatch, UnusedRow],
    dispatch: LoggedDispatch,
    command: Callable[..., str],
    *arguments: object,
) -> None:
    """Send a START or a STOP, and add any refusal to `refused`. No STOP follows a START that was refused."""
    try:
        if dispatch not in refused:
            await database.commit_async(command, dispatch.asset, *arguments, actor=ACTOR)
    except Refused as refusal:
        refused[dispatch] = UnusedRow(dispatch.line, dispatch.entry_id, str(refusal))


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
