"""The instructions in a batch: where each stands, and what has happened to its MW."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import IntEnum, StrEnum
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT, NEVER_COUNTING, Acceptance, AcceptanceState, Point
from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_level_at, latest_segment_at
from asdp.bm.rules import gates, profile
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import (
    Dispatch,
    DispatchState,
    InstructionOutcome,
    InstructionRecord,
    ceased_by_operator,
    stops_while_running,
)
from asdp.stor.rules.realtime import Heartbeat
from asdp.time.span import MINUTE, Span, floor_to
from asdp.time.text import iso


class MemberStatus(StrEnum):
    WAITING = "waiting"
    CONFIRMED = "confirmed"
    UNANSWERED = "unanswered"
    """It got no HTTP 200, so nobody knows what the unit is doing."""
    REJECTED = "rejected"
    ERROR = "error"
    TIMED_OUT = "timed_out"
    DEEMED = "deemed_ceased"
    CEASED = "ceased"
    """An operator has ceased the unit, or has brought it back with a later acceptance."""
    CEASED_AUTOMATICALLY = "ceased_automatically"
    WITHDRAWN = "withdrawn"
    ANNULLED = "annulled"
    """An acceptance that a suspension of the Balancing Mechanism has overtaken."""
    CUT_SHORT = "cut_short"
    """An acceptance that a MEL holds back, or that ended early with the window and was not carried on."""
    ENDED = "ended"
    """An acceptance that has been held for as long as was asked."""


class ChangeKind(IntEnum):
    """What can happen to a member's MW. Changes at one instant are taken in this order."""

    INSTRUCTED = 1
    LOST = 2
    """They went, and nobody ordered that."""
    RELEASED = 3
    """They went as an operator intended."""
    WRITTEN_OFF = 4
    """They were lost, and have since been bought again outside the batch, or are no longer wanted."""


class MwChange(NamedTuple):
    time: datetime
    kind: ChangeKind
    mw: Decimal
    instruction: str
    """A DUI, or a BM unit's name and acceptance number."""
    lasts_until: datetime | None = None
    """For a loss that can grow, shrink or end while its acceptance stands: when its MW are no longer wanted."""

    @property
    def key(self) -> str:
        """Tells it apart from the batch's other changes."""
        return f"{self.instruction} {self.kind.name}" + (f" {iso(self.time)}" if self.lasts_until else "")


def name_of(acceptance: Acceptance) -> str:
    """Return an acceptance's name as an instruction of a batch."""
    return f"{acceptance.unit} {acceptance.number}"


