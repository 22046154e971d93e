"""Record limits and dynamic parameters revised by telephone (BC1.4.1), even in an outage or a lock-out."""

from collections.abc import Sequence

from asdp.bm.register import repository as register_repository
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edl
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.bm.submissions.service import PreparedSubmission
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit


def revise(database: Database, fields: Sequence[str], *, caller: str, actor: str) -> int:
    """Submit the fields of an EDL record, and return the submission's ID.

    If the record breaks EDL's rules, the submission is still saved, and then `Refused` is raised.
    """
    prepared = database.query(_prepare, fields)
    submission_id = database.commit(_save_submission, fields, prepared, caller, actor)
    if findings := prepared.result.findings:
        why = " ".join(f"{finding.why} ({finding.code})" for finding in findings)
        raise Refused(why, reasons=[finding.code for finding in findings])
    return submission_id


def _prepare(tx: Transaction, fields: Sequence[str]) -> PreparedSubmission:
    unit = register_repository.get_unit(tx, fields[1])
    result = edl.validate_record(fields, notified=tx.now, register={unit.name: unit})
    return submission_service.prepare_submission(tx, result, tx.now)


def _save_submission(
    tx: Transaction, fields: Sequence[str], prepared: PreparedSubmission, caller: str, actor: str
) -> int:
    unit = register_repository.get_unit(tx, fields[1], lock=True)
    record, result = ", ".join(fields), prepared.result
    submission_id = submissions.add_submission(
        tx, record.encode(), agent=unit.agent, channel=Channel.TELEPHONE, notified=prepared.notified
    )
    submission_service.apply_prepared(tx, submission_id, prepared)
    details = {"caller": caller, "record": record, "submission": submission_id, "accepted": not result.findings}
    audit.record(tx, actor=actor, action="bm_unit.telephoned", subject=unit.name, **details)
    return submission_id
