"""Limits and dynamic parameters revised by telephone (BC1.4.1), which neither an outage nor a lock-out stops."""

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
    """The fields are an EDL record's. Gives the submission's ID. One that is refused is kept too."""
    submission_id, findings = database.commit(_take, fields, caller, actor)
    if findings:
        why = " ".join(f"{each.why} ({each.code})" for each in findings)
        raise Refused(why, reasons=[each.code for each in findings])
    return submission_id


def _take(tx: Transaction, fields: Sequence[str], caller: str, actor: str) -> tuple[int, list[SubmissionFinding]]:
    unit, record = register_repository.get_unit(tx, fields[1], lock=True), ", ".join(fields)
    verdict = edl.validate_record(fields, notified=tx.now, register={unit.name: unit})
    submission_id = submissions.add_submission(
        tx, record.encode(), agent=unit.agent, channel=Channel.TELEPHONE, notified=tx.now
    )
    submission_service.apply_submission(tx, submission_id, verdict)
    details = {"caller": caller, "record": record, "submission": submission_id, "accepted": not verdict.findings}
    audit.record(tx, actor=actor, action="bm_unit.telephoned", subject=unit.name, **details)
    return submission_id, verdict.findings
