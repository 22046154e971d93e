"""A START that a backup shows as waiting may have been sent a moment later, so a restored store never sends it."""

from sqlalchemy import delete, select

from asdp.core import message_log, outbox
from asdp.core.database import Transaction
from asdp.core.message_log import Direction, Entry, Verdict
from asdp.stor.lifecycle import Lifecycle
from asdp.stor.rules import machine
from asdp.stor.rules.messages import Instruction
from asdp.stor.sending import referred_to
from asdp.stor.store import contracts, dispatches

_WHY = "the store was restored from a backup, and the original may have sent it"


def withhold(tx: Transaction) -> list[str]:
    """Gives their contracts. One in flight is left to the courier, which ends it as it does after a crash."""
    queued, withheld = outbox.table.c, []
    for item in tx.execute(select(outbox.table).where(queued.service == Instruction.service).order_by(queued.id)).all():
        dui, number = referred_to(item.reference)
        order = dispatches.order(tx, dui, number)
        if order.cease or not order.pending:
            continue
        withheld.append(item.subject)
        if item.lease_until is not None:
            continue
        lifecycle = Lifecycle(tx, contracts.get(tx, item.subject), tx.now)
        if lifecycle.dispatch and lifecycle.dispatch.dui == dui and not lifecycle.dispatch.order.cease:
            lifecycle.apply(machine.Tried())
            lifecycle.apply(machine.Undelivered(_WHY, may_have_arrived=True))
        entry = Entry(
            at=tx.now,
            direction=Direction.OUT,
            service=item.service,
            party=item.party,
            subject=item.subject,
            verdict=Verdict.WITHHELD,
            why=f"{item.summary} Not sent: {_WHY}.",
        )
        message_log.record(tx, entry)
        tx.execute(delete(outbox.table).where(queued.id == item.id))
    return withheld
