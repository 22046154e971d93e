"""Dispatch and cease by need: propose units, send them as a batch, and replace what falls short."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple, TypeVar

from asdp.core.db.database import Database, Transaction
from asdp.core.db.derived import cache_of, holds_until, keep
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.jobs.prefetching import prefetch
from asdp.core.monitoring import audit
from asdp.decimals import format_decimal
from asdp.merit_order import repository
from asdp.merit_order.repository import get_batch as get_batch
from asdp.merit_order.rules import offers
from asdp.merit_order.rules.batch import SHORTFALL_EXPIRES_AFTER, Batch, BatchState
from asdp.merit_order.rules.offers import Candidate, MeritOrderEntry, Need, Offer, Quote, QuoteChange, UnitKey, UnitNote
from asdp.merit_order.rules.survey import Proposal, Survey
from asdp.merit_order.sources import OfferSource, Sources
from asdp.time.span import MINUTE, floor_to

T = TypeVar("T")

MAX_UNITS = 2000

ANY_NEED = Need(action=offers.NeedAction.DISPATCH, mw=Decimal(1), hold_minutes=offers.DEFAULT_HOLD_MINUTES)
_LARGE_NEED = replace(ANY_NEED, mw=Decimal(1800))
"""The loss of the largest generator. A smaller need takes mostly the same offers."""
_MOST_PREPARATIONS = 2
"""The work is done again if the minute ended meanwhile."""
_MOST_URGENT_CARDS = 100
_MOST_OTHER_CARDS = 6


class ProposalChanged(Refused):
    """Nothing was sent, because the operator decided on something that is no longer so."""

    def __init__(self, changes: Sequence[str]) -> None:
        super().__init__(f"nothing was sent, because {'; and '.join(changes)}", reasons=["changed"])


class ExplainedProposal(NamedTuple):
    proposal: Proposal
    left_out: Sequence[UnitNote]
    warnings: Sequence[UnitNote]


def read_offers(database: Database, sources: Sources, need: Need, read: Callable[[Transaction], T]) -> T:
    """Run a query on units, using what the desk has kept of them. A cease does not, so that it waits for no one."""
    if not need.dispatching:
        return database.query(read)
    prefetch_offers(database, [source for source in sources if source.serves(need)])
    return database.query(cache_of(database).run, read).value


def prefetch_offers(database: Database, sources: Sources) -> None:
    """Have each minute's offers listed in the background, and the cheapest of them priced exactly."""

    def read(tx: Transaction) -> None:
        list_merit_order(tx, slow)
        survey_units(tx, slow, _LARGE_NEED).propose()

    if slow := [source for source in sources if source.caches_quotes]:
        prefetch(database, "offers", read)


def list_merit_order(tx: Transaction, sources: Sources) -> list[MeritOrderEntry]:
    """Return all that could be dispatched now, cheapest first."""
    entries = [entry for source in sources for entry in keep(tx, _list_entries, source)]
    return sorted(entries, key=attrgetter("price", "minutes", "name"))


def _list_entries(tx: Transaction, source: OfferSource) -> list[MeritOrderEntry]:
    if source.caches_quotes:
        holds_until(tx)
    return [
        entry for offer in source.list_offers(tx, ANY_NEED) if isinstance(offer, Offer) for entry in offer.entries()
    ]


def survey_units(
    tx: Transaction, sources: Sources, need: Need, *, excluding: Collection[UnitKey] = (), by_hand: bool = False
) -> Survey:
    answers: list[Offer | UnitNote] = []
    for source in sources:
        if source.serves(need):
            names = {key.name for key in excluding if key.market == source.market}
            answers += source.list_offers(tx, need, excluding=names, by_hand=by_hand)
    return Survey(need, answers, tx.now)


def propose(tx: Transaction, sources: Sources, need: Need) -> ExplainedProposal:
    survey = survey_units(tx, sources, need)
    return explain(tx, sources, survey, survey.propose())


def propose_replacement(tx: Transaction, sources: Sources, batch: Batch) -> tuple[Survey, Proposal]:
    """Propose units that the batch has not tried: in time, or else as quick as first asked, or else at any speed."""
    in_time = batch.still_needed(tx.now)
    for within_min in dict.fromkeys((in_time.within_min, batch.need.within_min, None)):
        need = replace(in_time, within_min=within_min)
        survey = survey_units(tx, sources if need.mw else (), need, excluding=batch.units)
        proposal = survey.propose()
        if not proposal.shortfall_mw:
            break
    return survey, replace(proposal, late=in_time.within_min is not None and proposal.minutes > in_time.within_min)


def explain(
    tx: Transaction, sources: Sources, survey: Survey, proposal: Proposal, batch: Batch | None = None
) -> ExplainedProposal:
    """Return a proposal with its warnings, and a note on every unit that is not in it."""
    left_out = survey.left_out(proposal)
    tried = sorted(batch.units) if batch else []
    for source in sources:
        names = (key for key in tried if key.market == source.market)
        left_out += (UnitNote(*key, "already_tried", "it has already been instructed in this batch") for key in names)
        if not source.serves(survey.need):
            left_out += source.explain_absence(tx, survey.need)
    return ExplainedProposal(proposal, left_out, survey.warnings(proposal.chosen))


