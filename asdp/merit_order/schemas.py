"""The API's bodies for needs, proposals and batches. Each market's units have a field of their own."""

from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, Field, create_model

from asdp.core.schemas import NORMALISED, Body, Id, Number, Text, Time, View
from asdp.merit_order.rules.batch import Batch, BatchState
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.offers import DEFAULT_HOLD_MINUTES, MAX_HOLD_MINUTES, Need, NeedAction, Quote
from asdp.merit_order.service import MAX_UNITS, ExplainedProposal
from asdp.merit_order.sources import OfferSource, Sources
from asdp.time.cycles import PERIODS

_Model = TypeVar("_Model", bound=BaseModel)


class NeedBody(Body):
    action: Literal["dispatch", "cease", "emergency_cease"] = "dispatch"
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20), NORMALISED]
    within_min: Annotated[Number, Field(ge=0, le=10_080, decimal_places=20), NORMALISED] | None = Field(
        default=None, description="Use only units that reach full power, or for a cease none, in so many minutes"
    )
    bm: bool = Field(default=False, description="For a dispatch, weigh BM offers beside STOR")
    bm_minutes: int = Field(DEFAULT_HOLD_MINUTES, ge=1, le=MAX_HOLD_MINUTES, description="How long a BM offer is held")
    period: Time | None = Field(
        default=None,
        description="For a dispatch, a time in the half hour to cover, in the BM window. It replaces `bm_minutes`",
    )

    @property
    def need(self) -> Need:
        dispatching = self.action == "dispatch"
        return Need(
            action=NeedAction.DISPATCH if dispatching else NeedAction.CEASE,
            mw=self.mw,
            within_min=self.within_min,
            emergency=self.action == "emergency_cease",
            hold_minutes=self.bm_minutes if self.bm and dispatching else None,
            period=PERIODS.containing(self.period) if self.period and dispatching else None,
        )


class ProposalBody(NeedBody):
    partial: bool = Field(default=False, description="If there are too few MW, propose them all and do not refuse")


class _UnitNote(View):
    market: str
    name: str
    reason: str = Field(description="A code for programs")
    why: str


class _MeritOrderEntry(View):
    market: str
    name: str
    party: str
    mw: Number
    price: Number
    least_mw: Number = Field(description="The least that must be taken from the unit, if any is")
    minutes: Number


class _ProposalTotals(View):
    contract_ids: list[str]
    mw: Number
    cost_gbp_per_hour: Number
    shortfall_mw: Number
    late: bool = Field(description="True for a replacement that cannot keep to the batch's `within_min`")


class _BatchTotals(View):
    id: int
    action: str = Field(description="`dispatch`, `cease` or `emergency_cease`, as it was first sent")
    actor: str
    sent_at: datetime
    state: BatchState
    need_mw: Number
    bm_minutes: int | None = Field(description="Null if BM offers were not asked for. A replacement repeats it")
    period: datetime | None = Field(description="The start of the half hour to cover, if any. A replacement repeats it")
    confirmed_mw: Number = Field(description="MW that are confirmed and still instructed, or for a cease, ceased")
    undelivered_mw: Number = Field(description="Of the confirmed MW, those that under-delivering units do not meter")
    unknown_mw: Number = Field(description="Of the confirmed MW, those of units whose heartbeats are lost")
    waiting_mw: Number
    shortfall_mw: Number = Field(description="Wanted MW that were never instructed, or were lost with no order")


class Schemas:
    """The bodies that depend on which markets there are."""

    def __init__(self, sources: Sources) -> None:
        self._sources = {f"{source.field_prefix}units": source for source in sources}
        market: Any = Literal[*(source.market for source in sources)]
        notes = _list_of(_extend(_UnitNote, "UnitNoteView", market=market))
        self.entries = _list_of(_extend(_MeritOrderEntry, "MeritOrderEntryView", market=market))
        self.proposal = _extend(
            _ProposalTotals,
            "ProposalView",
            **{field: _list_of(source.quote_body) for field, source in self._sources.items()},
            warnings=(notes, Field(description="Warnings about proposed units, such as one to be ceased soon")),
            left_out=(notes, Field(description="Every other unit, and why it was left out")),
        )
        self.batch_body = _extend(
            NeedBody,
            "BatchBody",
            **{field: _quotes_field(source) for field, source in self._sources.items()},
            note=(Text, Field(default="", description="The reason, which an emergency cease needs")),
            batch_id=(Id | None, Field(None, description="To make up this batch's shortfall, which `mw` must equal")),
        )
        replacement = Field(description="A proposal for the shortfall, from units not yet tried")
        self.batch = _extend(
            _BatchTotals,
            "BatchView",
            **{field: _list_of(source.member_view) for field, source in self._sources.items()},
            replacement=(self.proposal | None, replacement),
        )
        self.batches = _list_of(self.batch)

    def read_quotes(self, body: NeedBody) -> list[Quote]:
        """Return the units of a `batch_body`."""
        return [
            unit.to_quote(source.market) for field, source in self._sources.items() for unit in getattr(body, field)
        ]

    def show_proposal(self, explained: ExplainedProposal) -> View:
        proposal = explained.proposal
        units = {
            field: [
                source.quote_body.model_validate(unit, from_attributes=True, by_alias=False, by_name=True)
                for unit in proposal.of_market(source.market)
            ]
            for field, source in self._sources.items()
        }
        names = [unit.name for unit in units.get("units", ())]
        notes = {"warnings": explained.warnings, "left_out": explained.left_out}
        return self.proposal.from_object(proposal, contract_ids=names, **units, **notes)

    def show_batch(self, batch: Batch, replacement: ExplainedProposal | None) -> View:
        return self.batch.from_object(
            batch,
            action=batch.need.action_name,
            need_mw=batch.need.mw,
            bm_minutes=batch.need.hold_minutes,
            period=batch.need.period and batch.need.period.start,
            replacement=replacement and self.show_proposal(replacement),
            **{
                field: [member.details() for member in batch.of_market(source.market)]
                for field, source in self._sources.items()
            },
        )


def _quotes_field(source: OfferSource) -> tuple[Any, Any]:
    """Return the type and the details of a batch's field for one market. Only the plain `units` is required."""
    description = f"The {source.market} units, as the proposal gave them"
    field: Any = Field(
        [] if source.field_prefix else ..., max_length=MAX_UNITS, fail_fast=True, description=description
    )
    return _list_of(source.quote_body), field


def _extend(base: type[_Model], name: str, /, **fields: Any) -> type[_Model]:
    return create_model(name, __base__=base, **fields)


def _list_of(model: type[BaseModel]) -> Any:
    return list[model]  # type: ignore[valid-type]
