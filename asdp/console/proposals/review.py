"""Read a proposal from its dialog's form, and check it against the units as they are now."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.register.schemas import UnitName
from asdp.console.forms import Form
from asdp.console.pages.desk import recent_failure
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Body, Id, Name, Text
from asdp.merit_order import proposing
from asdp.merit_order import repository as merit_order_repository
from asdp.merit_order.rules import bm_offers, proposal
from asdp.merit_order.rules.bm_offers import BmCandidate, BmQuote, Source
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.need import Need
from asdp.merit_order.rules.proposal import Candidate, Proposal, Quote
from asdp.merit_order.rules.survey import NOT_NEEDED, Survey, UnitNote
from asdp.merit_order.schemas import BmQuoteBody, NeedBody, QuoteBody
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.readiness import StorUnit


class RowKey(NamedTuple):
    """Of a row. A contract and a BM unit may have the same name."""

    name: str
    bm: bool

    @classmethod
    def of(cls, quote: Quote | BmQuote) -> Self:
        return cls(quote.unit, bm=True) if isinstance(quote, BmQuote) else cls(quote.contract_id, bm=False)

    @classmethod
    def of_note(cls, note: UnitNote) -> Self:
        return cls(note.name, bm=note.market == "BM")


class DraftForm(Body):
    key: Text = ""
    """Its idempotency key, which it has from when it is first shown."""
    note: Text = ""
    batch_id: Id | None = None
    cover: bool = False
    """It is for the MW that the batch's units are not known to deliver, and not for its shortfall."""
    by_hand: bool = False
    """The units were picked on the desk, and are their own need whatever they come to."""
    shown: list[Name]
    bm_mw: dict[UnitName, Annotated[int, Field(gt=0, le=MAX_NEED_MW)]]
    """What is entered against each BM offer."""


@dataclass(frozen=True)
class ProposalDraft:
    need: Need
    carried: DraftForm
    quotes: Sequence[Quote]
    """The ticked units, as the operator saw them."""
    bm_quotes: Sequence[BmQuote]
    places: Mapping[RowKey, int]

    @classmethod
    def posted(cls, form: Form) -> Self:
        bm_mw = dict(zip(form.every("shown_bm"), form.every("bm_mw"), strict=False))
        carried = DraftForm.model_validate(
            form.filled("key", "note", "batch_id", "cover", "by_hand") | {"shown": form.every("shown"), "bm_mw": bm_mw}
        )
        if carried.by_hand and not carried.shown:
            raise Invalid("select some units first")
        given = form.filled("action", "mw", "within_min", "bm", "bm_minutes", "period")
        rows = enumerate(form.in_order("shown", "shown_bm") if carried.key else ())
        return cls(
            NeedBody.model_validate(given | ({"mw": str(MAX_NEED_MW), "bm": "no"} if carried.by_hand else {})).need,
            carried,
            [QuoteBody.model_validate(_terms(each, "contract_id")).quote for each in form.every("quote")],
            [
                BmQuoteBody.model_validate(_terms(each, "last_acceptance", "unit")).quote
                for each in form.every("bm_quote")
            ],
            {RowKey(name, bm=field == "shown_bm"): place for place, (field, name) in rows},
        )

    @property
    def seen(self) -> bool:
        return bool(self.carried.key)

    @property
    def mw(self) -> Decimal:
        return sum((quote.mw for quote in self.quotes), Decimal(sum(quote.mw for quote in self.bm_quotes)))

    @property
    def unpriced(self) -> list[BmQuote]:
        """Ticked offers whose MW have been changed since their price was shown."""
        return [each for each in self.bm_quotes if self.carried.bm_mw.get(each.unit, each.mw) != each.mw]


def _terms(tick: str, *more: str) -> dict[str, str]:
    return dict(zip(("mw", "price", *more), tick.split(" ", 1 + len(more)), strict=False))


_ALTERNATIVES = 6

AnyCandidate = Candidate | BmCandidate


@dataclass(frozen=True, kw_only=True)
class ProposalReview:
    proposal: Proposal
    offered: list[AnyCandidate]
    changes: list[str]
    failures: dict[str, str | None]
    sources: Mapping[str, Source]
    possible_mw: Decimal
    warnings: Sequence[UnitNote]
    """About every unit that is offered, whether or not it is ticked."""
    left_out: Sequence[UnitNote]
    """Every unit that is neither ticked nor offered, and any that is offered but cannot do all that is needed."""


