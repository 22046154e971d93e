"""The batches that the desk shows as cards, and dismissing one."""

from decimal import Decimal
from operator import attrgetter

from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.decimals import format_decimal
from asdp.merit_order import repository
from asdp.merit_order.rules.batch import SETTLES_AFTER, Batch, BatchState

_MOST_URGENT, _MOST_OTHERS = 100, 6


def shown(tx: Transaction) -> list[Batch]:
    """Return the batches that are short, then those with MW to cover, those awaiting answers, and the rest.

    Settled ones come last, and within each kind the latest news comes first.
    A batch that is left out, because it was dismissed or there are too many, comes back if it loses MW.
    """
    found = [
        each
        for each in repository.changed_since(tx, tx.now - SETTLES_AFTER)
        if each.state is not BatchState.DISMISSED
        and (each.state is not BatchState.SETTLED or tx.now < each.changed_at + SETTLES_AFTER)
    ]
    found.sort(key=attrgetter("news_at", "id"), reverse=True)
    found.sort(
        key=lambda it: (not it.shortfall_mw, not it.to_cover_mw, not it.waiting_mw, it.state is BatchState.SETTLED)
    )
    urgent = sum(1 for each in found if each.shortfall_mw or each.to_cover_mw or each.waiting_mw)
    return [*found[: min(urgent, _MOST_URGENT)], *found[urgent : urgent + _MOST_OTHERS]]


def dismiss(tx: Transaction, batch_id: int, *, actor: str, seen_mw: Decimal | None = None) -> None:
    """Take a batch's card off the desk, and give up its shortfall. Its units go on as they were instructed.

    `seen_mw` is the shortfall that the operator was looking at. Raise `Refused` if it has grown since.
    """
    batch = repository.get(tx, batch_id, lock=True)
    if seen_mw is not None and batch.shortfall_mw > seen_mw:
        raise Refused(
            f"batch {batch_id} is now {format_decimal(batch.shortfall_mw)} MW short: look again", reasons=["changed"]
        )
    if batch.state is not BatchState.DISMISSED:
        repository.dismiss(tx, batch)
        audit.record(
            tx, actor=actor, action="batch.dismiss", subject=f"batch {batch_id}", shortfall_mw=batch.shortfall_mw
        )
