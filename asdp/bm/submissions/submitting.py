"""Put a judged submission into effect."""

from asdp.bm.margin.service import interconnectors
from asdp.bm.records import service as record_service
from asdp.bm.rules.data import Level, Origin
from asdp.bm.rules.verdict import Finding, Verdict
from asdp.bm.submissions import unit_rows
from asdp.bm.submissions.repository import dynamics, layers, rr_bids, submissions
from asdp.bm.submissions.repository.layers import BOD, Layer
from asdp.bm.submissions.rules import rate_of_change
from asdp.core.db.database import Transaction


def conclude(tx: Transaction, submission_id: int, verdict: Verdict) -> bool:
    """False, with nothing changed, if another has concluded it first."""
    accepted = verdict.accepted
    warnings = verdict.warnings + [
        Finding(rate_of_change.CODE, why, unit)
        for unit, data in accepted.items()
        for _, why in rate_of_change.breaches(sorted(data.levels.get(Level.PN, ())))
    ]
    warnings += record_service.warnings_on_submission(tx, accepted)
    warnings += interconnectors.warnings_on_submission(tx, accepted)
    if not submissions.conclude(tx, submission_id, verdict, warnings):
        return False
    origin = Origin(submissions.get(tx, submission_id).notified, submission_id)
    profiles = [Layer(unit, kind, own) for unit, data in accepted.items() for kind, own in data.levels.items()]
    layers.add(tx, [*profiles, *(Layer(unit, BOD, data.pair_sets) for unit, data in accepted.items())], origin)
    dynamics.add(tx, {unit: data.dynamics for unit, data in accepted.items()}, origin)
    rr_bids.add(tx, {unit: data.rr_bids for unit, data in accepted.items()}, origin)
    unit_rows.report_changes(tx, accepted, origin)
    return True
