"""A proposal on its way through the dialog. The form carries all of it, so the server keeps nothing between steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, NamedTuple, Self

from pydantic import Field

from asdp.bm.register.schemas import UnitName
from asdp.console.visits import Form
from asdp.core.errors import Invalid
from asdp.core.web.values import Body, Id, Name, Text
from asdp.merit_order.rules.bm_offers import BmQuote
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.need import Need
from asdp.merit_order.rules.proposal import Quote
from asdp.merit_order.rules.survey import UnitNote
from asdp.merit_order.schemas import BmQuoteBody, NeedBody, QuoteBody


class Key(NamedTuple):
    """Of a row. A contract and a BM unit may have the same name."""

    name: str
    bm: bool

    @classmethod
    def of(cls, quote: Quote | BmQuote) -> Self:
        return cls(quote.unit, bm=True) if isinstance(quote, BmQuote) else cls(quote.contract_id, bm=False)

    @classmethod
    def of_note(cls, note: UnitNote) -> Self:
        return cls(note.name, bm=note.market == "BM")


class Carried(Body):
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
class Draft:
    need: Need
    carried: Carried
    quotes: Sequence[Quote]
    """The ticked units, as the operator saw them."""
    bm_quotes: Sequence[BmQuote]
    places: Mapping[Key, int]

    @classmethod
    def posted(cls, form: Form) -> Self:
        bm_mw = dict(zip(form.every("shown_bm"), form.every("bm_mw"), strict=False))
        carried = Carried.model_validate(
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
            {Key(name, bm=field == "shown_bm"): place for place, (field, name) in rows},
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
