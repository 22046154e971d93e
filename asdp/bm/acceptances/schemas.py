"""Request and response bodies for instructions to BM units."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from datetime import datetime
from fractions import Fraction
from typing import Annotated, Literal, Self

from fastapi import Path, Query
from pydantic import Field, model_validator

from asdp import decimals
from asdp.bm.acceptances.rules import profile_builder
from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Flags, Point
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume, total_cost
from asdp.bm.schemas import NoteBody, UnitMw
from asdp.core.errors import Refused
from asdp.core.schemas import Body, Number, Text, Time, View
from asdp.merit_order.rules.offers import MAX_HOLD_MINUTES
from asdp.time.days import SettlementDay

MAX_POINTS = 100

AcceptanceNumber = Annotated[int, Path(ge=0, lt=2**31)]
IssuedFrom = Annotated[Time | None, Query(alias="from", description="The earliest acceptance time")]
IssuedTo = Annotated[Time | None, Query(alias="to", description="Only acceptance times before this")]


class PointBody(Body):
    time: Time
    level: UnitMw


Points = Annotated[list[PointBody], Field(min_length=2, max_length=MAX_POINTS)]


def to_points(points: Sequence[PointBody]) -> list[Point]:
    return [Point(point.time, point.level) for point in points]


class InstructionBody(Body):
    """An instruction. Give its `points`, or else `target_mw` and `minutes`, from which the platform builds them."""

    points: Points | None = None
    target_mw: UnitMw | None = None
    minutes: int | None = Field(default=None, ge=1, le=MAX_HOLD_MINUTES, description="How long to hold `target_mw`")
    not_before: Time | None = Field(default=None, description="The earliest start. By default, as soon as possible")
    so_flag: bool = False
    stor_flag: bool = False
    rr_flag: bool = False
    emergency: bool = Field(default=False, description="Whether it is an Emergency Instruction")
    emergency_flag: bool = False
    override: bool = Field(default=False, description="Send it despite conflicts with the unit's data")
    note: Text = ""

    @model_validator(mode="after")
    def _require_points_or_target(self) -> Self:
        if self.points:
            valid = self.target_mw is None and self.minutes is None and self.not_before is None
        else:
            valid = self.target_mw is not None and self.minutes is not None
        if not valid:
            raise ValueError("give points, or else target_mw and minutes")
        return self

    @property
    def flags(self) -> Flags:
        return Flags(**{field.name: getattr(self, field.name) for field in fields(Flags)})

    def profile(self, snapshot: UnitSnapshot) -> list[Point]:
        """Return the points that were given, or else build them."""
        if self.target_mw is None or self.minutes is None:
            return to_points(self.points or ())
        if built := profile_builder.build_to_level(snapshot, self.target_mw, self.minutes, not_before=self.not_before):
            return built.points
        why = f"{snapshot.unit.name} cannot start to move before {snapshot.window_end:%H:%MZ}, where the window ends"
        raise Refused(why, reasons=["beyond_window"])


class RejectionBody(NoteBody):
    grounds: Literal["safety", "inconsistent"] = "safety"

    @property
    def state(self) -> AcceptanceState:
        if self.grounds == "safety":
            return AcceptanceState.REJECTED_AS_UNSAFE
        return AcceptanceState.REJECTED_AS_INCONSISTENT


class VariationBody(NoteBody):
    points: Points


class PointView(View):
    time: datetime
    level: int


class ConflictView(View):
    code: str
    why: str


class VolumeView(View):
    settlement_date: str
    settlement_period: int
    pair: int = Field(description="The bid-offer pair. It may be one beyond the unit's last, at £0 (BSC T3.4B)")
    offer_mwh: Number
    offer_price: Number
    bid_mwh: Number
    bid_price: Number
    cost_gbp: Number

    @classmethod
    def from_volume(cls, volume: AcceptedVolume) -> Self:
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
    offer_mwh: Number = Field(description="The total of `volumes`, summed before they are rounded")
    bid_mwh: Number
    cost_gbp: Number = Field(description="The cost to the system operator, if the instruction counts")

    @staticmethod
    def price_fields(volumes: Sequence[AcceptedVolume]) -> dict[str, object]:
        return {
            "volumes": [VolumeView.from_volume(volume) for volume in volumes],
            "offer_mwh": decimals.rounded(sum((volume.offer_mwh for volume in volumes), Fraction()), 3),
            "bid_mwh": decimals.rounded(sum((volume.bid_mwh for volume in volumes), Fraction()), 3),
            "cost_gbp": total_cost(volumes),
        }


class BmInstructionView(View):
    """An instruction, as its control point sees it."""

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
    suspended: bool = Field(description="Whether a suspension of the Balancing Mechanism has annulled it")
    conflicts: list[ConflictView]

    @classmethod
    def from_acceptance(cls, acceptance: Acceptance, **extra: object) -> Self:
        return cls.from_object(acceptance, **asdict(acceptance.flags), **extra)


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


class PricedListItemView(PricedView, AcceptanceListItemView):
    pass


class PricedAcceptanceView(PricedView, AcceptanceDetailsView):
    """An instruction, with its answer, volumes and cost."""


class AcceptancePreviewView(PricedView):
    points: list[PointView]
    bars: list[ConflictView] = Field(description="Errors that forbid the instruction")
    conflicts: list[ConflictView] = Field(description="Conflicts with the unit's data, which need an override")
