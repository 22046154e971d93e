"""Read a proposal from its dialog's form, and check it against the units as they are now."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.bm_offers import BmCandidate, BmQuote, Source
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.need import Need
from asdp.merit_order.rules.proposal import Candidate, Proposal, Quote
from asdp.merit_order.rules.survey import NOT_NEEDED, Survey, UnitNote
from asdp.merit_order.schemas import BmQuoteBody, NeedBody, QuoteBody
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.readiness import StorUnit

_ALTERNATIVES = 6
"""How many units that are not ticked are added to the dialog."""
AnyCandidate = Candidate | BmCandidate


class RowKey(NamedTuple):
    """Identifies a row of the dialog, since a contract and a BM unit may have the same name."""

    name: str
    bm: bool

    @classmethod
    def for_quote(cls, quote: Quote | BmQuote) -> Self:
        return cls(quote.unit, bm=True) if isinstance(quote, BmQuote) else cls(quote.contract_id, bm=False)

    @classmethod
    def for_note(cls, note: UnitNote) -> Self:
        return cls(note.name, bm=note.market == "BM")


class DraftForm(Body):
    """The dialog's fields, other than the need and the ticks."""

    key: Text = ""
    """The idempotency key, which a proposal has from when it is first shown."""
    note: Text = ""
    batch_id: Id | None = None
    cover: bool = False
    """True to make up the MW that the batch's units are not known to deliver, and not its shortfall."""
    by_hand: bool = False
    """True if the units were selected on the desk. The need is then whatever they add up to."""
    shown: list[Name]
    bm_mw: dict[UnitName, Annotated[int, Field(gt=0, le=MAX_NEED_MW)]]
    """The MW entered for each BM offer."""


@dataclass(frozen=True)
class ProposalDraft:
    """A proposal as its dialog posted it. The form carries all of it, so the server keeps nothing between steps."""

    need: Need
    form: DraftForm
    quotes: Sequence[Quote]
    """The ticked STOR units, as the operator saw them."""
    bm_quotes: Sequence[BmQuote]
    row_order: Mapping[RowKey, int]

    @classmethod
    def from_form(cls, posted: Form) -> Self:
        bm_mw = dict(zip(posted.get_all("shown_bm"), posted.get_all("bm_mw"), strict=False))
        fields = posted.filled("key", "note", "batch_id", "cover", "by_hand")
        form = DraftForm.model_validate(fields | {"shown": posted.get_all("shown"), "bm_mw": bm_mw})
        if form.by_hand and not form.shown:
            raise Invalid("select some units first")
        need_fields = posted.filled("action", "mw", "within_min", "bm", "bm_minutes", "period")
        if form.by_hand:
            need_fields |= {"mw": str(MAX_NEED_MW), "bm": "no"}
        stor_ticks = (_split_tick(tick, "contract_id") for tick in posted.get_all("quote"))
        bm_ticks = (_split_tick(tick, "last_acceptance", "unit") for tick in posted.get_all("bm_quote"))
        rows = posted.in_order("shown", "shown_bm") if form.key else []
        return cls(
            need=NeedBody.model_validate(need_fields).need,
            form=form,
            quotes=[QuoteBody.model_validate(tick).quote for tick in stor_ticks],
            bm_quotes=[BmQuoteBody.model_validate(tick).quote for tick in bm_ticks],
            row_order={RowKey(name, bm=field == "shown_bm"): index for index, (field, name) in enumerate(rows)},
        )

    @property
    def already_shown(self) -> bool:
        return bool(self.form.key)

    @property
    def mw(self) -> Decimal:
        return sum((quote.mw for quote in self.quotes), Decimal(sum(quote.mw for quote in self.bm_quotes)))

    @property
    def unpriced(self) -> list[BmQuote]:
        """The ticked offers whose MW have been changed since their price was shown."""
        return [quote for quote in self.bm_quotes if self.form.bm_mw.get(quote.unit, quote.mw) != quote.mw]


