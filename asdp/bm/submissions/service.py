"""Apply validated submissions, fill each day's gaps with defaults, and read the stored data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import structlog

from asdp.bm.margin.service import interconnectors
from asdp.bm.records import service as record_service
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import profile
from asdp.bm.rules.data import BmUnit, DefaultRule, Level, Origin, SubmissionFinding, UnitData, ValidationResult
from asdp.bm.rules.data import SubmissionOutcome as SubmissionOutcome
from asdp.bm.rules.gates import DAY_AHEAD
from asdp.bm.submissions import report_rows
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import Channel as Channel
from asdp.bm.submissions.repository.submissions import Submission as Submission
from asdp.bm.submissions.repository.submissions import get_content as get_content
from asdp.bm.submissions.repository.submissions import get_findings as get_findings
from asdp.bm.submissions.repository.submissions import get_submission as get_submission
from asdp.bm.submissions.repository.submissions import list_own_submissions as list_own_submissions
from asdp.bm.submissions.repository.submissions import list_submissions as list_submissions
from asdp.bm.submissions.repository.unit_data import BOD, PackedData, PackedVersion, ProfileVersion
from asdp.bm.submissions.repository.unit_data import prevailing_dynamics as prevailing_dynamics
from asdp.bm.submissions.repository.unit_data import prevailing_levels as prevailing_levels
from asdp.bm.submissions.repository.unit_data import prevailing_pair_sets as prevailing_pair_sets
from asdp.bm.submissions.repository.unit_data import prevailing_rr_bids as prevailing_rr_bids
from asdp.bm.submissions.repository.unit_data import submitted_levels as submitted_levels
from asdp.bm.submissions.rules import defaults, rate_of_change
from asdp.core.concurrency.tasks import batched_by_size
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import audit
from asdp.time.days import OperationalDay

_BYTES_AT_ONCE = 500_000
_BYTES_IN_A_ROW = 400
"""Inserting a row takes about as long as writing this many bytes more."""

WarningSource = Callable[[Transaction, Mapping[str, UnitData], datetime], list[SubmissionFinding]]
"""Takes a read, a submission's accepted data, which is not yet in effect, and its time. Returns warnings about it."""
_other_markets: list[WarningSource] = []
_log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class PreparedSubmission:
    """A validated submission, with all the slow work done that its transaction would need."""

    result: ValidationResult
    notified: datetime
    warnings: Sequence[SubmissionFinding]
    data: PackedData
    changes: Mapping[str, Sequence[report_rows.Row]]
    is_large: bool
    """True if its rows are too many for one brief transaction."""


def prepare_submission(tx: Transaction, result: ValidationResult, notified: datetime) -> PreparedSubmission:
    """Work out a submission's warnings, and the rows that it will store and report. This only reads."""
    accepted = result.accepted
    warnings = result.warnings + rate_of_change.warnings_on_submission(accepted)
    warnings += record_service.warnings_on_submission(tx, accepted)
    warnings += interconnectors.warnings_on_submission(tx, accepted)
    warnings += _warnings_of_other_markets(tx, accepted, notified)
    packed = unit_data.pack_unit_data(accepted)
    return PreparedSubmission(
        result=result,
        notified=notified,
        warnings=warnings,
        data=packed,
        changes=report_rows.list_changes(accepted, notified),
        is_large=sum(_row_size(row) for rows in packed.values() for row in rows) > _BYTES_AT_ONCE,
    )


def add_warning_source(source: WarningSource) -> None:
    """Let a market that is delivered through BM units add warnings to every submission."""
    _other_markets.append(source)


def _warnings_of_other_markets(
    tx: Transaction, accepted: Mapping[str, UnitData], notified: datetime
) -> list[SubmissionFinding]:
    """Return the other markets' warnings. A failure there must not fail the submission, so it becomes a warning too."""
    warnings: list[SubmissionFinding] = []
    for source in _other_markets if accepted else ():
        try:
            warnings += source(tx, accepted, notified)
        except Exception:
            _log.exception("a submission's contracts could not be checked")
            why = "The platform failed to check this submission against your reserve contracts. Its verdict stands."
            warnings.append(SubmissionFinding("NOT_CHECKED", why, min(accepted)))
    return warnings


def _row_size(row: tuple[object, ...]) -> int:
    return _BYTES_IN_A_ROW + (len(row.pieces) if isinstance(row, PackedVersion) else 0)


def apply_submission(tx: Transaction, submission_id: int, result: ValidationResult) -> bool:
    """Prepare and apply a small submission in one transaction."""
    notified = submissions.get_submission(tx, submission_id).notified
    return apply_prepared(tx, submission_id, prepare_submission(tx, result, notified))


