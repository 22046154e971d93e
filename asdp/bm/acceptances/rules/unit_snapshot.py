"""A snapshot of one BM unit: the data that an instruction to it is checked against."""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from propcache.api import cached_property

from asdp.bm.acceptances.rules.ramps import Dynamics, int_parameter
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import BmUnit, Level, PairSet, Parameter, Segment
from asdp.bm.rules.profile import Mw
from asdp.time.span import LONG_AGO, MINUTE, NEVER, Span, floor_to

P = ParamSpec("P")
T = TypeVar("T")
Profile = Sequence[Segment]
ALL_TIME = Span(LONG_AGO, NEVER)
MAX_KEPT = 24
"""How many answers are kept for one unit. An answer takes about 1 KB."""
_LONGEST_MDP = 239


def kept(rule: "Callable[Concatenate[UnitSnapshot, P], T]") -> "Callable[Concatenate[UnitSnapshot, P], T]":
    """Decorate a function of a unit's data that does not read the time, so that `UnitSnapshot.at` shares its answers.

    Its other arguments must be hashable. Threads share its answers, so none may be altered.
    """

    @wraps(rule)
    def answer(snapshot: "UnitSnapshot", /, *args: P.args, **kwargs: P.kwargs) -> T:
        key, answers = (rule, args, *kwargs.items()), snapshot.answers
        found: T | None = answers.get(key)
        if found is None:
            if len(answers) >= MAX_KEPT:
                answers.clear()
            found = answers[key] = rule(snapshot, *args, **kwargs)
        return found

    return answer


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
    """The number of its latest recent acceptance that counts, or 0."""
    held_for_the_system: bool = False
    """Whether it is following an emergency or SO-flagged acceptance, which a need for energy must not undo."""
    suspended: Sequence[Span] = ()
    """The suspensions of the Balancing Mechanism in the window."""
    file_waiting_since: datetime | None = None
    """When its agent's oldest file that awaits validation was received, if there is one."""
    version: Hashable = field(default=None, compare=False)
    """If two snapshots have the same version, other than None, they differ only in `now`."""
    answers: dict[Hashable, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """The answers of `kept` functions."""

    def at(self, now: datetime, *, held: bool, suspended: Sequence[Span], waiting_since: datetime | None) -> Self:
        """Return a snapshot of the same data at another time, which shares all that has been worked out from it."""
        later = object.__new__(type(self))
        vars(later).update(
            vars(self),
            now=now,
            held_for_the_system=held,
            suspended=suspended,
            file_waiting_since=waiting_since,
            version=self.version and (self.version, held, suspended, waiting_since),
            committed=self.committed,
            _uncut=self._uncut,
        )
        for of_time in ("time", "window_end"):
            vars(later).pop(of_time, None)
        return later

    @cached_property
    def time(self) -> datetime:
        """The Bid-Offer Acceptance Time of an instruction that is issued now."""
        return floor_to(MINUTE, self.now)

    @cached_property
    def window_end(self) -> datetime:
        return gates.window_end(self.now)

    def levels_of(self, kind: Level) -> Profile:
        return self.levels.get(kind, ())

    def parameter(self, kind: Parameter) -> int:
        """Return a whole-number dynamic parameter, or 0 if it has not been declared."""
        return int_parameter(self.dynamics, kind)

    @cached_property
    def layers(self) -> Sequence[Profile]:
        """Its acceptances, the latest first, and then its FPN."""
        return [*self.accepted, self.levels_of(Level.PN)]

    @cached_property
    def committed(self) -> list[Segment]:
        """The committed profile: the Final Physical Notification (FPN), as acceptances change it (Q5.2.1(a))."""
        return profile.prevailing(self.layers, ALL_TIME)

    def committed_at(self, moment: datetime, *, just_before: bool = False) -> Mw:
        """Return the exact committed level, or zero. It reads the uncut lines, since cutting a line rounds it."""
        turns, lines = self._uncut
        line = lines[bisect_right(turns, moment - MINUTE if just_before else moment)]
        return profile.exact_level(line, moment) if line else 0

    @cached_property
    def _uncut(self) -> tuple[list[datetime], list[Segment | None]]:
        """The times at which the committed profile turns, and its uncut line before the first and after each."""
        turns = sorted({time for line in self.committed for time in (line.start, line.end)})
        return turns, [None, *(latest_segment_at(self.layers, time) for time in turns)]

    def is_committed(self, moment: datetime, level: int) -> bool:
        """Return whether the level is less than 1 MW from the committed level.

        Real instructions start at either whole MW next to the exact level, and on either side of a step.
        """
        return any(profile.are_close(self.committed_at(moment, just_before=side), level) for side in (False, True))

    def follows(self, line: Segment) -> bool:
        """Return whether the unit is already committed to the whole of the line."""
        return all(
            profile.are_close(profile.exact_level(line, time), self.committed_at(time, just_before=time != minute))
            for minute in Span(line.start, line.end).every(MINUTE)
            for time in (minute, minute + MINUTE)
        )


def delivery_period(dynamics: Dynamics) -> int:
    """Return the minutes over which the Maximum Delivery Volume (MDV) applies, or 0 if there is no MDV.

    With no declared Maximum Delivery Period (MDP), it is the longest allowed.
    """
    return (int_parameter(dynamics, Parameter.MDP) or _LONGEST_MDP) if Parameter.MDV in dynamics else 0


def latest_level_at(layers: Iterable[Profile], moment: datetime, *, just_before: bool = False) -> Mw:
    """Return the exact level of the first layer that covers the moment, or zero."""
    line = latest_segment_at(layers, moment - MINUTE if just_before else moment)
    return profile.exact_level(line, moment) if line else 0


def latest_segment_at(layers: Iterable[Profile], moment: datetime) -> Segment | None:
    """Return the line of the first layer that covers the moment. The layers come latest first."""
    for layer in layers:
        if line := profile.piece_at(layer, moment):
            return line
    return None
