"""Instructions to BM units, and their answers, as people and programs give them."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from asdp.bm.acceptances.rules import fitting
from asdp.bm.acceptances.rules.acceptance import Flags, Point, State
from asdp.bm.acceptances.rules.situation import Situation
from asdp.core.errors import Refused
from asdp.core.web.values import Body, Text, Time

MAX_POINTS = 100

Mw = Annotated[int, Field(ge=-9999, le=9999)]
HoldMinutes = Annotated[int, Field(ge=1, le=90)]


class PointBody(Body):
    time: Time
    level: Mw


Points = Annotated[list[PointBody], Field(min_length=2, max_length=MAX_POINTS)]


def points_of(given: Sequence[PointBody]) -> list[Point]:
    return [Point(each.time, each.level) for each in given]


class InstructionBody(Body):
    """Either `points`, or `target_mw` and `minutes` for the platform to build them."""

    points: Points | None = None
    target_mw: Mw | None = None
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

    def profile(self, situation: Situation) -> list[Point]:
        if self.target_mw is None or self.minutes is None:
            return points_of(self.points or ())
        if found := fitting.fit(situation, self.target_mw, self.minutes, not_before=self.not_before):
            return found.points
        why = f"{situation.unit.name} cannot start to move before {situation.window_end:%H:%MZ}, where the window ends"
        raise Refused(why, reasons=["beyond_window"])


class NoteBody(Body):
    note: Text = ""


class RejectionBody(NoteBody):
    grounds: Literal["safety", "inconsistent"] = "safety"

    @property
    def state(self) -> State:
        return State.REJECTED_AS_UNSAFE if self.grounds == "safety" else State.REJECTED_AS_INCONSISTENT


class VariationBody(NoteBody):
    points: Points