@dataclass(frozen=True)
class StorMember:
    """A STOR unit in a batch."""

    dispatch: Dispatch
    orders: Sequence[InstructionRecord]
    """All the instructions of its dispatch, the START first."""
    ceasing: bool
    """It is in a batch of ceases."""
    dispatched_again: Dispatch | None = None
    """The unit's latest dispatch, if that is a later one from outside the batch which makes up for this one."""
    heartbeat: Heartbeat | None = None
    """The unit's, while its dispatch is running."""
    silent: bool = False
    """That heartbeat has been lost."""

    @property
    def order(self) -> InstructionRecord:
        """The batch's own instruction, or for a cease whichever STOP has taken its place."""
        return self.orders[-1 if self.ceasing else 0]

    @cached_property
    def standing(self) -> MemberStatus:
        order, dispatch = self.order, self.dispatch
        if self.ceasing and dispatch.ceased:
            return MemberStatus.CONFIRMED if order.outcome is InstructionOutcome.ACCEPTED else MemberStatus.DEEMED
        if not self.ceasing and dispatch.state is DispatchState.RUNNING:
            return MemberStatus.CONFIRMED  # Even if it has refused a STOP, since its MW are still there.
        if order.outcome not in (None, InstructionOutcome.ACCEPTED):
            return MemberStatus(order.outcome.value)
        if order.number == dispatch.instruction.number:
            return MemberStatus.UNANSWERED if order.delivery_problem else MemberStatus.WAITING
        return MemberStatus.CEASED if ceased_by_operator(self.orders) else MemberStatus.CEASED_AUTOMATICALLY

    @property
    def confirmed_mw(self) -> Decimal:
        return self.dispatch.mw if self.standing in (MemberStatus.CONFIRMED, MemberStatus.DEEMED) else Decimal(0)

    @property
    def waiting_mw(self) -> Decimal:
        return self.dispatch.mw if self.standing is MemberStatus.WAITING else Decimal(0)

    @property
    def undelivered_mw(self) -> Decimal:
        """The confirmed MW that its meter does not show, while it has an alarm for under-delivery."""
        beat, dispatch = self.heartbeat, self.dispatch
        if self.ceasing or self.silent or not beat or beat.mw is None or beat.output_alarm != StorAlarm.UNDER_DELIVERY:
            return Decimal(0)
        return min(max(dispatch.baseline_mw + dispatch.mw - beat.mw, Decimal(0)), self.confirmed_mw)

    @property
    def unknown_mw(self) -> Decimal:
        """The confirmed MW of a unit that has fallen silent."""
        return self.confirmed_mw if self.silent and not self.ceasing else Decimal(0)

    @property
    def in_progress(self) -> bool:
        """True while it awaits an answer, or runs as the batch asked."""
        awaited = self.standing in (MemberStatus.WAITING, MemberStatus.UNANSWERED)
        return awaited or (self.standing is MemberStatus.CONFIRMED and not self.ceasing)

    def changes(self) -> Iterator[MwChange]:
        order, mw, dui = self.order, self.dispatch.mw, self.dispatch.dui
        yield MwChange(order.issued, ChangeKind.INSTRUCTED, mw, dui)
        if self.confirmed_mw or self.waiting_mw:
            return
        if order.delivery_problem and order.outcome is not InstructionOutcome.ACCEPTED:
            gone = order.issued  # Ceasing a unit that never answered does not make up for its MW.
        elif self.standing in (MemberStatus.CEASED, MemberStatus.CEASED_AUTOMATICALLY):
            gone = max(stop.issued for stop in stops_while_running(self.orders))
            if self.standing is MemberStatus.CEASED:
                yield MwChange(gone, ChangeKind.RELEASED, mw, dui)
                return
        else:
            gone = order.outcome_at or order.issued
        yield MwChange(gone, ChangeKind.LOST, mw, dui)
        if again := self.dispatched_again:
            yield MwChange(max(gone, again.started), ChangeKind.WRITTEN_OFF, min(mw, again.mw), dui)


