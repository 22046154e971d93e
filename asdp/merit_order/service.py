"""Dispatch and cease by need: propose, send as a batch, and replace what falls short."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

from asdp.bm.acceptances.rules.acceptance import Flags
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.merit_order import proposing, repository
from asdp.merit_order.rules import bm_offers, proposal
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.bm_offers import BmCandidate, BmQuote
from asdp.merit_order.rules.members import name_of
from asdp.merit_order.rules.merit_order import MeritOrderEntry, in_one_order
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES, Need, NeedAction
from asdp.merit_order.rules.proposal import Proposal, Quote
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.lifecycle import lock_with_dispatches
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.readiness import StorUnit

MAX_UNITS = 2000
ANY_NEED = Need(verb=NeedAction.DISPATCH, mw=Decimal(1), bm_minutes=DEFAULT_HOLD_MINUTES)


class ProposalChanged(Refused):
    """Nothing was sent, because the operator decided on something that is no longer so."""

    def __init__(self, changes: Sequence[str]) -> None:
        super().__init__(f"nothing was sent, because {'; and '.join(changes)}", reasons=["changed"])


def merit_order(tx: Transaction) -> list[MeritOrderEntry]:
    able = proposal.candidates(dispatch_service.list_units_in_merit_order(tx), ANY_NEED)
    return in_one_order(able, bm_offers.sources(proposing.bm_situations(tx, ANY_NEED), ANY_NEED))


def replacement(
    tx: Transaction, batch: Batch, listed: Iterable[StorUnit], bm: Iterable[UnitSnapshot] | None = None
) -> Proposal | None:
    """Return the proposal for the batch's shortfall, or None if it has none."""
    if not batch.shortfall_mw:
        return None
    return proposing.replacement(tx, batch, listed, proposing.bm_situations(tx, batch.need) if bm is None else bm)[1]


def send(
    tx: Transaction,
    need: Need,
    quotes: Sequence[Quote],
    bm_quotes: Sequence[BmQuote] = (),
    *,
    actor: str,
    batch_id: int | None = None,
    cover: bool = False,
    note: str = "",
) -> int:
    """All of them or none, as a new batch or to make up the shortfall of `batch_id`. Gives the batch's number.

    With `cover`, they are for the MW that the batch's units are not known to deliver.
    """
    ids, names = {quote.contract_id for quote in quotes}, {quote.unit for quote in bm_quotes}
    if not 0 < len(ids) + len(names) == len(quotes) + len(bm_quotes) <= MAX_UNITS:
        raise Invalid(f"choose from 1 to {MAX_UNITS:,} units, each once")
    if need.emergency and not note:
        raise Invalid("give a reason for the emergency cease")
    batch = None if batch_id is None else repository.get(tx, batch_id, lock=True, covering=cover)
    if batch and batch.need.verb is not need.verb:
        raise Invalid(f"batch {batch.id} is a {batch.need.verb}")
    if names and not (need.bm_minutes and (batch is None or batch.need.bm_minutes)):
        raise Invalid("BM offers can be taken only for a need that asked for them")
    if unknown := ids - {contract.id for contract in lock_with_dispatches(tx, ids)}:
        raise NotFound(f"there is no contract {min(unknown)!r}")
    tx.refresh_now()
    bm = snapshots.lock_and_load(tx, names) if names else {}
    listed = {unit.contract.id: unit for unit in dispatch_service.get_units(tx, ids)}
    taken = [bm_offers.as_quoted(quote, bm[quote.unit], need) for quote in bm_quotes]
    unfit = proposing.unfit_for_period(tx, need, listed.values())
    changes = [unfit.get(it.contract_id) or proposal.change_since(it, listed[it.contract_id], need) for it in quotes]
    changes += [*(each for each in taken if isinstance(each, str)), batch.change_since(need) if batch else None]
    if any(changes):
        raise ProposalChanged(list(filter(None, changes)))
    batch_id = batch.id if batch else repository.add(tx, need, actor=actor)
    if need.verb is NeedAction.DISPATCH:
        duis = [dispatch_service.dispatch_unit(tx, listed[quote.contract_id], actor=actor) for quote in quotes]
    else:
        duis = [dispatch_service.cease(tx, quote.contract_id, need.cease, actor=actor, note=note) for quote in quotes]
        duis = [dui.removeprefix(EMERGENCY_PREFIX) for dui in duis]
    repository.add_members(tx, batch_id, duis)
    issued = [
        instructions.issue(tx, bm[each.unit], each.points, Flags(), actor=actor, note=note, batch=(batch_id, each.mw))
        for each in taken
        if isinstance(each, BmCandidate)
    ]
    if batch:
        repository.add_replacements(tx, batch_id, [*duis, *map(name_of, issued)])
    mw = sum((quote.mw for quote in quotes), Decimal(sum(quote.mw for quote in bm_quotes)))
    audit.record(tx, actor=actor, action=f"batch.{need.verb}", subject=f"batch {batch_id}", need_mw=need.mw, mw=mw)
    return batch_id
