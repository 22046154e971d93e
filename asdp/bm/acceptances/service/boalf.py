"""Report acceptances (Q5.3.1) in the form of Elexon's Bid-Offer Acceptance Level Flagged (BOALF) dataset."""

from dataclasses import replace

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.core.db.database import Transaction
from asdp.reporting import datasets, fields
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.span import MINUTE

DATASET = datasets.BOALF.name
EMERGENCY_NOTICE = "EMERGENCY_INSTRUCTION"
ANSWERS_SOURCE = "bm_answers"
"""The source that is named when a late answer changes a day that has been reported."""


def publish_if_changed(tx: Transaction, acceptance: Acceptance) -> Acceptance:
    """Report to the BMRA that an instruction has come to count, or has ceased to. Return it, ready to be saved."""
    invalidate_reported_day(tx, acceptance)
    if acceptance.counts != acceptance.reported:
        emergency = acceptance.flags.emergency
        counted_from_issue = acceptance.counts and (emergency or not acceptance.conflicts)
        dataset, build = (EMERGENCY_NOTICE, _emergency_notice) if emergency else (DATASET, build_rows)
        at = acceptance.issued if counted_from_issue else tx.now
        pending_reports.post_event(tx, dataset, f"{acceptance.unit}/{acceptance.number}", build(acceptance), at=at)
    return replace(acceptance, reported=acceptance.counts)


def invalidate_reported_day(tx: Transaction, acceptance: Acceptance) -> None:
    """Have the acceptance's settlement day reported again if it has ended, since the SAA may hold it already."""
    if tx.now >= (day := SettlementDay.containing(acceptance.time)).end:
        pending_reports.invalidate(tx, ANSWERS_SOURCE, [day.span])


def build_rows(acceptance: Acceptance) -> list[dict[str, object]]:
    """Return a row for each of the acceptance's pairs, or no rows if it does not count."""
    flags = acceptance.flags
    rows = (
        datasets.AcceptanceLevel(
            settlement_date=(day := SettlementDay.containing(pair.start)).date,
            settlement_period_from=day.period_number(pair.start),
            settlement_period_to=SettlementDay.containing(pair.end - MINUTE).period_number(pair.end - MINUTE),
            time_from=pair.start,
            time_to=pair.end,
            level_from=pair.level_from,
            level_to=pair.level_to,
            acceptance_number=acceptance.number,
            acceptance_time=acceptance.time,
            deemed_bo_flag=pair.start >= acceptance.points[-1].time,  # It was added under Q5.3.2.
            so_flag=flags.so_flag,
            stor_flag=flags.stor_flag,
            rr_flag=flags.rr_flag,
            emergency_acceptance=flags.emergency,
            emergency_flag=flags.emergency_flag,
            national_grid_bm_unit=acceptance.unit,
        )
        for pair in (acceptance.pairs if acceptance.counts else ())
    )
    return list(map(fields.to_record, rows))


def _emergency_notice(acceptance: Acceptance) -> list[dict[str, object]]:
    """Return the notice of an emergency instruction (Q6.1.12A), or no rows if it does not count."""
    notice = {"nationalGridBmUnit": acceptance.unit, "acceptanceNumber": acceptance.number}
    return [notice | {"acceptanceTime": acceptance.time}] if acceptance.counts else []
