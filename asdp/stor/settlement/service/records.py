"""Read, in a few queries, the records that a batch of contracts is settled from over several days.

Only the contents of metering files and the real-time readings are left out. The rest is what `hash_records` covers.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

from pydantic_core import to_json

from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.jobs import steps_back
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.repository import Restriction, StoredDispatch
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.offer import Award, Declaration
from asdp.stor.rules.state_machine import apply_time
from asdp.stor.settlement.repository import inputs, manual_inputs, record_hashes
from asdp.stor.settlement.repository.inputs import FileVersion
from asdp.stor.settlement.repository.record_hashes import stable_hash
from asdp.stor.settlement.rules.payment_settings import SettingChange
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import DAY, NEVER, Span

_DAYS_BEFORE = 2
_DAYS_AFTER = 1


class PlatformRecords(NamedTuple):
    """The records that all contracts share."""

    calendar: Calendar
    setting_changes: list[SettingChange]
    downtimes: list[Span]
    restore_gaps: list[Span]


class ContractRecords(NamedTuple):
    """One contract's records. Dates are those of operational days."""

    contract_id: str
    history: ContractHistory
    dispatches: list[StoredDispatch]
    """Oldest first, as the passing of time leaves them."""
    files: dict[date, FileVersion]
    awards: dict[date, Award]
    declarations: dict[datetime, list[Declaration]]
    """The declarations for each firm window, by its start."""
    locks: list[Span]
    heartbeat_gaps: list[Span]
    open_gap: Span | None
    """A gap in its heartbeat that has not yet been stored."""


class Records(NamedTuple):
    reach: Span
    """The time that these records cover."""
    platform: PlatformRecords
    contracts: list[ContractRecords]


def span_of(days: Sequence[SettlementDay]) -> Span:
    return Span(days[0].start, days[-1].end)


def reach_of(span: Span) -> Span:
    """Return a span with enough time either side to measure all but the longest dispatches."""
    return Span(span.start - _DAYS_BEFORE * DAY, span.end + _DAYS_AFTER * DAY)


def read_records(tx: Transaction, span: Span, histories: Mapping[str, ContractHistory]) -> Records:
    """Return the records for the `reach_of` a span."""
    reach = reach_of(span)
    ids = list(histories)
    platform = _read_platform(tx)
    first, last = OperationalDay.containing(reach.start), OperationalDay.containing(reach.end)
    dispatches = dispatch_repository.list_stored(tx, reach, ids)
    files = inputs.latest_file_versions(tx, first.date, last.date, ids)
    awards: dict[str, dict[date, Award]] = {contract_id: {} for contract_id in ids}
    for award in award_repository.current_awards(tx, first, last, ids).values():
        awards[award.contract_id][award.day.date] = award
    starts = [window.start for window in platform.calendar.firm_windows(span)]
    declarations = inputs.declarations_for_windows(tx, starts, [key for key in ids if awards[key]])
    locks = dispatch_repository.restriction_spans(tx, Restriction.ERROR_LOCK, span)
    gaps = metering_repository.heartbeat_gaps_during(tx, span, ids)
    open_gaps = _open_gaps(tx, ids, platform.downtimes)
    contracts = [
        ContractRecords(
            contract_id=key,
            history=history,
            dispatches=[_as_of(stored, tx.now) for stored in dispatches[key]],
            files=files[key],
            awards=awards[key],
            declarations=declarations[key],
            locks=locks[key],
            heartbeat_gaps=gaps[key],
            open_gap=gap if (gap := open_gaps.get(key)) and gap.start < reach.end else None,
        )
        for key, history in histories.items()
    ]
    return Records(reach, platform, contracts)


def hash_records(
    tx: Transaction, days: Sequence[SettlementDay], histories: Mapping[str, ContractHistory]
) -> dict[tuple[date, str], int]:
    """Return, by date and contract, a number that changes if any record in that day's `reach_of` does."""
    ids, platform = list(histories), _read_platform(tx)
    shared = _hash_shared(tx, platform)
    # A day can start on the date before, in UTC, and always starts in the operational day before.
    first, last = days[0] - (_DAYS_BEFORE + 1), days[-1] + _DAYS_AFTER
    width = _DAYS_BEFORE + 2 + _DAYS_AFTER
    starts = [window.start for window in platform.calendar.firm_windows(span_of([first, last + 1]))]
    by_date = record_hashes.hash_by_date(tx, ids, first.date, last.date, starts)
    open_gaps = _open_gaps(tx, ids, platform.downtimes)
    ends = [(day.date, reach_of(day.span).end) for day in days]
    hashes = {}
    for key, history in histories.items():
        whole, rows, gap = stable_hash(shared, key, to_json(history).decode()), by_date[key], open_gaps.get(key)
        for index, (day, end) in enumerate(ends):
            silence = stable_hash(str(gap.start)) if gap and gap.start < end else 0
            hashes[day, key] = whole + silence + sum(rows[index : index + width])
    return hashes


def hash_writes(tx: Transaction, histories: Mapping[str, ContractHistory]) -> int:
    """Return a number that changes if any of `hash_records` could have, whatever the dates. It reads few rows."""
    platform = _read_platform(tx)
    open_gaps = sorted((key, gap.start) for key, gap in _open_gaps(tx, list(histories), platform.downtimes).items())
    own = to_json((histories, open_gaps, record_hashes.list_table_versions(tx)))
    return stable_hash(_hash_shared(tx, platform), own.decode())


def _hash_shared(tx: Transaction, platform: PlatformRecords) -> str:
    return str(stable_hash(to_json((platform, read_rewinds(tx))).decode()))


def read_rewinds(tx: Transaction) -> tuple[object, ...]:
    """Return the restores, resets and steps back of the clock. After one, a time that had ended can get new rows."""
    return restores.gaps(tx), installation.count_resets(tx), steps_back.count(tx)


def _read_platform(tx: Transaction) -> PlatformRecords:
    return PlatformRecords(
        calendar_repository.get_calendar(tx),
        manual_inputs.list_setting_changes(tx),
        installation.list_downtimes(tx),
        restores.gaps(tx),
    )


def _as_of(stored: StoredDispatch, now: datetime) -> StoredDispatch:
    dispatch = apply_time(stored.dispatch, now)
    return stored if dispatch is stored.dispatch else stored._replace(dispatch=dispatch)


def _open_gaps(tx: Transaction, contract_ids: Collection[str], downtimes: list[Span]) -> dict[str, Span]:
    return {
        contract_id: Span(since, NEVER)
        for contract_id, heartbeat in metering_repository.get_heartbeats(tx, contract_ids).items()
        if not heartbeat.nacked and (since := heartbeat.gap_start(downtimes, tx.now))
    }
