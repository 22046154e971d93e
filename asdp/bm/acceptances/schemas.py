"""Instructions to BM units, and their answers, as people and programs give them."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from fastapi import Path
from pydantic import Field, model_validator

from asdp import decimals
from asdp.bm.acceptances.rules import profile_builder
from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Flags, Point
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.schemas import HoldMinutes, NoteBody, UnitMw
from asdp.core.errors import Refused
from asdp.core.schemas import Body, Number, Text, Time, View
from asdp.time.days import SettlementDay

MAX_POINTS = 100


class PointBody(Body):
    time: Time
    level: UnitMw


Points = Annotated[list[PointBody], Field(min_length=2, max_length=MAX_POINTS)]


def to_points(given: Sequence[PointBody]) -> list[Point]:
    return [Point(each.time, each.level) for each in given]


class InstructionBody(Body):
    """Either `points`, or `target_mw` and `minutes` for the platform to build them."""

    points: Points | None = None
    target_mw: UnitMw | None = None
    minutes: HoldMinutes | None = Field(default=None, description="How long to hold `target_mw`")
    not_before: Time | None = Field(default=None, description="By default it starts as soon as it can")
    so_flag: bool = False
    stor_flag: bool = False
    rr_flag: bool = False
    emergency: bool = Field(default=False, description="An Emergency Instruction")
    emergency_flag: bool = False
    override: bool = Field(default=False, description="Send it despite conflicts with the unit's data")
    note: Text = ""

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        built = (self.target_mw, self.minutes, self.not_before)
        if any(each is not None for each in built) if self.points else None in built[:2]:
            raise ValueError("give points, or else target_mw and minutes")
        return self

    @property
    def flags(self) -> Flags:
        return Flags(**{each.name: getattr(self, each.name) for each in fields(Flags)})

    def profile(self, situation: UnitSnapshot) -> list[Point]:
        if self.target_mw is None or self.minutes is None:
            return to_points(self.points or ())
        if found := profile_builder.build_to_level(situation, self.target_mw, self.minutes, not_before=self.not_before):
            return found.points
        why = f"{situation.unit.name} cannot start to move before {situation.window_end:%H:%MZ}, where the window ends"
        raise Refused(why, reasons=["beyond_window"])


class RejectionBody(NoteBody):
    grounds: Literal["safety", "inconsistent"] = "safety"

    @property
    def state(self) -> AcceptanceState:
        return (
            AcceptanceState.REJECTED_AS_UNSAFE if self.grounds == "safety" else AcceptanceState.REJECTED_AS_INCONSISTENT
        )


class VariationBody(NoteBody):
    points: Points


AcceptanceNumber = Annotated[int, Path(ge=0, lt=2**31)]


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
    def of(cls, volume: AcceptedVolume) -> Self:
        day = SettlementDay.containing(volume.period)
        return cls(
            settlement_date=str(day),
            settlement_period=day.period_number(volume.period),
            pair=volume.pair.number,
            offer_mwh=decimals.rounded(volume.offer_mwh, 3),
            offer_price=volume.pair.offer,
            bid_mwh=decimals.rounded(volume.bid_mwh, 3),
            bid_price=volume.pair.bid,
            cost_gbp=volume.cost_gbp,
        )


class PricedView(View):
    volumes: list[VolumeView]
    cost_gbp: Number = Field(description="To the system operator, if it counts")

    @staticmethod
    def fields_of(found: Iterable[AcceptedVolume]) -> dict[str, object]:
        shown = [VolumeView.of(each) for each in found]
        return {"volumes": shown, "cost_gbp": sum((each.cost_gbp for each in shown), Decimal(0))}


class BmInstructionView(View):
    unit: str
    number: int
    time: datetime = Field(description="The Bid-Offer Acceptance Time")
    points: list[PointView]
    so_flag: bool
    stor_flag: bool
    rr_flag: bool
    emergency: bool
    emergency_flag: bool
    state: AcceptanceState
    counts: bool = Field(description="Whether it is an Acceptance under Q5.1.3")
    suspended: bool = Field(description="A suspension of the mechanism has stopped it counting")
    conflicts: list[ConflictView]

    @classmethod
    def from_acceptance(cls, acceptance: Acceptance, **more: object) -> Self:
        given = asdict(acceptance.flags) | more
        return cls.model_validate(
            {it: given[it] if it in given else getattr(acceptance, it) for it in cls.model_fields}
        )


class AcceptanceDetailsView(BmInstructionView):
    actor: str
    note: str
    batch_id: int | None
    collected: datetime | None
    answered: datetime | None
    answered_by: str | None
    answer_note: str


class AcceptanceListItemView(AcceptanceDetailsView):
    id: int


class AcceptanceView(PricedView, AcceptanceDetailsView):
    pass


class AcceptancePreviewView(PricedView):
    points: list[PointView]
    bars: list[ConflictView] = Field(description="These forbid it")
    conflicts: list[ConflictView] = Field(description="These need an override")
