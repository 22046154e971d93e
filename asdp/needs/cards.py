"""The batches that the desk shows as cards, and dismissing one."""

from decimal import Decimal
from operator import attrgetter

from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Refused
from asdp.needs import batches
from asdp.needs.rules.batch import SETTLES_AFTER, Batch, BatchState
from asdp.stor.rules.fields import plain

_MOST_URGENT, _MOST_OTHERS = 100, 6


def shown(tx: Transaction) -> list[Batch]:
    """Return the batch with the latest news, then any that are short, and then the rest, each with the newest first.

    A batch that is left out, because it was dismissed or there are too many, comes back if it loses MW.
    """
    found = [
        each
        for each in batches.changed_since(tx, tx.now - SETTLES_AFTER)
        if each.state is not BatchState.DISMISSED
        and (each.state is not BatchState.SETTLED or tx.now < each.changed_at + SETTLES_AFTER)
    ]
    found.sort(key=attrgetter("news_at", "id"), reverse=True)
    urgent = [each for each in found[1:] if each.shortfall_mw or each.waiting_mw]
    others = [each for each in found[1:] if not (each.shortfall_mw or each.waiting_mw)]
    urgent.sort(key=lambda each: not each.shortfall_mw)
    others.sort(key=lambda each: each.state is BatchState.SETTLED)
    return [*found[:1], *urgent[:_MOST_URGENT], *others[:_MOST_OTHERS]]


def dismiss(tx: Transaction, batch_id: int, *, actor: str, seen_mw: Decimal | None = None) -> None:
    """Take a batch's card off the desk, and give up its shortfall. Its units go on as they were instructed.

    `seen_mw` is the shortfall that the operator was looking at. Raise `Refused` if it has grown since.
    """
    batch = batches.get(tx, batch_id, lock=True)
    if seen_mw is not None and batch.shortfall_mw > seen_mw:
        raise Refused(f"batch {batch_id} is now {plain(batch.shortfall_mw)} MW short: look again", reasons=["changed"])
    if batch.state is not BatchState.DISMISSED:
        batches.dismiss(tx, batch)
        audit.record(
            tx, actor=actor, action="batch.dismiss", subject=f"batch {batch_id}", shortfall_mw=batch.shortfall_mw
        )
