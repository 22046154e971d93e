"""Read a proposal from its dialog's form, and check it against the units as they are now."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain, groupby, islice
from operator import attrgetter
from typing import Annotated, Self

from pydantic import Field

from asdp.bm.register.schemas import UnitName
from asdp.console.forms import Form
from asdp.console.pages.desk_stor import recent_failure
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Body, Id, Name, Text
from asdp.decimals import format_decimal
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.offers import Candidate, Need, Offer, Quote, QuoteChange, UnitKey, UnitNote
from asdp.merit_order.rules.survey import NOT_NEEDED, Proposal, Survey
from asdp.merit_order.schemas import NeedBody
from asdp.merit_order.sources import OfferSource, Sources
from asdp.stor.offers.rules import StorCandidate

_ALTERNATIVES = 6
"""How many units that are not ticked are added to the dialog."""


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
    """The ticked units, as the operator saw them."""
    row_order: Mapping[UnitKey, int]

    @classmethod
    def from_form(cls, posted: Form, sources: Sources) -> Self:
        bm_mw = dict(zip(posted.get_all("bm_shown"), posted.get_all("bm_mw"), strict=False))
        fields = posted.filled("key", "note", "batch_id", "cover", "by_hand")
        form = DraftForm.model_validate(fields | {"shown": posted.get_all("shown"), "bm_mw": bm_mw})
        if form.by_hand and not form.shown:
            raise Invalid("select some units first")
        need_fields = posted.filled("action", "mw", "within_min", "bm", "bm_minutes", "period")
        if form.by_hand:
            need_fields |= {"mw": str(MAX_NEED_MW), "bm": "no"}
        markets = {f"{source.field_prefix}shown": source.market for source in sources}
        rows = posted.in_order(*markets) if form.key else []
        return cls(
            need=NeedBody.model_validate(need_fields).need,
            form=form,
            quotes=[quote for source in sources for quote in _read_ticks(posted, source)],
            row_order={UnitKey(markets[field], name): index for index, (field, name) in enumerate(rows)},
        )

    @property
    def already_shown(self) -> bool:
        return bool(self.form.key)

    @property
    def mw(self) -> Decimal:
        return sum((quote.mw for quote in self.quotes), Decimal(0))

    def entered_mw(self, key: UnitKey) -> int | None:
        """Return the MW entered in a row, if it has a field for them."""
        return self.form.bm_mw.get(key.name) if key.market == "BM" else None

    @property
    def unpriced(self) -> bool:
        """True if a ticked offer's MW have been changed since its price was shown."""
        return any(self.entered_mw(quote.key) not in (None, quote.mw) for quote in self.quotes)


def write_tick(quote: Quote, source: OfferSource) -> str:
    """Return the value of a row's tick box."""
    values = (getattr(quote, field) for field in _tick_fields(source))
    return " ".join(format_decimal(value) if isinstance(value, Decimal) else str(value) for value in values)


def _read_ticks(posted: Form, source: OfferSource) -> Iterator[Quote]:
    fields = _tick_fields(source)
    for tick in posted.get_all(f"{source.field_prefix}quote"):
        values = dict(zip(fields, tick.split(" ", len(fields) - 1), strict=False))
        yield source.quote_body.model_validate(values, by_name=True).to_quote(source.market)


def _tick_fields(source: OfferSource) -> list[str]:
    """Return the fields of a market's quotes. The name comes last, since it may hold spaces."""
    return sorted(source.quote_body.model_fields, key=lambda field: field == "name")


@dataclass(frozen=True, kw_only=True)
class ProposalReview:
    """A draft as things stand now: what is ticked, what else could be, and what has changed since it was shown."""

    proposal: Proposal
    rows: list[Candidate]
    changes: list[str]
    failures: dict[UnitKey, str | None]
    offers: Mapping[UnitKey, Offer]
    possible_mw: int
    warnings: Sequence[UnitNote]
    """The warnings about every row, whether or not it is ticked."""
    left_out: Sequence[UnitNote]
    """Every unit that has no row, and any that has one but cannot do all that is needed."""


def review_draft(tx: Transaction, sources: Sources, draft: ProposalDraft) -> ProposalReview:
    """Check a draft against the units as they are now. A new draft is given the cheapest units that meet its need."""
    form = draft.form
    batch = replacement = None
    if form.batch_id is None:
        survey = merit_order_service.survey_units(tx, sources, draft.need, by_hand=form.by_hand)
    else:
        batch = merit_order_service.get_batch(tx, sources, form.batch_id, covering=form.cover)
        survey, replacement = merit_order_service.propose_replacement(tx, sources, batch)
    if draft.already_shown:
        ticked, changes = _check_ticks(tx, sources, draft, survey, batch)
        chosen = Proposal(survey.need, ticked, late=bool(replacement and replacement.late))
    elif form.by_hand:
        chosen, changes = _check_selection(form.shown, survey)
    else:
        chosen, changes = replacement or survey.propose(), []
    add_alternatives = not form.by_hand and (changes or not draft.already_shown)
    rows = _list_rows(draft, chosen, survey, _ALTERNATIVES if add_alternatives else 0)
    row_keys = {row.key for row in rows}
    left_out = () if form.by_hand else merit_order_service.explain(tx, sources, survey, chosen, batch).left_out
    unusable = {note.key for note in left_out if note.reason != NOT_NEEDED}
    return ProposalReview(
        proposal=replace(chosen, need=replace(survey.need, mw=chosen.mw)) if form.by_hand else chosen,
        rows=rows,
        changes=changes,
        failures={row.key: recent_failure(row.unit) for row in rows if isinstance(row, StorCandidate)},
        offers=survey.offers,
        possible_mw=sum(offer.mw for key, offer in survey.offers.items() if not (offer.divisible and key in unusable)),
        warnings=survey.warnings(rows),
        left_out=[note for note in left_out if note.key in unusable or note.key not in row_keys],
    )


