"""Take an agent's submission into the store, and answer it."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from asdp.bm.events.service import interruptions
from asdp.bm.gateway import lock_out
from asdp.bm.gateway.lock_out import Rate
from asdp.bm.gateway.repository import notices as directory
from asdp.bm.register.repository import agents
from asdp.bm.register.repository.agents import Agent
from asdp.bm.rules.verdict import Verdict
from asdp.bm.submissions import submitting
from asdp.bm.submissions.formats import names, notices
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel, Submission
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.web.bodies import SMALL_BODY

_FILE_NAME = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9_.-]{0,63}")
_SKEW = timedelta(seconds=5)
"""Between nodes' clocks, which must not put a file ahead of the one that it follows."""


class Arrival(NamedTuple):
    agent: str
    channel: Channel
    name: str
    content: bytes
    notified: datetime
    """When its last byte came, however long it then waits for a lock."""


class Answer(NamedTuple):
    """A verdict and its notices by extension, which are written before the transaction because they can be long."""

    verdict: Verdict
    files: dict[str, bytes]

    @classmethod
    def of(cls, verdict: Verdict) -> "Answer":
        made = {"ACC": notices.acc(verdict), "REJ": notices.rej(verdict)}
        return cls(verdict, {extension: content for extension, content in made.items() if content})


def file_name(given: str) -> str:
    """Any name that a notice can safely be given. Whether it is the right one is for the REJ file to say."""
    if not _FILE_NAME.fullmatch(given):
        raise Invalid("a file's name is up to 64 letters, digits, '_', '-' and '.', and does not begin with '.'")
    return given.upper()


def take_file(tx: Transaction, arrival: Arrival, rate: Rate) -> bytes:
    """Gives its ACK. It waits to be judged, unless its name has failed it already."""
    agent = lock_out.unlocked(tx, arrival.agent, lock=True)
    interruptions.refuse_during_outage(tx, arrival.notified)
    lock_out.count_file(tx, agent.name, rate)
    last = submissions.last_notified(tx, agent.name)
    if last and arrival.notified < last < arrival.notified + _SKEW:
        arrival = arrival._replace(notified=last)
    file = submissions.get(tx, _add(tx, arrival))
    _post(tx, file, "ACK", ack := notices.ack(arrival.notified))
    if why := _use_up_a_number(tx, agent, arrival.name):
        answer(tx, file, Answer.of(notices.failed(why)))
    return ack


def answer(tx: Transaction, file: Submission, given: Answer) -> None:
    """Nothing changes if another node has answered first."""
    if file.size > SMALL_BODY:
        tx.mark_long_running()
    if submitting.conclude(tx, file.id, given.verdict):
        for extension, content in given.files.items():
            _post(tx, file, extension, content)


def take_message(tx: Transaction, arrival: Arrival, verdict: Verdict, rate: Rate) -> int:
    """By EDT* or EDL, and judged already. An EDL message is one record, and does not count as a file."""
    lock_out.unlocked(tx, arrival.agent, lock=True)
    interruptions.refuse_during_outage(tx, arrival.notified)
    if arrival.channel is not Channel.EDL:
        lock_out.count_file(tx, arrival.agent, rate)
    submitting.conclude(tx, submission_id := _add(tx, arrival), verdict)
    return submission_id


def _add(tx: Transaction, arrival: Arrival) -> int:
    if len(arrival.content) > SMALL_BODY:
        tx.mark_long_running()
    agent, channel, name, content, notified = arrival
    return submissions.add(tx, content, agent=agent, channel=channel, name=name, notified=notified)


def _use_up_a_number(tx: Transaction, agent: Agent, name: str) -> str | None:
    """Gives why the file fails. Even one out of sequence uses a number up, but a misnamed one has none."""
    try:
        sequence = names.sequence_of(name, agent.name)
    except ValueError as error:
        return str(error)
    agents.change(tx, agent.name, last_sequence=(expected := names.successor(agent.last_sequence)))
    return None if sequence == expected else f"File out of sequence: {sequence:04}. Last was {agent.last_sequence:04}"


def _post(tx: Transaction, file: Submission, extension: str, content: bytes) -> None:
    directory.add(tx, content, submission_id=file.id, agent=file.agent, name=names.notice_name(file.name, extension))