@contextmanager
def writing_batch(database: Database, sources: Sources, need: Need, quotes: Sequence[Quote]) -> Iterator[Transaction]:
    """Open the transaction for `send_batch`, having first worked out with no lock held all that can be."""
    slow = {
        source: quoted
        for source in sources
        if source.caches_quotes and source.serves(need)
        if (quoted := [quote for quote in quotes if quote.market == source.market])
    }
    for _ in range(_MOST_PREPARATIONS if slow else 0):
        with database.read() as tx, suppress(NotFound):  # `send_batch` reports an unknown unit.
            minute = floor_to(MINUTE, tx.now)
            for source, quoted in slow.items():
                source.requote(tx, need, quoted)
        if floor_to(MINUTE, database.clock.now()) == minute:
            break
    with database.write() as tx:
        yield tx


def send_batch(
    tx: Transaction,
    sources: Sources,
    need: Need,
    quotes: Sequence[Quote],
    *,
    actor: str,
    batch_id: int | None = None,
    cover: bool = False,
    note: str = "",
) -> int:
    """Instruct all of the quoted units or none, and return the batch's number.

    They form a new batch, or make up the shortfall of `batch_id`. With `cover`, they are instead for the MW which that
    batch's units are not known to deliver.
    """
    if not 0 < len({quote.key for quote in quotes}) == len(quotes) <= MAX_UNITS:
        raise Invalid(f"choose from 1 to {MAX_UNITS:,} units, each once")
    if need.emergency and not note:
        raise Invalid("give a reason for the emergency cease")
    batch = None if batch_id is None else get_batch(tx, sources, batch_id, lock=True, covering=cover)
    candidates = _lock_and_requote(tx, _group_by_source(sources, quotes, need, batch), need, batch)
    batch_id = batch.id if batch else repository.create_batch(tx, need, actor=actor)
    instructions = []
    for source, chosen in candidates.items():
        instructions += source.instruct(tx, need, chosen, batch_id, actor=actor, note=note)
    if batch:
        repository.add_replacements(tx, batch_id, instructions)
    mw = sum((quote.mw for quote in quotes), Decimal(0))
    audit.record(tx, actor=actor, action=f"batch.{need.action}", subject=f"batch {batch_id}", need_mw=need.mw, mw=mw)
    return batch_id


def list_cards(tx: Transaction, sources: Sources) -> list[Batch]:
    return choose_cards(list_recent_batches(tx, sources))


def list_recent_batches(tx: Transaction, sources: Sources) -> list[Batch]:
    """Return every batch that has a card, or could get one as time passes."""
    return repository.list_changed_since(tx, sources, tx.now - SHORTFALL_EXPIRES_AFTER)


def choose_cards(recent: Sequence[Batch]) -> list[Batch]:
    """Return the batches that the desk shows: those that are short, have MW to cover, await answers, and the rest.

    Settled batches come last, and within each kind the last to send or lose MW comes first. A batch that is left out,
    because it was dismissed or there are too many, comes back if it loses MW.
    """
    batches = [batch for batch in recent if batch.has_card]
    batches.sort(key=attrgetter("last_sent_or_lost_at", "id"), reverse=True)
    batches.sort(key=lambda batch: (*(not mw for mw in batch.urgent_mw), batch.state is BatchState.SETTLED))
    urgent = sum(any(batch.urgent_mw) for batch in batches)
    return [*batches[: min(urgent, _MOST_URGENT_CARDS)], *batches[urgent : urgent + _MOST_OTHER_CARDS]]


def dismiss_batch(
    tx: Transaction, sources: Sources, batch_id: int, *, actor: str, seen_mw: Decimal | None = None
) -> None:
    """Take a batch's card off the desk, and give up its shortfall. Its units go on as they were instructed.

    `seen_mw` is the shortfall that the operator was looking at. Raise `Refused` if it has grown since.
    """
    batch = get_batch(tx, sources, batch_id, lock=True)
    short = batch.shortfall_mw
    if seen_mw is not None and short > seen_mw:
        raise Refused(f"batch {batch_id} is now {format_decimal(short)} MW short: look again", reasons=["changed"])
    if batch.state is not BatchState.DISMISSED:
        repository.save_dismissal(tx, batch)
        audit.record(tx, actor=actor, action="batch.dismiss", subject=f"batch {batch_id}", shortfall_mw=short)


def _group_by_source(
    sources: Sources, quotes: Sequence[Quote], need: Need, batch: Batch | None
) -> dict[OfferSource, list[Quote]]:
    """Return each market's quotes. Raise `Invalid` if they do not suit the need, or the batch that they would join."""
    if batch and batch.need.action is not need.action:
        raise Invalid(f"batch {batch.id} is a {batch.need.action}")
    groups = {}
    for source in sources:
        if quoted := [quote for quote in quotes if quote.market == source.market]:
            if not source.serves(need) or (batch and not source.serves(batch.need)):
                raise Invalid(f"{source.market} offers can be taken only for a need that asked for them")
            groups[source] = quoted
    return groups


def _lock_and_requote(
    tx: Transaction, quotes: dict[OfferSource, list[Quote]], need: Need, batch: Batch | None
) -> dict[OfferSource, list[Candidate]]:
    """Lock the units and return their candidates. Raise `ProposalChanged` unless all is as the operator saw it."""
    for source, quoted in quotes.items():
        source.lock(tx, [quote.name for quote in quoted])
    tx.refresh_now()
    if (blocker := need.period_blocker(tx.now)) and blocker.code != offers.PERIOD_ENDED:
        raise Invalid(blocker.why)
    answers = {source: source.requote(tx, need, quoted) for source, quoted in quotes.items()}
    changes = [answer.sentence for group in answers.values() for answer in group if isinstance(answer, QuoteChange)]
    if batch and (change := batch.change_since(need)):
        changes.append(change)
    if changes:
        raise ProposalChanged(changes)
    return {source: [answer for answer in group if isinstance(answer, Candidate)] for source, group in answers.items()}