def apply_prepared(tx: Transaction, submission_id: int, prepared: PreparedSubmission, *, stored: bool = False) -> bool:
    """Save a submission's result, and put its accepted data into effect. Its rows may have been `stored` already.

    Return False, changing nothing, if another node has applied it first.
    """
    if not submissions.save_result(tx, submission_id, prepared.result, prepared.warnings):
        return False
    origin = Origin(prepared.notified, submission_id)
    unit_data.add_submitted(tx, origin, prepared.data, stored=stored)
    report_rows.post_changes(tx, prepared.changes, origin)
    return True


def store_in_batches(database: Database, submission_id: int, prepared: PreparedSubmission) -> bool:
    """Store a large submission's rows in brief transactions. They count for nothing until it is applied.

    Rows that another attempt has stored, before a crash or on another node, are kept. Return False if they differ
    from this attempt's, as they may once the register has changed, or if that attempt has finished.
    """
    origin = Origin(prepared.notified, submission_id)
    for table, rows in prepared.data.items():
        done = 0
        for batch in batched_by_size(rows, _row_size, _BYTES_AT_ONCE):
            with database.write() as tx:
                if not submissions.lock_if_waiting(tx, submission_id):
                    return False
                found = unit_data.list_submitted(tx, table, submission_id, skip=done, limit=len(batch))
                if found != batch[: len(found)]:
                    return False
                unit_data.insert_rows(tx, table, origin, batch[len(found) :])
            done += len(batch)
    return True


def apply_waiting(tx: Transaction, submission_id: int, prepared: PreparedSubmission, *, stored: bool) -> bool:
    """Apply a submission that other attempts may have stored rows of. `stored` is what `store_in_batches` returned."""
    if not submissions.lock_if_waiting(tx, submission_id):
        return False
    surplus = (
        unit_data.list_submitted(tx, table, submission_id, skip=len(rows), limit=1)
        for table, rows in prepared.data.items()
    )
    stored = stored and not any(surplus)
    if not stored:
        unit_data.delete_submitted(tx, submission_id)
    return apply_prepared(tx, submission_id, prepared, stored=stored)


def defaulting_time(day: OperationalDay) -> datetime:
    """Return when a day's gaps are filled: 11:00 on the day before."""
    return (day - 1).at(DAY_AHEAD)


def next_day_to_default(tx: Transaction) -> OperationalDay | None:
    """Return the first day whose gaps have not been filled, or None if there are no units."""
    if done := unit_data.last_defaulted_day(tx):
        return done + 1
    if began := register_repository.first_registered(tx):
        tomorrow = OperationalDay.containing(began) + 1
        return tomorrow if began <= defaulting_time(tomorrow) else tomorrow + 1
    return None


def find_due_defaults(tx: Transaction) -> tuple[OperationalDay, list[BmUnit]] | None:
    """Return the next day to default and its units, once that is due and no earlier file awaits validation."""
    day = next_day_to_default(tx)
    if day is None or tx.now < defaulting_time(day):
        return None
    if any(submission.notified <= defaulting_time(day) for submission in submissions.list_waiting(tx)):
        return None
    return day, list(register_repository.list_registered_by(tx, defaulting_time(day)).values())


def calculate_defaults(tx: Transaction, day: OperationalDay, units: Sequence[BmUnit]) -> list[PackedVersion]:
    """Return what fills some units' gaps in a day, from their data as it stood at the day's defaulting time."""
    span, as_of, names = defaults.span_needed(day), defaulting_time(day), [unit.name for unit in units]
    versions = []
    for kind in (*Level, BOD):
        visible = unit_data.load_visible(tx, kind, span, as_of, names)
        for unit in units:
            with_zero = unit.default_rule is DefaultRule.ZERO and kind != BOD
            fill = defaults.fill_with_zero if with_zero else defaults.fill_by_copying
            existing = profile.join(visible[unit.name].runs, span)
            versions.append(ProfileVersion(unit.name, kind, list(fill(existing, day))))
    return unit_data.pack_profile_versions(versions)


def save_defaults(tx: Transaction, day: OperationalDay, versions: Sequence[PackedVersion]) -> None:
    """Store some units' defaults for a day, except those that another node has stored first."""
    tx.advisory_lock("defaulting")
    done = unit_data.list_defaulted_units(tx, day, {version.unit for version in versions})
    wanted = [version for version in versions if version.unit not in done]
    unit_data.add_defaults(tx, defaulting_time(day), wanted)


def finish_defaults(tx: Transaction, day: OperationalDay, filled: int) -> None:
    """Record that a day's gaps are filled, and for how many units, unless another node has done so first."""
    if unit_data.mark_defaulted(tx, day):
        audit.record(tx, actor="platform", action="bm_day.default", subject=str(day), units=filled)
