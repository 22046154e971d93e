"""The two transactions round each try of an outgoing message: one before it is sent, and one after."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from operator import attrgetter

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log, metrics
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.outbox import repository
from asdp.core.outbox.letters import Letter, Receipt, Sender, Withheld
from asdp.core.outbox.repository import Item
from asdp.time.text import format_duration

_AFTER_A_FAULT_OF_OURS = timedelta(seconds=10)


def begin(tx: Transaction, sender: Sender, items: Sequence[Item]) -> list[tuple[Item, Letter]]:
    """Those whose subjects are busy are left as they are."""
    locked = sender.lock(tx, {item.subject for item in items})
    ready = repository.still_ready(tx, [item for item in items if item.subject in locked])
    taken, failed = tx.run_batch(
        "preparing a message", ready, partial(_begin, tx, sender), subject=attrgetter("subject")
    )
    for item in failed:
        # As a try, so that whatever passes it meanwhile is known to have.
        repository.retry(tx, replace(item, tries=item.tries + 1), after=_AFTER_A_FAULT_OF_OURS)
    return taken


def end(tx: Transaction, sender: Sender, finished: Sequence[tuple[Item, Receipt]]) -> list[Item]:
    """Gives those that are done with. The rest have subjects that are busy."""
    locked = sender.lock(tx, {item.subject for item, _ in finished})
    done = [item for item, _ in finished if item.subject in locked]
    flying = repository.still_flying(tx, done)
    landed = [(item, receipt) for item, receipt in finished if item.id in flying]
    tx.run_batch("concluding a message", landed, partial(_end, tx, sender), subject=lambda each: each[0].subject)
    return done


def withhold(tx: Transaction, item: Item, why: str) -> None:
    """Take a message out of the outbox unsent, and say why in the message log."""
    message_log.record(tx, _entry(tx, item, Withheld(why)))
    repository.remove(tx, item)


def _begin(tx: Transaction, sender: Sender, items: Sequence[Item]) -> list[tuple[Item, Letter]]:
    prepared = [(item, sender.prepare(tx, item)) for item in items]
    log_ids = message_log.record_many(tx, [(_entry(tx, *each), None) for each in prepared])
    taken = []
    for (item, letter), log_id in zip(prepared, log_ids, strict=True):
        if isinstance(letter, Withheld):
            repository.remove(tx, item)
        else:
            taken.append((replace(item, fields=letter.fields, tries=item.tries + 1, log_id=log_id), letter))
            repository.take(tx, taken[-1][0])
    return taken


def _end(tx: Transaction, sender: Sender, landed: Sequence[tuple[Item, Receipt]]) -> list[None]:
    for item, receipt in landed:
        wait = sender.conclude(tx, item, receipt)
        if wait and receipt.interrupted:
            wait = timedelta(0)
        if wait is None:
            repository.remove(tx, item)
        else:
            repository.retry(tx, item, after=wait)
        verdict = MessageVerdict.UNDELIVERED if receipt.problem else MessageVerdict.DELIVERED
        if item.log_id is not None:
            message_log.record_result(tx, item.log_id, verdict, outcome=_outcome(receipt, wait), text=receipt.text)
        tx.on_commit.append(metrics.MESSAGES.labels(MessageDirection.OUT, item.service, verdict).inc)
    return []


def _outcome(receipt: Receipt, wait: timedelta | None) -> str:
    if receipt.problem is None:
        return "The provider answered 200."
    then = "It will not be sent again." if wait is None else f"The next try is in {format_duration(wait)}."
    return f"Not acknowledged: {receipt.problem}. {then}"


def _entry(tx: Transaction, item: Item, prepared: Letter | Withheld) -> NewLogEntry:
    if isinstance(prepared, Withheld):
        verdict, note = MessageVerdict.WITHHELD, f"Not sent{' again' if item.tries else ''}: {prepared.why}."
    else:
        verdict, note = MessageVerdict.SENDING, f"Try {item.tries + 1}." if item.tries else ""
    return NewLogEntry(
        at=tx.now,
        direction=MessageDirection.OUT,
        service=item.service,
        party=item.party,
        subject=item.subject,
        verdict=verdict,
        why=f"{item.summary} {note}".strip(),
    )
