"""Dispatch and cease by need: propose, send as a batch, and replace what falls short."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.stor import commands, units
from asdp.stor.lifecycle import lock_all
from asdp.stor.rules import proposal
from asdp.stor.rules.batch import Batch
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.proposal import Need, Proposal, Quote, Verb
from asdp.stor.rules.readiness import Unit
from asdp.stor.store import batches

MAX_UNITS = 2000


class Changed(Refused):
    """Nothing was sent, because the operator decided on something that is no longer so."""

    def __init__(self, changes: Sequence[str]) -> None:
        super().__init__(f"nothing was sent, because {'; and '.join(changes)}", reasons=["changed"])


def propose(tx: Transaction, need: Need) -> Proposal:
    return proposal.propose(proposal.candidates(units.in_merit_order(tx), need), need)


def replacement(batch: Batch, listed: Iterable[Unit], now: datetime) -> Proposal | None:
    """For its shortfall, from units that it has not tried: in time, or else as quick as first asked, or else at all."""
    if not batch.shortfall_mw:
        return None
    tried, in_time = batch.contract_ids, batch.still_needed(now)
    untried = [unit for unit in listed if unit.contract.id not in tried]
    for within in dict.fromkeys((in_time.within_min, batch.need.within_min, None)):
        need = replace(in_time, within_min=within)
        found = proposal.propose(proposal.candidates(untried, need), need)
        if not found.shortfall_mw:
            break
    late = in_time.within_min is not None and any(each.minutes > in_time.within_min for each in found.chosen)
    return replace(found, late=late)


def send(
    tx: Transaction, need: Need, quotes: Sequence[Quote], *, actor: str, batch_id: int | None = None, note: str = ""
) -> int:
    """All of them or none, as a new batch or to make up the shortfall of `batch_id`. Gives the batch's number."""
    ids = {quote.contract_id for quote in quotes}
    if not 0 < len(ids) == len(quotes) <= MAX_UNITS:
        raise Invalid(f"choose from 1 to {MAX_UNITS:,} units, each once")
    if need.emergency and not note:
        raise Invalid("give a reason for the emergency cease")
    batch = None if batch_id is None else batches.get(tx, batch_id, lock=True)
    if unknown := ids - {contract.id for contract in lock_all(tx, ids)}:
        raise NotFound(f"there is no contract {min(unknown)!r}")
    tx.read_the_clock_again()
    listed = {unit.contract.id: unit for unit in units.these(tx, ids)}
    changes = [proposal.change_since(quote, listed[quote.contract_id], need) for quote in quotes]
    if batch and batch.need.verb is not need.verb:
        raise Invalid(f"batch {batch.id} is a {batch.need.verb}")
    changes.append(batch.change_since(need) if batch else None)
    if any(changes):
        raise Changed(list(filter(None, changes)))
    mw = sum((quote.mw for quote in quotes), Decimal(0))
    batch_id = batch.id if batch else batches.add(tx, need, actor=actor)
    if need.verb is Verb.DISPATCH:
        duis = [commands.dispatch_unit(tx, listed[quote.contract_id], actor=actor) for quote in quotes]
    else:
        duis = [commands.cease(tx, quote.contract_id, need.cease, actor=actor, note=note) for quote in quotes]
        duis = [dui.removeprefix(EMERGENCY_PREFIX) for dui in duis]
    batches.add_members(tx, batch_id, duis)
    audit.record(tx, actor=actor, action=f"batch.{need.verb}", subject=f"batch {batch_id}", need_mw=need.mw, mw=mw)
    return batch_id