def _split_tick(tick: str, *names: str) -> dict[str, str]:
    """Split a tick box's value into its MW, its price and the named fields that follow them."""
    return dict(zip(("mw", "price", *names), tick.split(" ", 1 + len(names)), strict=False))


@dataclass(frozen=True, kw_only=True)
class ProposalReview:
    """A draft as things stand now: what is ticked, what else could be, and what has changed since it was shown."""

    proposal: Proposal
    rows: list[AnyCandidate]
    changes: list[str]
    failures: dict[str, str | None]
    sources: Mapping[str, Source]
    possible_mw: Decimal
    warnings: Sequence[UnitNote]
    """The warnings about every row, whether or not it is ticked."""
    left_out: Sequence[UnitNote]
    """Every unit that has no row, and any that has one but cannot do all that is needed."""


class _Units(NamedTuple):
    """The units as they are now, and what each can do for the need."""

    stor: dict[str, StorUnit]
    bm: dict[str, UnitSnapshot]
    survey: Survey
    replacement: Proposal | None
    """What would make up the batch's shortfall, if the draft is for a batch."""


def review_draft(tx: Transaction, draft: ProposalDraft) -> ProposalReview:
    """Check a draft against the units as they are now. A new draft is given the cheapest units that meet its need."""
    form = draft.form
    batch = None if form.batch_id is None else merit_order_repository.get(tx, form.batch_id, covering=form.cover)
    units = _survey_units(tx, draft, batch)
    survey = units.survey
    chosen, changes = _choose(draft, units, batch)
    add_alternatives = not form.by_hand and (changes or not draft.already_shown)
    rows = _list_rows(draft, chosen, survey, _ALTERNATIVES if add_alternatives else 0)
    row_keys = set(map(RowKey.for_quote, rows))
    left_out = () if form.by_hand else proposing.explain(tx, survey, chosen, batch).left_out
    stor_ids = (row.contract_id for row in rows if isinstance(row, Candidate))
    return ProposalReview(
        proposal=replace(chosen, need=replace(survey.need, mw=chosen.mw)) if form.by_hand else chosen,
        rows=rows,
        changes=changes,
        failures={contract_id: recent_failure(units.stor[contract_id]) for contract_id in stor_ids},
        sources=survey.sources,
        possible_mw=_possible_mw(survey, left_out),
        warnings=survey.warnings(rows),
        left_out=[note for note in left_out if note.reason != NOT_NEEDED or RowKey.for_note(note) not in row_keys],
    )


def _survey_units(tx: Transaction, draft: ProposalDraft, batch: Batch | None) -> _Units:
    stor = {unit.contract.id: unit for unit in dispatch_service.list_units_in_merit_order(tx)}
    snapshots = proposing.bm_situations(tx, batch.need if batch else draft.need)
    bm = {snapshot.unit.name: snapshot for snapshot in snapshots}
    if batch:
        return _Units(stor, bm, *proposing.replacement(tx, batch, stor.values(), snapshots))
    survey = proposing.survey(tx, draft.need, stor.values(), snapshots, by_hand=draft.form.by_hand)
    return _Units(stor, bm, survey, None)


def _choose(draft: ProposalDraft, units: _Units, batch: Batch | None) -> tuple[Proposal, list[str]]:
    """Return the units to tick, and a sentence for each thing that has changed since the operator chose them."""
    if not draft.already_shown and not draft.form.by_hand:
        return units.replacement or units.survey.propose(), []
    batch_change = batch.change_since(draft.need) if batch and draft.already_shown else None
    stor, stor_changes = _check_ticked_units(draft, units)
    offers, offer_changes = _check_ticked_offers(draft, units)
    late = bool(units.replacement and units.replacement.late)
    changes = [change for change in (batch_change, *stor_changes, *offer_changes) if change]
    return Proposal(units.survey.need, stor, late, offers), changes


