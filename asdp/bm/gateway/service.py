"""Take an agent's submission into the store, and answer it."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from asdp.bm.events.service import interruptions
from asdp.bm.gateway import rate_limit, repository
from asdp.bm.gateway.rate_limit import FileRateLimit
from asdp.bm.gateway.repository import get_submission_notices as get_submission_notices
from asdp.bm.register import repository as register_repository
from asdp.bm.register.repository import Agent
from asdp.bm.rules.data import ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt_files
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel, Submission
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.web.bodies import SMALL_BODY

_FILE_NAME = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}")
_SKEW = timedelta(seconds=5)
"""Between nodes' clocks, which must not put a file ahead of the one that it follows."""


class InboundSubmission(NamedTuple):
    agent: str
    channel: Channel
    name: str
    content: bytes
    notified: datetime
    """When its last byte came, however long it then waits for a lock."""


class ValidatedFile(NamedTuple):
    """A verdict and its notices by extension, which are written before the transaction because they can be long."""

    verdict: ValidationResult
    files: dict[str, bytes]

    @classmethod
    def from_result(cls, verdict: ValidationResult) -> "ValidatedFile":
        made = {"ACC": edt_files.format_acc(verdict), "REJ": edt_files.format_rej(verdict)}
        return cls(verdict, {extension: content for extension, content in made.items() if content})


def check_file_name(given: str) -> str:
    """Any name that a notice can safely be given. Whether it is the right one is for the REJ file to say."""
    if not _FILE_NAME.fullmatch(given):
        raise Invalid("a file's name is up to 64 letters, digits, '_', '-' and '.', and does not begin with '.'")
    return given.upper()


def receive_file(tx: Transaction, arrival: InboundSubmission, rate: FileRateLimit) -> bytes:
    """Gives its ACK. It waits to be judged, unless its name has failed it already."""
    agent = rate_limit.get_unlocked_agent(tx, arrival.agent, lock=True)
    interruptions.refuse_during_outage(tx, arrival.notified)
    rate_limit.count_file(tx, agent.name, rate)
    last = submissions.last_notified(tx, agent.name)
    if last and arrival.notified < last < arrival.notified + _SKEW:
        arrival = arrival._replace(notified=last)
    file = submissions.get_submission(tx, _add(tx, arrival))
    _post(tx, file, "ACK", ack := edt_files.format_ack(arrival.notified))
    if why := _use_up_a_number(tx, agent, arrival.name):
        finish_file(tx, file, ValidatedFile.from_result(edt_files.reject_file(why)))
    return ack


def finish_file(tx: Transaction, file: Submission, given: ValidatedFile) -> None:
    """Nothing changes if another node has answered first."""
    if file.size > SMALL_BODY:
        tx.mark_long_running()
    if submission_service.apply_submission(tx, file.id, given.verdict):
        for extension, content in given.files.items():
            _post(tx, file, extension, content)


def receive_message(tx: Transaction, arrival: InboundSubmission, verdict: ValidationResult, rate: FileRateLimit) -> int:
    """By EDT* or EDL, and judged already. An EDL message is one record, and does not count as a file."""
    rate_limit.get_unlocked_agent(tx, arrival.agent, lock=True)
    interruptions.refuse_during_outage(tx, arrival.notified)
    if arrival.channel is not Channel.EDL:
        rate_limit.count_file(tx, arrival.agent, rate)
    submission_service.apply_submission(tx, submission_id := _add(tx, arrival), verdict)
    return submission_id


def _add(tx: Transaction, arrival: InboundSubmission) -> int:
    if len(arrival.content) > SMALL_BODY:
        tx.mark_long_running()
    agent, channel, name, content, notified = arrival
    return submissions.add_submission(tx, content, agent=agent, channel=channel, name=name, notified=notified)


def _use_up_a_number(tx: Transaction, agent: Agent, name: str) -> str | None:
    """Gives why the file fails. Even one out of sequence uses a number up, but a misnamed one has none."""
    try:
        sequence = edt_files.parse_sequence(name, agent.name)
    except ValueError as error:
        return str(error)
    register_repository.update_agent(
        tx, agent.name, last_sequence=(expected := edt_files.next_sequence(agent.last_sequence))
    )
    return None if sequence == expected else f"File out of sequence: {sequence:04}. Last was {agent.last_sequence:04}"


def _post(tx: Transaction, file: Submission, extension: str, content: bytes) -> None:
    repository.add_notice(
        tx, content, submission_id=file.id, agent=file.agent, name=edt_files.notice_name(file.name, extension)
    )