def _check_selection(names: Iterable[str], survey: Survey) -> tuple[Proposal, list[str]]:
    """Return the units selected on the desk that can be instructed, and why each of the others cannot."""
    keys = {UnitKey("STOR", name) for name in names}
    terms = (offer.take(offer.mw) for key, offer in survey.offers.items() if key in keys)
    refusals = [survey.need.refusal(note.name, note.why) for note in sorted(survey.unable) if note.key in keys]
    return Proposal(survey.need, [taken for taken in terms if isinstance(taken, Candidate)]), refusals


def _check_ticks(
    tx: Transaction, sources: Sources, draft: ProposalDraft, survey: Survey, batch: Batch | None
) -> tuple[list[Candidate], list[str]]:
    """Return the ticked units that can still be instructed, and a sentence for each thing that has changed."""
    known = {*survey.offers, *(note.key for note in survey.unable), *(batch.units if batch else ())}
    ticked = {}
    doubtful = []
    for quote in draft.quotes:
        mw = Decimal(draft.entered_mw(quote.key) or quote.mw)
        taken = survey.offers[quote.key].take(int(mw)) if quote.key in survey.offers else None
        if isinstance(taken, Candidate):
            ticked[quote.key] = taken
            # Different MW have a different price, which is no news to the operator who entered them.
            if taken.last_instruction <= quote.last_instruction and (mw != quote.mw or taken.has_terms_of(quote)):
                continue
        if quote.key in known:
            doubtful.append(replace(quote, mw=mw))
    batch_change = batch and batch.change_since(draft.need)
    changes = [*([batch_change] if batch_change else []), *_describe_changes(tx, sources, survey, doubtful)]
    return [ticked[key] for key in survey.offers if key in ticked], changes


def _describe_changes(tx: Transaction, sources: Sources, survey: Survey, doubtful: Sequence[Quote]) -> Iterator[str]:
    unable = {note.key: note.why for note in survey.unable}
    for source in sources:
        quotes = [quote for quote in doubtful if quote.market == source.market]
        for quote, answer in zip(quotes, source.requote(tx, survey.need, quotes) if quotes else (), strict=True):
            if quote.market != "BM" and quote.key in unable:  # It loses its row, and the operator must be told why.
                yield survey.need.refusal(quote.name, unable[quote.key])
            elif isinstance(answer, QuoteChange):
                yield answer.sentence


def _list_rows(draft: ProposalDraft, chosen: Proposal, survey: Survey, alternatives: int) -> list[Candidate]:
    """Return the ticked units, then this many of the next in merit order. A row that has been shown never moves."""
    order = draft.row_order
    ticked = chosen.keys
    any_divisible = any(offer.divisible for offer in survey.offers.values())  # If not, the proposal's order is kept.
    others = [offer for key, offer in survey.offers.items() if key not in ticked]

    def unticked_rows(offers: Iterable[Offer]) -> Iterator[Candidate]:
        return filter(None, (_unticked_row(offer, survey.need, draft.entered_mw(offer.key)) for offer in offers))

    def by_price(rows: Iterable[Candidate]) -> list[Candidate]:
        return sorted(rows, key=lambda row: row.price) if any_divisible else list(rows)

    next_of_each = (islice(unticked_rows(group), alternatives) for _, group in groupby(others, attrgetter("divisible")))
    added = by_price(chain.from_iterable(next_of_each))[:alternatives]
    shown_before = unticked_rows(offer for offer in others if offer.key in order)
    rows = {row.key: row for row in (*by_price(chosen.chosen), *added, *shown_before)}
    return [rows[key] for key in sorted(rows, key=lambda key: order.get(key, len(order)))]


def _unticked_row(offer: Offer, need: Need, entered_mw: int | None) -> Candidate | None:
    """Return an offer at the MW entered, or else at as much of its lowest price as the need could use."""
    (first_step_mw, _), *_ = offer.curve.steps
    default_mw = max(min(first_step_mw, math.ceil(need.mw)), offer.curve.least_mw)
    attempts = (offer.take(mw) for mw in (entered_mw, default_mw) if mw)
    return next((attempt for attempt in attempts if isinstance(attempt, Candidate)), None)
