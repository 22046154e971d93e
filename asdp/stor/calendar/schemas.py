"""The request body for a season."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from asdp.core.schemas import DateRange, Day, limit_entries
from asdp.stor.rules.calendar import Season, pattern_error, pattern_from_text, pattern_to_text

MAX_SPECIAL_DAYS = 5000


def _in_order(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    if why := pattern_error(pattern_from_text(pairs)):
        raise ValueError(why)
    return pairs


LocalTime = Annotated[str, Field(pattern="^([01][0-9]|2[0-3]):[0-5][0-9]$", examples=["06:00"])]
FirmWindows = Annotated[
    list[tuple[LocalTime, LocalTime]],
    Field(max_length=48, fail_fast=True, description="Firm windows in local time, in order from 05:00"),
    AfterValidator(_in_order),
]
SpecialDays = Annotated[
    dict[Day, FirmWindows],
    Field(max_length=MAX_SPECIAL_DAYS, fail_fast=True),
    BeforeValidator(limit_entries(MAX_SPECIAL_DAYS, "days")),
]


class SeasonBody(DateRange):
    name: str | None = Field(
        default=None, max_length=2000, description="Ignored, so that the reply to a GET can be sent back"
    )
    working: FirmWindows
    non_working: FirmWindows
    special_days: SpecialDays = Field(default={}, description="Days with firm windows of their own")

    @model_validator(mode="after")
    def _special_days_are_inside(self) -> Self:
        if outside := [day for day in self.special_days if not self.start_date <= day <= self.end_date]:
            raise ValueError(f"the special day {outside[0]} is outside the season")
        return self

    def to_season(self, name: str) -> Season:
        return Season(
            name=name,
            start_date=self.start_date,
            end_date=self.end_date,
            working=pattern_from_text(self.working),
            non_working=pattern_from_text(self.non_working),
            special_days=tuple((day, pattern_from_text(pairs)) for day, pairs in sorted(self.special_days.items())),
        )

    @classmethod
    def from_season(cls, season: Season) -> Self:
        return cls(
            name=season.name,
            start_date=season.start_date,
            end_date=season.end_date,
            working=pattern_to_text(season.working),
            non_working=pattern_to_text(season.non_working),
            special_days={day: pattern_to_text(pattern) for day, pattern in season.special_days},
        )