def _check_ticked_units(draft: ProposalDraft, units: _Units) -> tuple[list[Candidate], list[str | None]]:
    """Return the ticked STOR units that can still be instructed, and what has changed about each ticked unit."""
    survey = units.survey
    unable = {note.name: note.why for note in survey.unable if note.market == "STOR"}
    quotes = {quote.contract_id: quote for quote in draft.quotes if quote.contract_id in units.stor}
    ticked = quotes.keys() if draft.already_shown else units.stor.keys() & draft.form.shown
    changes: list[str | None] = []
    for name in ticked if draft.already_shown else sorted(ticked):
        if name in unable:
            changes.append(proposal.cannot(name, survey.need, unable[name]))
        elif draft.already_shown:
            changes.append(proposal.change_since(quotes[name], units.stor[name], survey.need))
    return [unit for unit in survey.able if unit.contract_id in ticked], changes


def _check_ticked_offers(draft: ProposalDraft, units: _Units) -> tuple[list[BmCandidate], list[str]]:
    """Return the ticked BM offers that can still be taken, and what has changed about the ticked offers."""
    offers = []
    changes = []
    for quote in draft.bm_quotes:
        if quote.unit not in units.bm:
            continue
        mw = draft.form.bm_mw.get(quote.unit, quote.mw)
        source = units.survey.sources.get(quote.unit)
        offer = source.take(mw) if source else None
        if isinstance(offer, BmCandidate):
            offers.append(offer)
            # Different MW have a different price, which is no news to the operator who entered them.
            repriced = offer.price != quote.price and mw == quote.mw
            if not repriced and offer.last_acceptance <= quote.last_acceptance:
                continue
        changes.append(bm_offers.as_quoted(replace(quote, mw=mw), units.bm[quote.unit], units.survey.need))
    return offers, [change for change in changes if isinstance(change, str)]


def _list_rows(draft: ProposalDraft, chosen: Proposal, survey: Survey, alternatives: int) -> list[AnyCandidate]:
    """Return the ticked units, then this many of the next in merit order. A row that has been shown never moves."""
    order, sources = draft.row_order, survey.sources
    ticked = list[AnyCandidate]([*chosen.chosen, *chosen.offers])
    ticked_keys = set(map(RowKey.for_quote, ticked))

    def offer_rows(names: Iterable[str]) -> Iterator[AnyCandidate]:
        return filter(None, (_unticked_offer(sources[name], draft.form.bm_mw.get(name)) for name in names))

    def by_price(rows: Sequence[AnyCandidate]) -> list[AnyCandidate]:
        return sorted(rows, key=lambda row: row.price) if sources else list(rows)  # A cease has its own order.

    other_units = [unit for unit in survey.able if RowKey.for_quote(unit) not in ticked_keys]
    other_offers = [name for name in sources if RowKey(name, bm=True) not in ticked_keys]
    shown_before = [
        *(unit for unit in other_units if RowKey.for_quote(unit) in order),
        *offer_rows(name for name in other_offers if RowKey(name, bm=True) in order),
    ]
    added = by_price([*other_units[:alternatives], *islice(offer_rows(other_offers), alternatives)])[:alternatives]
    rows = {RowKey.for_quote(row): row for row in (*by_price(ticked), *added, *shown_before)}
    return [rows[key] for key in sorted(rows, key=lambda key: order.get(key, len(order)))]


def _unticked_offer(source: Source, entered_mw: int | None) -> BmCandidate | None:
    """Return an offer at the MW entered, or else at as much of its lowest price as the need could use."""
    offer = source.offer
    default_mw = max(min(offer.tranches[0].mw, math.ceil(source.need.mw)), offer.least_mw)
    attempts = (source.take(mw) for mw in (entered_mw, default_mw) if mw)
    return next((attempt for attempt in attempts if isinstance(attempt, BmCandidate)), None)


def _possible_mw(survey: Survey, left_out: Iterable[UnitNote]) -> Decimal:
    """Return the MW that all the usable units and offers add up to."""
    unusable = {note.name for note in left_out if note.market == "BM" and note.reason != NOT_NEEDED}
    bm_mw = sum(source.offer.mw for name, source in survey.sources.items() if name not in unusable)
    return Proposal(survey.need, survey.able).mw + bm_mw
