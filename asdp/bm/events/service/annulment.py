"""Annul the instructions that run into a suspension (Q5.4.1(a)), and say beforehand which they are.

A whole market's instructions are too many for one brief transaction. So the suspension's own transaction lists their
numbers, and they are annulled a batch at a time just after it has committed.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.service import instructions, repricing, snapshots
from asdp.bm.events import repository
from asdp.bm.events.repository import AcceptanceKey
from asdp.bm.events.rules import Interruption
from asdp.bm.events.service.deferred_costs import defer_costs
from asdp.core.concurrency.tasks import batched
from asdp.core.db.consequences import Consequence
from asdp.core.db.database import Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.monitoring import audit
from asdp.time.span import Span

ALARM = "bm_annulled"
_AT_ONCE = 30


def annul_for(tx: Transaction, suspension: Interruption, *, actor: str) -> None:
    """Annul a suspension's instructions, each one whole even if only a part is in a suspended period."""
    keys = repository.list_acceptances_near(tx, suspension.span, annulled=False)
    span = [suspension.start.isoformat(), suspension.until.isoformat()]
    shared = {"suspension": suspension.id, "span": span, "actor": actor}
    FOLLOW_UP.begin(tx, [shared | {"keys": batch} for batch in batched(keys, _AT_ONCE)])


def _annul_batch(tx: Transaction, batch: dict[str, Any]) -> None:
    keys = [(unit, number) for unit, number in batch["keys"]]
    snapshots.lock_units(tx, {unit for unit, _ in keys})
    overlapping = _read_overlapping(tx, keys, Span(*map(datetime.fromisoformat, batch["span"])))
    annulled = [acceptance for acceptance in overlapping if not acceptance.suspended]
    instructions.annul(tx, annulled)
    failures = []
    for acceptance in annulled:
        unit, number = acceptance.unit, acceptance.number
        audit.record(tx, actor=batch["actor"], action="acceptance.annul", subject=unit, number=number)
        if acceptance.counts and tx.now < acceptance.span.end:
            message = f"Acceptance {number} runs into suspension {batch['suspension']}, so none of it counts"
            failures.append((acceptance, message))
    instructions.raise_failure_alarms(tx, ALARM, failures)


FOLLOW_UP = FollowUp("annul_acceptances", _annul_batch)


def consequences_of_annulling(tx: Transaction, suspended: Span) -> Iterable[Consequence]:
    """Return what a suspension of these periods does to instructions, their costs and their claims."""

    def list_consequences(tx: Transaction, acceptances: Sequence[Acceptance]) -> Iterable[Consequence]:
        return repricing.consequences_of_acceptances(tx, [replace(one, suspended=True) for one in acceptances])

    return _consequences(tx, suspended, list_consequences, annulled=False)


def describe_still_annulled(tx: Transaction, restored: Span) -> Iterable[Consequence]:
    """Return a sentence naming the annulled acceptances in periods that are no longer to be suspended."""

    def describe(_: Transaction, acceptances: Sequence[Acceptance]) -> Iterator[str]:
        if acceptances:
            yield f"These acceptances stay annulled, and do not count again: {repricing.format_numbers(acceptances)}."

    return _consequences(tx, restored, describe, annulled=True)


def _consequences(
    tx: Transaction,
    span: Span,
    list_consequences: Callable[[Transaction, Sequence[Acceptance]], Iterable[Consequence]],
    *,
    annulled: bool,
) -> Iterable[Consequence]:
    """Return the consequences for a span's instructions. If they are many, they are read after the rollback."""
    keys = repository.list_acceptances_near(tx, span, annulled=annulled)
    if len(keys) <= _AT_ONCE:
        return list_consequences(tx, list(_read_overlapping(tx, keys, span)))
    if next(_read_overlapping(tx, keys[::-1], span), None) is None:
        return []

    return [defer_costs(tx, span, keys, lambda tx: list_consequences(tx, list(_read_overlapping(tx, keys, span))))]


def _read_overlapping(tx: Transaction, keys: Sequence[AcceptanceKey], span: Span) -> Iterator[Acceptance]:
    """Yield those of the instructions that overlap a span, in the order given."""
    for batch in batched(keys, _AT_ONCE):
        found = {(one.unit, one.number): one for one in acceptance_repository.get_many(tx, batch)}
        yield from (found[key] for key in batch if found[key].span.overlaps(span))
