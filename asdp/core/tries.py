"""The two transactions round each try of an outgoing message: one before it is sent, and one after."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

from asdp.core import message_log, outbox
from asdp.core.database import Transaction
from asdp.core.letters import Letter, Receipt, Sender, Withheld
from asdp.core.message_log import Direction, Entry, Verdict
from asdp.core.outbox import Item
from asdp.time.text import duration

_AFTER_A_FAULT_OF_OURS = timedelta(seconds=10)


def begin(tx: Transaction, sender: Sender, items: Sequence[Item]) -> list[tuple[Item, Letter]]:
    sender.lock(tx, {item.subject for item in items})
    taken = []
    for item in items:
        if not outbox.unchanged(tx, item, in_flight=False):
            continue
        prepared: Letter | Withheld | None = None
        with tx.apart("preparing a message", service=item.service, subject=item.subject):
            prepared = sender.prepare(tx, item)
        if prepared is None:
            outbox.retry(tx, item, after=_AFTER_A_FAULT_OF_OURS)
        elif isinstance(prepared, Withheld):
            _log(tx, item, Verdict.WITHHELD, f"Not sent{' again' if item.tries else ''}: {prepared.why}.")
            outbox.remove(tx, item)
        else:
            log_id = _log(tx, item, Verdict.SENDING, f"Try {item.tries + 1}." if item.tries else "")
            item = replace(item, fields=prepared.fields, tries=item.tries + 1, log_id=log_id)
            outbox.take(tx, item)
            taken.append((item, prepared))
    return taken


def end(tx: Transaction, sender: Sender, finished: Sequence[tuple[Item, Receipt]]) -> None:
    sender.lock(tx, {item.subject for item, _ in finished})
    for item, receipt in finished:
        with tx.apart("concluding a message", service=item.service, subject=item.subject):
            if item.log_id is not None and outbox.unchanged(tx, item, in_flight=True):
                wait = sender.conclude(tx, item, receipt)
                if wait is None:
                    outbox.remove(tx, item)
                else:
                    outbox.retry(tx, item, after=wait)
                verdict = Verdict.UNDELIVERED if receipt.problem else Verdict.DELIVERED
                message_log.conclude(tx, item.log_id, verdict, outcome=_outcome(receipt, wait), text=receipt.text)


def _outcome(receipt: Receipt, wait: timedelta | None) -> str:
    if receipt.problem is None:
        return "The provider answered 200."
    then = "It will not be sent again." if wait is None else f"The next try is in {duration(wait)}."
    return f"Not acknowledged: {receipt.problem}. {then}"


def _log(tx: Transaction, item: Item, verdict: Verdict, note: str) -> int:
    entry = Entry(
        at=tx.now,
        direction=Direction.OUT,
        service=item.service,
        party=item.party,
        subject=item.subject,
        verdict=verdict,
        why=f"{item.summary} {note}".strip(),
    )
    return message_log.record(tx, entry)
