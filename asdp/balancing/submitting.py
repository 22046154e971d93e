"""Put a judged submission into effect."""

from asdp.balancing import interconnecting, recording, unit_rows
from asdp.balancing.rules import rate_of_change
from asdp.balancing.rules.data import Level, Origin
from asdp.balancing.rules.verdict import Finding, Verdict
from asdp.balancing.store import dynamics, layers, rr_bids, submissions
from asdp.balancing.store.layers import BOD, Layer
from asdp.core.database import Transaction


def conclude(tx: Transaction, submission_id: int, verdict: Verdict) -> bool:
    """False, with nothing changed, if another has concluded it first."""
    accepted = verdict.accepted
    warnings = verdict.warnings + [
        Finding(rate_of_change.CODE, why, unit)
        for unit, data in accepted.items()
        for _, why in rate_of_change.breaches(sorted(data.levels.get(Level.PN, ())))
    ]
    warnings += recording.warnings_on_submission(tx, accepted)
    warnings += interconnecting.warnings_on_submission(tx, accepted)
    if not submissions.conclude(tx, submission_id, verdict, warnings):
        return False
    origin = Origin(submissions.get(tx, submission_id).notified, submission_id)
    profiles = [Layer(unit, kind, own) for unit, data in accepted.items() for kind, own in data.levels.items()]
    layers.add(tx, [*profiles, *(Layer(unit, BOD, data.pair_sets) for unit, data in accepted.items())], origin)
    dynamics.add(tx, {unit: data.dynamics for unit, data in accepted.items()}, origin)
    rr_bids.add(tx, {unit: data.rr_bids for unit, data in accepted.items()}, origin)
    unit_rows.report_changes(tx, accepted, origin)
    return True
