"""An acceptance as a member of a batch: where it stands, and what has happened to its MW."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from propcache.api import cached_property

from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT, NEVER_COUNTING, Acceptance, AcceptanceState, Point
from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_level_at, latest_segment_at
from asdp.bm.offers.rules import MARKET
from asdp.bm.rules import gates, profile
from asdp.bm.rules.profile import Mw
from asdp.merit_order.rules.batch import ChangeKind, Member, MemberStatus, MwChange
from asdp.merit_order.rules.offers import UnitKey
from asdp.time.span import MINUTE, Span, floor_to


def instruction_name(acceptance: Acceptance) -> str:
    """Return an acceptance's name as an instruction of a batch."""
    return f"{acceptance.unit} {acceptance.number}"


@dataclass(frozen=True, kw_only=True)
class BmMember(Member):
    """An acceptance, and how much of the MW that it added to its unit is still instructed."""

    divisible = True

    acceptance: Acceptance
    now: datetime
    minutes: int
    """How long its batch asked for it to be held. It is 0 with no batch, or for a batch that covers one half hour."""
    others: Sequence[Acceptance]
    """The unit's acceptances of about the same time, the latest first."""
    replacing: Container[str]
    """The names of those that were sent for another batch's shortfall."""
    fpn: Profile
    mel: Profile

    @property
    def key(self) -> UnitKey:
        return UnitKey(MARKET, self.acceptance.unit)

    @cached_property
    def mw(self) -> int:
        return self.acceptance.batch_mw or self._most_added_by(self.acceptance)

    @property
    def confirm_by(self) -> datetime:
        return self.acceptance.issued + ANSWER_TIMEOUT

    @cached_property
    def held(self) -> Span:
        """The time for which its own profile adds its MW, or outside a batch any MW."""
        least = min(self.acceptance.batch_mw or 1, self._most_added_by(self.acceptance))
        times = [point.time for point in _corners(self.acceptance) if self._added_at(point) > least - 1]
        return Span(times[0], times[-1]) if times else self.acceptance.span

    @cached_property
    def wanted_until(self) -> datetime:
        """The end of `held`, or later if the window cut the acceptance short."""
        cut = self.held.end >= gates.window_end(self.acceptance.time)
        return max(self.held.end, self.held.start + self.minutes * MINUTE) if cut else self.held.end

    @cached_property
    def status(self) -> MemberStatus:
        acceptance, state = self.acceptance, self.acceptance.state
        if acceptance.suspended:
            return MemberStatus.ANNULLED
        if not acceptance.counts:
            return MemberStatus.WITHDRAWN if state is AcceptanceState.WITHDRAWN else MemberStatus.REJECTED
        if self.now >= self.wanted_until:
            return MemberStatus.ENDED
        if self.lost_mw:
            return MemberStatus.CUT_SHORT
        if self._released_mw == self.mw:
            return MemberStatus.CEASED
        if state is AcceptanceState.ISSUED and self.now >= self.confirm_by:
            return MemberStatus.UNANSWERED
        return MemberStatus.CONFIRMED if state is AcceptanceState.CONFIRMED else MemberStatus.WAITING

    @property
    def in_progress(self) -> bool:
        """True while any of its MW are instructed."""
        return bool(self._instructed_mw)

    @property
    def confirmed_mw(self) -> Decimal:
        return Decimal(self._instructed_mw if self.acceptance.state is AcceptanceState.CONFIRMED else 0)

    @property
    def waiting_mw(self) -> Decimal:
        """An acceptance that is unanswered, or rejected as inconsistent, counts until it is withdrawn."""
        return self._instructed_mw - self.confirmed_mw

    @property
    def ended_early(self) -> bool:
        """True once the window has cut it short, if no later acceptance has said what the unit is to do."""
        end = self.held.end
        return self.now >= end and not any(other.counts and other.span.end > end for other in self._later)

    @cached_property
    def mel_now(self) -> int | None:
        return profile.level_at(self.mel, self._minute)

    @cached_property
    def lost_mw(self) -> int:
        """The MW that a MEL or the window's end has taken from an acceptance that counts and is still wanted."""
        if not self.acceptance.counts or self.now >= self.wanted_until:
            return 0
        level = self._committed_level
        reachable = level if self.mel_now is None else min(level, self.mel_now)
        return self._mw_short_at(reachable) - self._released_mw

    @cached_property
    def instructed_again_mw(self) -> int:
        """The MW of a failed acceptance that later ones, from outside its batch, have asked of the unit."""
        batch_id = self.acceptance.batch_id
        later = (other for other in self._later if other.batch_id != batch_id and (other.counts or other.batch_id))
        added = (self._most_added_by(other) for other in later if instruction_name(other) not in self.replacing)
        return 0 if self.acceptance.counts else min(max(added, default=0), self.mw)

    def details(self) -> dict[str, object]:
        unit, number = self.acceptance.unit, self.acceptance.number
        return {"unit": unit, "number": number, "mw": self.mw, "standing": self.status, "lost_mw": self.lost_mw}

    def changes(self) -> Iterator[MwChange]:
        name = instruction_name(self.acceptance)
        for time, kind, mw in self._events():
            can_recover = kind is ChangeKind.LOST and self.acceptance.counts
            if mw:
                yield MwChange(time, kind, Decimal(mw), name, self.wanted_until if can_recover else None)

    def _events(self) -> Iterator[tuple[datetime, ChangeKind, int]]:
        acceptance = self.acceptance
        refused = acceptance.state in NEVER_COUNTING
        lost_at = (acceptance.answered if refused else acceptance.failed_at) or acceptance.issued
        later_times = [later.issued for later in self._later]
        yield acceptance.issued, ChangeKind.INSTRUCTED, self.mw
        if self.status is MemberStatus.ENDED or (not acceptance.counts and lost_at >= self.wanted_until):
            yield self.wanted_until, ChangeKind.RELEASED, self.mw
        elif acceptance.counts:
            yield self._cut_at, ChangeKind.LOST, self.lost_mw
            yield max(later_times, default=acceptance.issued), ChangeKind.RELEASED, self._released_mw
        elif acceptance.state is AcceptanceState.WITHDRAWN and not acceptance.failed_at and lost_at < self.confirm_by:
            yield lost_at, ChangeKind.RELEASED, self.mw  # The unit had neither refused it nor fallen silent.
        else:
            yield lost_at, ChangeKind.LOST, self.mw
            if self.now >= self.wanted_until:
                yield self.wanted_until, ChangeKind.WRITTEN_OFF, self.mw
            else:
                yield max([lost_at, *later_times]), ChangeKind.WRITTEN_OFF, self.instructed_again_mw

    @property
    def _instructed_mw(self) -> int:
        live = self.acceptance.counts and self.now < self.wanted_until
        return self.mw - self.lost_mw - self._released_mw if live else 0

    @cached_property
    def _released_mw(self) -> int:
        """The MW that an operator's later acceptances have taken back."""
        return 0 if self.ended_early else self._mw_short_at(self._committed_level)

    @property
    def _cut_at(self) -> datetime:
        """When the window cut it short, or when a MEL began to hold it back without a break."""
        since = self.held.end if self.ended_early else self._minute
        while not self.ended_early and since > self.held.start and self._is_held_back_at(since - MINUTE):
            since -= MINUTE
        return max(min(since, self.now), self.acceptance.issued)

    def _is_held_back_at(self, minute: datetime) -> bool:
        mel, level = (profile.level_at(line, minute) for line in (self.mel, self.acceptance.pairs))
        return mel is not None and level is not None and mel < level

    @property
    def _minute(self) -> datetime:
        """The minute at which its level is read: the present one, or while it ramps up the first at its full level."""
        return max(floor_to(MINUTE, self.now), self.held.start)

    @cached_property
    def _committed_level(self) -> Mw:
        """The level that the unit is committed to, by all of its acceptances."""
        later = [other.pairs for other in self._later if other.counts]
        return latest_level_at([*later, self.acceptance.pairs, *self._earlier_profiles], self._minute)

    def _mw_short_at(self, level: Mw) -> int:
        line = latest_segment_at([self.acceptance.pairs], self._minute)
        full_level = profile.exact_level(line, self._minute) if line else self.acceptance.points[-1].level
        return min(max(int(full_level - level), 0), self.mw)

    @cached_property
    def _later(self) -> list[Acceptance]:
        return [other for other in self.others if other.number > self.acceptance.number]

    @cached_property
    def _earlier_profiles(self) -> list[Profile]:
        earlier = (other for other in self.others if other.counts and other.number < self.acceptance.number)
        return [*(other.pairs for other in earlier), self.fpn]

    def _added_at(self, point: Point) -> Mw:
        levels = (latest_level_at(self._earlier_profiles, point.time, just_before=before) for before in (True, False))
        return point.level - min(levels)

    def _most_added_by(self, acceptance: Acceptance) -> int:
        return max(profile.round_mw(max(map(self._added_at, _corners(acceptance)))), 0)


def _corners(acceptance: Acceptance) -> list[Point]:
    """Return its points, and the end to which an emergency instruction is deemed to hold."""
    return [*acceptance.points, Point(acceptance.span.end, acceptance.points[-1].level)]
