"""Record limits and dynamic parameters revised by telephone (BC1.4.1), even in an outage or a lock-out."""

from collections.abc import Sequence

from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import SubmissionFinding
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edl
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit


def revise(database: Database, fields: Sequence[str], *, caller: str, actor: str) -> int:
    """Submit the fields of an EDL record, and return the submission's ID.

    If the record breaks EDL's rules, the submission is still saved, and then `Refused` is raised.
    """
    submission_id, findings = database.commit(_save_submission, fields, caller, actor)
    if findings:
        why = " ".join(f"{finding.why} ({finding.code})" for finding in findings)
        raise Refused(why, reasons=[finding.code for finding in findings])
    return submission_id


def _save_submission(
    tx: Transaction, fields: Sequence[str], caller: str, actor: str
) -> tuple[int, list[SubmissionFinding]]:
    unit = register_repository.get_unit(tx, fields[1], lock=True)
    record = ", ".join(fields)
    result = edl.validate_record(fields, notified=tx.now, register={unit.name: unit})
    submission_id = submissions.add_submission(
        tx, record.encode(), agent=unit.agent, channel=Channel.TELEPHONE, notified=tx.now
    )
    submission_service.apply_submission(tx, submission_id, result)
    details = {"caller": caller, "record": record, "submission": submission_id, "accepted": not result.findings}
    audit.record(tx, actor=actor, action="bm_unit.telephoned", subject=unit.name, **details)
    return submission_id, result.findings
