"""Store an agent's submission, and answer it with notices."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from asdp.bm.events.service import interruptions
from asdp.bm.gateway import rate_limit, repository
from asdp.bm.gateway.rate_limit import FileRateLimit
from asdp.bm.gateway.repository import get_submission_notices as get_submission_notices
from asdp.bm.register import repository as register_repository
from asdp.bm.register.repository import Agent
from asdp.bm.rules.data import ValidationResult, warnings_for_agent
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt_files
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel, Deflated, Submission
from asdp.bm.submissions.service import PreparedSubmission
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Unavailable
from asdp.core.web.bodies import SMALL_BODY

_FILE_NAME = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}")
_MAX_CLOCK_SKEW = timedelta(seconds=5)
"""How far nodes' clocks may differ. A difference must not date a file before the one that it follows."""


class InboundSubmission(NamedTuple):
    """A submission as it arrived, before it is stored."""

    agent: str
    channel: Channel
    name: str
    content: Deflated
    notified: datetime
    """When its last byte arrived, however long it then waits for a lock."""


def check_file_name(name: str) -> str:
    """Return a file's name in upper case, or raise `Invalid` if its notices could not safely be named after it.

    A safe name that is not the expected one is rejected later, in the REJ file.
    """
    if not _FILE_NAME.fullmatch(name):
        raise Invalid("a file's name is up to 64 letters, digits, '_', '-' and '.', and does not begin with '.'")
    return name.upper()


def receive_file(tx: Transaction, inbound: InboundSubmission, limit: FileRateLimit) -> tuple[int, bytes]:
    """Store an EDT file, and return its ID and its ACK. A wrongly named file is rejected now, and any other waits."""
    agent = rate_limit.get_unlocked_agent(tx, inbound.agent, lock=True)
    interruptions.refuse_during_outage(tx, inbound.notified)
    rate_limit.count_file(tx, agent.name, limit)
    last = submissions.last_notified(tx, agent.name)
    if last and inbound.notified < last < inbound.notified + _MAX_CLOCK_SKEW:
        inbound = inbound._replace(notified=last)
    file = submissions.get_submission(tx, _store(tx, inbound))
    ack = edt_files.format_ack(inbound.notified)
    _add_notices(tx, file, {"ACK": ack})
    if reason := _advance_sequence(tx, agent, inbound.name):
        rejection = edt_files.reject_file(reason)
        submission_service.apply_submission(tx, file.id, rejection)
        _add_notices(tx, file, edt_files.format_answers(rejection))
    return file.id, ack


def finish_file(database: Database, file: Submission, result: ValidationResult) -> None:
    """Apply a waiting submission, and store an EDT file's answers, unless another node has done so first."""
    prepared = database.query(submission_service.prepare_submission, result, file.notified)
    warnings = warnings_for_agent(prepared.warnings)
    notices = edt_files.format_answers(result, warnings) if file.channel == Channel.EDT else {}
    _finish(database, file, prepared, {extension: Deflated.of(content) for extension, content in notices.items()})


def receive_message(
    database: Database, inbound: InboundSubmission, prepared: PreparedSubmission, limit: FileRateLimit
) -> int:
    """Store and apply a validated EDT* or EDL message, and return its submission's ID.

    An EDL message is one record, and does not count towards the rate limit on files. A large document is stored as
    waiting, as an EDT file is, so `ValidationWorker` finishes it if this fails.
    """
    with database.write() as tx:
        rate_limit.get_unlocked_agent(tx, inbound.agent, lock=True)
        interruptions.refuse_during_outage(tx, inbound.notified)
        if inbound.channel is not Channel.EDL:
            rate_limit.count_file(tx, inbound.agent, limit)
        submission_id = _store(tx, inbound)
        if not prepared.is_large:
            submission_service.apply_prepared(tx, submission_id, prepared)
            return submission_id
        document = submissions.get_submission(tx, submission_id)
    try:
        _finish(database, document, prepared, {})
        finished = database.quick_read(submissions.get_submission, submission_id)
    except Unavailable as error:
        raise Unavailable(error.cause, unsure=True, full=error.full) from None
    if finished.accepted != sorted(prepared.result.accepted):  # The worker finished first, and found otherwise.
        raise Busy(f"the register changed while submission {submission_id} was being stored: send it again")
    return submission_id


def _finish(
    database: Database, file: Submission, prepared: PreparedSubmission, notices: Mapping[str, Deflated]
) -> None:
    stored = prepared.is_large and submission_service.store_in_batches(database, file.id, prepared)
    with database.write() as tx:
        if file.size > SMALL_BODY:
            tx.mark_long_running()
        if submission_service.apply_waiting(tx, file.id, prepared, stored=stored):
            _add_notices(tx, file, notices)


def _store(tx: Transaction, inbound: InboundSubmission) -> int:
    if inbound.content.size > SMALL_BODY:
        tx.mark_long_running()
    agent, channel, name, content, notified = inbound
    return submissions.add_submission(tx, content, agent=agent, channel=channel, name=name, notified=notified)


def _advance_sequence(tx: Transaction, agent: Agent, name: str) -> str | None:
    """Use up the agent's next sequence number. Return why the file must be rejected, if its name is wrong.

    A file that is out of sequence still uses up a number, but one with a malformed name does not.
    """
    try:
        sequence = edt_files.parse_sequence(name, agent.name)
    except ValueError as error:
        return str(error)
    expected = edt_files.next_sequence(agent.last_sequence)
    register_repository.update_agent(tx, agent.name, last_sequence=expected)
    return None if sequence == expected else f"File out of sequence: {sequence:04}. Last was {agent.last_sequence:04}"


def _add_notices(tx: Transaction, file: Submission, notices: Mapping[str, bytes | Deflated]) -> None:
    for extension, content in notices.items():
        name = edt_files.notice_name(file.name, extension)
        repository.add_notice(tx, content, submission_id=file.id, agent=file.agent, name=name)
