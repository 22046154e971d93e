"""An instruction on its way through the dialog. The form carries all of it, so the server keeps nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

from asdp.bm.acceptances.rules.acceptance import Conflict, Flags, Point, volume_pairs
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.schemas import InstructionBody
from asdp.bm.acceptances.service import instructions
from asdp.bm.rules.data import Level
from asdp.console.bm import clock_times
from asdp.console.bm.sketch import Sketch
from asdp.console.visits import Form
from asdp.core.auth.passwords import digest
from asdp.core.errors import Invalid
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES
from asdp.time.span import Span

_OF_AN_EMERGENCY = ("emergency", "emergency_flag")


class Entered(NamedTuple):
    """As it was typed, which may be half way through."""

    by_hand: bool
    target_mw: str
    minutes: str
    points: str
    flags: Flags
    not_before: str
    """The end of the acceptance that this one carries on, if any."""

    @classmethod
    def posted(cls, form: Form) -> Self:
        """The ticks that the Emergency tick rules out, or that need it, are cleared."""
        emergency, names = bool(form["emergency"]), (each.name for each in fields(Flags))
        flags = Flags(**{name: bool(form[name]) and (name in _OF_AN_EMERGENCY) == emergency for name in names})
        minutes = form["minutes"] if form["key"] else str(DEFAULT_HOLD_MINUTES)
        return cls(form["how"] == "points", form["target_mw"], minutes, form["points"], flags, form["not_before"])

    @property
    def request(self) -> tuple[object, ...]:
        return (self.points.split() if self.by_hand else (self.target_mw, self.minutes, self.not_before)), self.flags

    def profile(self, situation: UnitSnapshot) -> list[Point]:
        if self.by_hand:
            return clock_times.read(self.points, situation.now)
        if not self.target_mw or not self.minutes:
            raise Invalid("give the MW to go to, and the minutes to hold them")
        given = {"target_mw": self.target_mw, "minutes": self.minutes, "not_before": self.not_before or None}
        return InstructionBody.model_validate(given).profile(situation)


@dataclass(frozen=True, kw_only=True)
class Preview:
    situation: UnitSnapshot
    entered: Entered
    points: Sequence[Point] = ()
    bars: Sequence[Conflict] = ()
    conflicts: Sequence[Conflict] = ()
    volumes: Sequence[AcceptedVolume] = ()

    @classmethod
    def of(cls, situation: UnitSnapshot, entered: Entered, points: Sequence[Point]) -> Self:
        bars, conflicts = instructions.validate(situation, points, entered.flags)
        volumes = () if bars else instructions.preview_volumes(situation, points, entered.flags)
        return cls(situation=situation, entered=entered, points=points, bars=bars, conflicts=conflicts, volumes=volumes)

    @property
    def needs_override(self) -> bool:
        return bool(self.conflicts) and not self.entered.flags.emergency

    @property
    def override(self) -> str:
        """The value of its tick, which so lapses when the request or the kinds of conflict change."""
        codes = [each.code for each in (*self.bars, *self.conflicts)]
        return digest(str((self.situation.unit.name, self.entered.request, codes)))[:16]

    @property
    def seal(self) -> str:
        """Of all that the operator decides on."""
        return digest(str((self.override, clock_times.written(self.points), self.volumes)))[:16]

    @property
    def left_at(self) -> Point | None:
        """Its last point, if that is not where the unit was otherwise to be."""
        return None if not self.points or self.situation.is_committed(*self.points[-1]) else self.points[-1]

    @property
    def sketch(self) -> Sketch:
        it = self.situation
        own = volume_pairs(self.points, it.time, emergency=self.entered.flags.emergency) if self.points else []
        span = Span(it.time, it.window_end)
        return Sketch(span, fpn=it.levels_of(Level.PN), earlier=it.accepted, mel=it.levels_of(Level.MEL), own=own)
