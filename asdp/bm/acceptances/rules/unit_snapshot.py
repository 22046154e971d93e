"""All that bears on an instruction to one unit, at one moment."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from functools import cached_property

from asdp.bm.acceptances.rules.ramps import Dynamics, int_parameter
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import BmUnit, Level, PairSet, Parameter, Segment
from asdp.time.span import LONG_AGO, MINUTE, NEVER, Span, floor_to

Profile = Sequence[Segment]
ALL_TIME = Span(LONG_AGO, NEVER)
_LONGEST_MDP = 239


@dataclass(frozen=True, kw_only=True)
class UnitSnapshot:
    unit: BmUnit
    now: datetime
    levels: Mapping[Level, Profile]
    pair_sets: Sequence[PairSet] = ()
    dynamics: Dynamics = field(default_factory=dict)
    accepted: Sequence[Profile] = ()
    """The earlier acceptances, the latest first."""
    last_acceptance_number: int = 0
    """Of its latest recent acceptance that counts."""
    held_for_the_system: bool = False
    """By an emergency or SO-flagged acceptance that has yet to end, which a need for energy must not undo."""
    suspended: Sequence[Span] = ()
    file_waiting_since: datetime | None = None
    """Its agent has a file that has yet to be judged."""

    @property
    def time(self) -> datetime:
        """The Bid-Offer Acceptance Time of one that is issued now."""
        return floor_to(MINUTE, self.now)

    @cached_property
    def window_end(self) -> datetime:
        return gates.window_end(self.now)

    def levels_of(self, kind: Level) -> Profile:
        return self.levels.get(kind, ())

    def parameter(self, kind: Parameter) -> int:
        """0 if it has not been declared."""
        return int_parameter(self.dynamics, kind)

    @cached_property
    def committed(self) -> list[Segment]:
        """Q5.2.1(a): the FPN, adjusted for the earlier acceptances."""
        return profile.prevailing([*self.accepted, self.levels_of(Level.PN)], ALL_TIME)

    def committed_at(self, moment: datetime, *, just_before: bool = False) -> Fraction:
        """From the line as it was given, so with no rounding at a cut. Where there is none, it is zero."""
        return latest_level_at([*self.accepted, self.levels_of(Level.PN)], moment, just_before=just_before)

    def is_committed(self, moment: datetime, level: int) -> bool:
        """Real instructions start at either whole MW next to the exact level, and on either side of a step."""
        return any(abs(self.committed_at(moment, just_before=each) - level) < 1 for each in (False, True))

    def follows(self, line: Segment) -> bool:
        """Whether it is committed to that line throughout."""
        return all(
            abs(profile.exact_level(line, time) - self.committed_at(time, just_before=time != minute)) < 1
            for minute in Span(line.start, line.end).every(MINUTE)
            for time in (minute, minute + MINUTE)
        )


def delivery_period(dynamics: Dynamics) -> int:
    """Return the minutes over which the MDV applies: 0 with no MDV, and the longest allowed with no MDP."""
    return (int_parameter(dynamics, Parameter.MDP) or _LONGEST_MDP) if Parameter.MDV in dynamics else 0


def latest_level_at(layers: Iterable[Profile], moment: datetime, *, just_before: bool = False) -> Fraction:
    """Return the exact level of the first layer that covers the moment, or zero."""
    line = latest_segment_at(layers, moment - MINUTE if just_before else moment)
    return profile.exact_level(line, moment) if line else Fraction(0)


def latest_segment_at(layers: Iterable[Profile], moment: datetime) -> Segment | None:
    return next(filter(None, (profile.piece_at(layer, moment) for layer in layers)), None)