def review_draft(tx: Transaction, draft: ProposalDraft) -> ProposalReview:
    listed, by_hand = (
        {unit.contract.id: unit for unit in dispatch_service.list_units_in_merit_order(tx)},
        draft.carried.by_hand,
    )
    batch = (
        None
        if draft.carried.batch_id is None
        else merit_order_repository.get(tx, draft.carried.batch_id, covering=draft.carried.cover)
    )
    bm, suggested = proposing.bm_situations(tx, batch.need if batch else draft.need), None
    changes = [batch.change_since(draft.need) if batch and draft.seen else None]
    if batch:
        surveyed, suggested = proposing.replacement(tx, batch, listed.values(), bm)
    else:
        surveyed = proposing.survey(tx, draft.need, listed.values(), bm, by_hand=by_hand)
    need, able, sources = surveyed.need, surveyed.able, surveyed.sources
    if draft.seen or by_hand:
        ticked, about_units = _ticked(draft, surveyed, listed)
        offers, about_offers = _ticked_offers(draft, need, {each.unit.name: each for each in bm}, sources)
        late = bool(suggested and suggested.late)
        chosen = Proposal(need, [each for each in able if each.contract_id in ticked], late, offers)
        changes += [*about_units, *about_offers]
    else:
        chosen = suggested or surveyed.propose()
    changed = list(filter(None, changes))
    offered = _offered(
        draft, chosen, able, sources, _ALTERNATIVES if not by_hand and (changed or not draft.seen) else 0
    )
    shown = set(map(RowKey.of, offered))
    left_out = () if by_hand else proposing.explain(tx, surveyed, chosen, batch).left_out
    unusable = {it.name for it in left_out if it.market == "BM" and it.reason != NOT_NEEDED}
    return ProposalReview(
        proposal=replace(chosen, need=replace(need, mw=chosen.mw)) if by_hand else chosen,
        offered=offered,
        changes=changed,
        failures={
            it.contract_id: recent_failure(listed[it.contract_id]) for it in offered if isinstance(it, Candidate)
        },
        sources=sources,
        possible_mw=Proposal(need, able).mw + sum(it.offer.mw for name, it in sources.items() if name not in unusable),
        warnings=surveyed.warnings(offered),
        left_out=[it for it in left_out if it.reason != NOT_NEEDED or RowKey.of_note(it) not in shown],
    )


def _ticked(
    draft: ProposalDraft, surveyed: Survey, listed: Mapping[str, StorUnit]
) -> tuple[set[str], list[str | None]]:
    """Return the STOR units that are wanted, and what stands in the way of each."""
    need, unable = surveyed.need, {each.name: each.why for each in surveyed.unable if each.market == "STOR"}
    quotes = {quote.contract_id: quote for quote in draft.quotes if quote.contract_id in listed}
    wanted = list(quotes) if draft.seen else sorted(listed.keys() & draft.carried.shown)

    def change(name: str) -> str | None:
        if name in unable:
            return proposal.cannot(name, need, unable[name])
        return proposal.change_since(quotes[name], listed[name], need) if draft.seen else None

    return set(wanted), [change(name) for name in wanted]


def _ticked_offers(
    draft: ProposalDraft, need: Need, bm: Mapping[str, UnitSnapshot], sources: Mapping[str, Source]
) -> tuple[list[BmCandidate], list[str]]:
    taken, changes, unpriced = [], [], draft.unpriced
    for quote in (each for each in draft.bm_quotes if each.unit in bm):
        mw = draft.carried.bm_mw.get(quote.unit, quote.mw)
        found = sources[quote.unit].take(mw) if quote.unit in sources else None
        if isinstance(found, BmCandidate):
            taken.append(found)
        # Other MW have another price, which is no news to whoever entered them.
        repriced = isinstance(found, BmCandidate) and found.price != quote.price and quote not in unpriced
        if not isinstance(found, BmCandidate) or repriced or found.last_acceptance > quote.last_acceptance:
            changes.append(bm_offers.as_quoted(replace(quote, mw=mw), bm[quote.unit], need))
    return taken, [each for each in changes if isinstance(each, str)]


def _offered(
    draft: ProposalDraft, chosen: Proposal, able: Sequence[Candidate], sources: Mapping[str, Source], more: int
) -> list[AnyCandidate]:
    """The ticked come first, and from then on no row moves. `more` of the next in merit order are added."""
    places, taken = draft.places, list[AnyCandidate]([*chosen.chosen, *chosen.offers])
    ticked = set(map(RowKey.of, taken))

    def samples(names: Iterator[str]) -> Iterator[AnyCandidate]:
        return filter(None, (_sample(sources[name], draft.carried.bm_mw.get(name)) for name in names))

    def in_order(choices: Sequence[AnyCandidate]) -> list[AnyCandidate]:
        return sorted(choices, key=lambda each: each.price) if sources else list(choices)  # A cease has its own order.

    stor = [each for each in able if RowKey.of(each) not in ticked]
    spare = [name for name in sources if RowKey(name, bm=True) not in ticked]
    kept = [
        *(it for it in stor if RowKey.of(it) in places),
        *samples(it for it in spare if RowKey(it, bm=True) in places),
    ]
    added = in_order([*stor[:more], *islice(samples(iter(spare)), more)])[:more]
    shown = {RowKey.of(each): each for each in (*in_order(taken), *added, *kept)}
    return [shown[key] for key in sorted(shown, key=lambda key: places.get(key, len(places)))]


def _sample(source: Source, entered_mw: int | None) -> BmCandidate | None:
    """For an offer that is not ticked: the MW entered, or else as much at its lowest price as the need could use."""
    offer = source.offer
    usual = max(min(offer.tranches[0].mw, math.ceil(source.need.mw)), offer.least_mw)
    tried = (source.take(mw) for mw in (entered_mw, usual) if mw)
    return next((each for each in tried if isinstance(each, BmCandidate)), None)
