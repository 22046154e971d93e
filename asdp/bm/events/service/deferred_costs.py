"""Put off listing a command's consequences for a whole market's instructions until its locks have been released."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from asdp.bm.acceptances.repository import MAX_DURATION, summarise_overlapping
from asdp.bm.claims import repository as claim_repository
from asdp.bm.events import repository
from asdp.bm.events.repository import AcceptanceKey
from asdp.core.db.consequences import Consequence, DeferredConsequences
from asdp.core.db.database import Transaction
from asdp.time.span import DAY, Span

_REACH = 2 * MAX_DURATION
"""An instruction that overlaps the span may be built on, or share a claim with, another that does not."""


def defer_costs(
    tx: Transaction,
    span: Span,
    keys: Sequence[AcceptanceKey],
    list_consequences: Callable[[Transaction], Iterable[Consequence]],
    *command: object,
) -> DeferredConsequences:
    """Return the consequences for the instructions near a span, without parsing those instructions.

    The confirmation code changes with `command`, nearby price limits, and their units' acceptances or claims.
    """

    def describe(tx: Transaction) -> Iterator[str]:
        for item in list_consequences(tx):
            yield from [item] if isinstance(item, str) else item.describe(tx)

    names = {unit for unit, _ in keys}
    claims = claim_repository.list_active_error_claims(tx, names)
    facts = (
        span,
        command,
        summarise_overlapping(tx, Span(span.start - _REACH, span.end + _REACH), names),
        repository.list_stored_limits(tx, Span(span.start - DAY, max(span.end, tx.now + DAY))),
        [(claim.id, claim.state, claim.adjusted_price) for claim in claims],
    )
    return DeferredConsequences(facts, describe)
