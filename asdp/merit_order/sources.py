"""`OfferSource`, through which a market's units join the merit order."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, ClassVar

from fastapi import Depends, Request
from pydantic import ConfigDict, Field
from sqlalchemy import Select

from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Name, Number, View
from asdp.merit_order.rules.batch import Member, MemberStatus
from asdp.merit_order.rules.knapsack import MAX_NEED_MW, MAX_PRICE
from asdp.merit_order.rules.offers import Candidate, Need, Offer, Quote, QuoteChange, UnitNote
from asdp.time.span import Span


class QuoteBody(Body):
    """A unit in a proposal, which is sent back as it is to instruct it. Its fields are those of a `Quote`."""

    model_config = ConfigDict(serialize_by_alias=True)

    name: Name
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20)]
    price: Annotated[Number, Field(ge=-MAX_PRICE, le=MAX_PRICE, decimal_places=400)]

    def to_quote(self, market: str) -> Quote:
        fields: dict[str, Any] = dict(self, mw=Decimal(self.mw))
        return Quote(market=market, **fields)


class MemberView(View):
    """A unit in a batch."""

    name: str
    mw: Number
    standing: MemberStatus


class OfferSource(ABC):
    """Lists a market's offers for a need, instructs those that are chosen, and follows what becomes of them."""

    market: ClassVar[str]
    quote_body: ClassVar[type[QuoteBody]] = QuoteBody
    member_view: ClassVar[type[View]] = MemberView
    """Shows a member's `details`."""
    caches_quotes: ClassVar[bool] = False
    """Its offers hold for a whole minute, and are slow only the first time. So they are listed in the background, and
    `requote` is called once before a batch takes any lock."""

    @property
    def field_prefix(self) -> str:
        """The start of the names of its fields, in the API's bodies and the console's forms: `bm_` for `bm_units`."""
        return self.market.lower().replace(" ", "_") + "_"

    def serves(self, need: Need) -> bool:
        """Return False if the market takes no part in a need."""
        return True

    def explain_absence(self, tx: Transaction, need: Need) -> Iterable[UnitNote]:
        """Return a note on each unit, for a need that the market does not serve."""
        return ()

    @abstractmethod
    def list_offers(
        self, tx: Transaction, need: Need, *, excluding: Collection[str] = (), by_hand: bool = False
    ) -> Iterable[Offer | UnitNote]:
        """Return each unit's offer, or a note on why it has none.

        With `by_hand`, the operator has picked the units, so only what forbids an instruction rules a unit out.
        """

    @abstractmethod
    def lock(self, tx: Transaction, names: Collection[str]) -> None:
        """Keep other instructions from these units until the transaction ends. Raise `NotFound` for an unknown unit."""

    @abstractmethod
    def requote(self, tx: Transaction, need: Need, quotes: Sequence[Quote]) -> list[Candidate | QuoteChange]:
        """Read the units afresh, and return for each quote a candidate on the same terms, or else what has changed."""

    @abstractmethod
    def instruct(
        self, tx: Transaction, need: Need, candidates: Sequence[Candidate], batch_id: int, *, actor: str, note: str
    ) -> list[str]:
        """Instruct candidates from `requote` as members of a batch, and return the instructions' names."""

    @abstractmethod
    def follow(self, tx: Transaction, needs: Mapping[int, Need]) -> Iterable[tuple[int, Member]]:
        """Return the members, as they stand now, of the batches whose ids are the keys of `needs`."""

    @abstractmethod
    def select_active_batches(self, since: datetime) -> Select[Any]:
        """Return a query for the ids of the batches whose members may have changed since a time, or may yet."""

    def list_declared_reserve(self, tx: Transaction, span: Span) -> Iterable[tuple[Span, Decimal]]:
        """Return MW held in reserve that the indicated margin does not count, each with the time it is held."""
        return ()

    def list_running_reserve(self, tx: Transaction, span: Span) -> Iterable[tuple[Decimal, datetime]]:
        """Return MW of such reserve that is dispatched now, each with when it will stop or else the span's end."""
        return ()


Sources = Sequence[OfferSource]


async def _sources(request: Request) -> Sources:
    sources: Sources = request.app.state.markets.offer_sources
    return sources


OfferSources = Annotated[Sources, Depends(_sources)]
"""Gives a route every market's source."""
