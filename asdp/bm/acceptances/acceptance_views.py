"""Acceptances, as the routes show them."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Self

from fastapi import Path
from pydantic import Field

from asdp.bm.acceptances.rules import volumes
from asdp.bm.acceptances.rules.acceptance import Acceptance, State
from asdp.bm.acceptances.rules.volumes import Volume
from asdp.core.web.values import Number, View
from asdp.time.days import SettlementDay

Numbered = Annotated[int, Path(ge=0, lt=2**31)]


class PointView(View):
    time: datetime
    level: int


class ConflictView(View):
    code: str
    why: str


class VolumeView(View):
    settlement_date: str
    settlement_period: int
    pair: int = Field(description="It may be one beyond the unit's last, at £0 (BSC T3.4B)")
    offer_mwh: Number
    offer_price: Number
    bid_mwh: Number
    bid_price: Number
    cost_gbp: Number

    @classmethod
    def of(cls, volume: Volume) -> Self:
        day = SettlementDay.containing(volume.period)
        return cls(
            settlement_date=str(day),
            settlement_period=day.period_number(volume.period),
            pair=volume.pair.number,
            offer_mwh=volumes.rounded(volume.offer_mwh, 3),
            offer_price=volume.pair.offer,
            bid_mwh=volumes.rounded(volume.bid_mwh, 3),
            bid_price=volume.pair.bid,
            cost_gbp=volume.cost_gbp,
        )


class Priced(View):
    volumes: list[VolumeView]
    cost_gbp: Number = Field(description="To the system operator, if it counts")

    @staticmethod
    def fields_of(found: Iterable[Volume]) -> dict[str, object]:
        shown = [VolumeView.of(each) for each in found]
        return {"volumes": shown, "cost_gbp": sum((each.cost_gbp for each in shown), Decimal(0))}


class InstructionView(View):
    unit: str
    number: int
    time: datetime = Field(description="The Bid-Offer Acceptance Time")
    points: list[PointView]
    so_flag: bool
    stor_flag: bool
    rr_flag: bool
    emergency: bool
    emergency_flag: bool
    state: State
    counts: bool = Field(description="Whether it is an Acceptance under Q5.1.3")
    suspended: bool = Field(description="A suspension of the mechanism has stopped it counting")
    conflicts: list[ConflictView]

    @classmethod
    def of(cls, acceptance: Acceptance, **more: object) -> Self:
        given = asdict(acceptance.flags) | more
        return cls.model_validate(
            {it: given[it] if it in given else getattr(acceptance, it) for it in cls.model_fields}
        )


class RecordView(InstructionView):
    actor: str
    note: str
    batch_id: int | None
    collected: datetime | None
    answered: datetime | None
    answered_by: str | None
    answer_note: str


class ListedView(RecordView):
    id: int


class AcceptanceView(Priced, RecordView):
    pass


class PreviewView(Priced):
    points: list[PointView]
    bars: list[ConflictView] = Field(description="These forbid it")
    conflicts: list[ConflictView] = Field(description="These need an override")