@dataclass(frozen=True, kw_only=True)
class BmMember:
    """An acceptance, and how much of the MW that it added to its unit is still instructed."""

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
        times = [each.time for each in _corners(self.acceptance) if self._added_at(each) > least - 1]
        return Span(times[0], times[-1]) if times else self.acceptance.span

    @cached_property
    def wanted_until(self) -> datetime:
        """The end of `held`, or later if the window cut the acceptance short."""
        cut = self.held.end >= gates.window_end(self.acceptance.time)
        return max(self.held.end, self.held.start + self.minutes * MINUTE) if cut else self.held.end

    @cached_property
    def standing(self) -> MemberStatus:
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
        """One that is unanswered, or rejected as inconsistent, counts until it is withdrawn. So it is not replaced."""
        return self._instructed_mw - self.confirmed_mw

    @property
    def ended_early(self) -> bool:
        """True once the window has cut it short, if no later acceptance has said what the unit is to do."""
        end = self.held.end
        return self.now >= end and not any(each.counts and each.span.end > end for each in self._later)

    @cached_property
    def mel_now(self) -> int | None:
        return profile.level_at(self.mel, self._moment)

    @cached_property
    def lost_mw(self) -> int:
        """The MW that a MEL or the window's end has taken from an acceptance that counts and is still wanted."""
        if not self.acceptance.counts or self.now >= self.wanted_until:
            return 0
        reachable = self._told if self.mel_now is None else min(self._told, Fraction(self.mel_now))
        return self._below_its_level(reachable) - self._released_mw

    @cached_property
    def instructed_again_mw(self) -> int:
        """The MW of a failed acceptance that later ones, from outside its batch, have asked of the unit."""
        own = self.acceptance
        later = (it for it in self._later if it.batch_id != own.batch_id and (it.counts or it.batch_id))
        added = (self._most_added_by(each) for each in later if name_of(each) not in self.replacing)
        return 0 if own.counts else min(max(added, default=0), self.mw)

    def changes(self) -> Iterator[MwChange]:
        own, name = self.acceptance, name_of(self.acceptance)
        refused = own.state in NEVER_COUNTING
        gone = (own.answered if refused else own.failed_at) or own.issued
        found = [(own.issued, ChangeKind.INSTRUCTED, self.mw)]
        if self.standing is MemberStatus.ENDED or (not own.counts and gone >= self.wanted_until):
            found.append((self.wanted_until, ChangeKind.RELEASED, self.mw))
        elif own.counts:
            released = max((each.issued for each in self._later), default=own.issued)
            found += [(self._cut_at, ChangeKind.LOST, self.lost_mw), (released, ChangeKind.RELEASED, self._released_mw)]
        elif own.state is AcceptanceState.WITHDRAWN and not own.failed_at and gone < self.confirm_by:
            found.append((gone, ChangeKind.RELEASED, self.mw))  # The unit had neither refused it nor fallen silent.
        else:
            over = self.now >= self.wanted_until
            again = max([gone, *(each.issued for each in self._later)])
            written_off = (self.wanted_until, self.mw) if over else (again, self.instructed_again_mw)
            found += [(gone, ChangeKind.LOST, self.mw), (written_off[0], ChangeKind.WRITTEN_OFF, written_off[1])]
        lasts_until = {ChangeKind.LOST: self.wanted_until} if own.counts else {}
        return (MwChange(time, kind, Decimal(mw), name, lasts_until.get(kind)) for time, kind, mw in found if mw)

    @property
    def _instructed_mw(self) -> int:
        live = self.acceptance.counts and self.now < self.wanted_until
        return self.mw - self.lost_mw - self._released_mw if live else 0

    @cached_property
    def _released_mw(self) -> int:
        """The MW that an operator's later acceptances have taken back."""
        return 0 if self.ended_early else self._below_its_level(self._told)

    @property
    def _cut_at(self) -> datetime:
        """When the window cut it short, or when a MEL began to hold it back without a break."""
        since = self.held.end if self.ended_early else self._moment
        while not self.ended_early and since > self.held.start and self._is_held_back_at(since - MINUTE):
            since -= MINUTE
        return max(min(since, self.now), self.acceptance.issued)

    def _is_held_back_at(self, minute: datetime) -> bool:
        mel, own = (profile.level_at(each, minute) for each in (self.mel, self.acceptance.pairs))
        return mel is not None and own is not None and mel < own

    @property
    def _moment(self) -> datetime:
        """The minute by which it is judged: this one, or while it ramps up the first at its level."""
        return max(floor_to(MINUTE, self.now), self.held.start)

    @cached_property
    def _told(self) -> Fraction:
        """The level that the unit is committed to, by all of its acceptances."""
        later = [each.pairs for each in self._later if each.counts]
        return latest_level_at([*later, self.acceptance.pairs, *self._beneath], self._moment)

    def _below_its_level(self, level: Fraction) -> int:
        line = latest_segment_at([self.acceptance.pairs], self._moment)
        own = profile.exact_level(line, self._moment) if line else self.acceptance.points[-1].level
        return min(max(int(own - level), 0), self.mw)

    @cached_property
    def _later(self) -> list[Acceptance]:
        return [each for each in self.others if each.number > self.acceptance.number]

    @cached_property
    def _beneath(self) -> list[Profile]:
        return [*(it.pairs for it in self.others if it.counts and it.number < self.acceptance.number), self.fpn]

    def _added_at(self, point: Point) -> Fraction:
        levels = (latest_level_at(self._beneath, point.time, just_before=each) for each in (True, False))
        return point.level - min(levels)

    def _most_added_by(self, acceptance: Acceptance) -> int:
        return max(profile.round_mw(max(map(self._added_at, _corners(acceptance)))), 0)


def _corners(acceptance: Acceptance) -> list[Point]:
    """Return its points, and the end to which an emergency instruction is deemed to hold."""
    return [*acceptance.points, Point(acceptance.span.end, acceptance.points[-1].level)]
