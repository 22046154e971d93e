"""Instructions sent together to meet one need, and how far they still meet it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import IntEnum, StrEnum
from typing import ClassVar, NamedTuple

from propcache.api import cached_property

from asdp.decimals import format_decimal
from asdp.merit_order.rules.offers import Need, UnitKey
from asdp.time.span import MINUTE
from asdp.time.text import iso

SHORTFALL_EXPIRES_AFTER = 30 * MINUTE
"""A shortfall that nobody has replaced is given up this long after the last loss of MW."""
_SMALL_SURPLUS = Decimal("0.1")
"""As a share of the need."""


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
    """MW that were lost without an operator's order."""
    RELEASED = 3
    """MW that an operator ceased or took back."""
    WRITTEN_OFF = 4
    """Lost MW that have since been bought again outside the batch, or are no longer wanted."""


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
        """A text that tells it apart from the batch's other changes."""
        return f"{self.instruction} {self.kind.name}" + (f" {iso(self.time)}" if self.lasts_until else "")


class Member(ABC):
    """One instruction in a batch."""

    divisible: ClassVar[bool] = False
    """A later instruction could take back part of its MW."""

    @property
    @abstractmethod
    def key(self) -> UnitKey: ...

    @property
    @abstractmethod
    def mw(self) -> Decimal | int:
        """The MW that it was instructed to give or to cease."""

    @property
    @abstractmethod
    def status(self) -> MemberStatus: ...

    @property
    @abstractmethod
    def confirmed_mw(self) -> Decimal: ...

    @property
    @abstractmethod
    def waiting_mw(self) -> Decimal: ...

    @property
    @abstractmethod
    def in_progress(self) -> bool: ...

    @property
    def undelivered_mw(self) -> Decimal:
        return Decimal(0)

    @property
    def unknown_mw(self) -> Decimal:
        return Decimal(0)

    @abstractmethod
    def changes(self) -> Iterator[MwChange]:
        """Yield what has happened to its MW, from their being instructed."""

    def details(self) -> dict[str, object]:
        """Return the fields with which the API shows it."""
        return {"name": self.key.name, "mw": self.mw, "standing": self.status}


class BatchState(StrEnum):
    SHORT = "short"
    IN_PROGRESS = "in_progress"
    """It is not short, and a member is running or has yet to answer."""
    SETTLED = "settled"
    DISMISSED = "dismissed"


@dataclass(frozen=True, kw_only=True)
class Batch:
    id: int
    need: Need
    actor: str
    sent_at: datetime
    now: datetime
    members: Sequence[Member]
    dismissed_at: datetime | None = None
    dismissed_changes: Mapping[str, Decimal] = field(default_factory=dict)
    """The MW of each change that had happened when it was last dismissed, by the change's key."""
    covering: bool = False
    """More units are being sought for `to_cover_mw`, and not for the shortfall."""

    @cached_property
    def confirmed_mw(self) -> Decimal:
        """The MW that are confirmed and still instructed. For a cease, the MW that have ceased."""
        return sum((member.confirmed_mw for member in self.members), Decimal(0))

    @cached_property
    def waiting_mw(self) -> Decimal:
        return sum((member.waiting_mw for member in self.members), Decimal(0))

    @cached_property
    def undelivered_mw(self) -> Decimal:
        """The confirmed MW that under-delivering units do not meter."""
        return sum((member.undelivered_mw for member in self.members), Decimal(0))

    @cached_property
    def unknown_mw(self) -> Decimal:
        """The confirmed MW of units that have fallen silent."""
        return sum((member.unknown_mw for member in self.members), Decimal(0))

    @cached_property
    def to_cover_mw(self) -> Decimal:
        """The undelivered and unknown MW, rounded up, less any that the batch has instructed beyond what it wants."""
        return Decimal(max(math.ceil(self.undelivered_mw + self.unknown_mw + min(self._balance_mw, Decimal(0))), 0))

    @cached_property
    def excess_mw(self) -> Decimal:
        """The MW beyond the need, if a whole unit could be ceased or an acceptance could be much smaller. Else 0."""
        excess = self.confirmed_mw + self.waiting_mw - self.undelivered_mw - self.unknown_mw - self.need.mw
        worth_undoing = [mw for member in self.members if (mw := member.confirmed_mw + member.waiting_mw)]
        if any(member.in_progress and member.divisible for member in self.members):
            worth_undoing.append(self.need.mw * _SMALL_SURPLUS)
        return excess if self.need.dispatching and any(excess >= mw for mw in worth_undoing) else Decimal(0)

    @cached_property
    def changes(self) -> list[MwChange]:
        """Every member's changes, oldest first."""
        return sorted(change for member in self.members for change in member.changes())

    @cached_property
    def shortfall_mw(self) -> Decimal:
        """The MW to replace: those of the need that were never instructed, or that were lost with no order."""
        losses = (change for change in self.changes if change.kind is ChangeKind.LOST)
        ends = [self._given_up_at(self.sent_at), *(self._given_up_at(loss.time, loss.lasts_until) for loss in losses)]
        return max(self._balance_mw, Decimal(0)) if self.now < max(ends) else Decimal(0)

    @cached_property
    def state(self) -> BatchState:
        if self.shortfall_mw:
            return BatchState.SHORT
        if self.dismissed_at and not any(change.kind is ChangeKind.LOST for change in self._since_dismissal):
            return BatchState.DISMISSED
        return BatchState.IN_PROGRESS if any(member.in_progress for member in self.members) else BatchState.SETTLED

    @property
    def last_sent_or_lost_at(self) -> datetime:
        times = (change.time for change in self.changes if change.kind in (ChangeKind.INSTRUCTED, ChangeKind.LOST))
        return max([self.sent_at, *times])

    @property
    def due(self) -> datetime | None:
        return None if self.need.within_min is None else self.sent_at + float(self.need.within_min) * MINUTE

    def still_needed(self, now: datetime) -> Need:
        """Return the need for a replacement, by the time that was first asked for."""
        left = self.need.within_min
        if left is not None:
            left = max(left - Decimal(math.ceil((now - self.sent_at) / MINUTE * 10)) / 10, Decimal(0))
        return replace(self.need, mw=self.to_cover_mw if self.covering else self.shortfall_mw, within_min=left)

    @cached_property
    def units(self) -> set[UnitKey]:
        return {member.key for member in self.members}

    @property
    def urgent_mw(self) -> tuple[Decimal, Decimal, Decimal]:
        """The MW that call for an operator's attention, the most pressing first."""
        return self.shortfall_mw, self.to_cover_mw, self.waiting_mw

    @property
    def has_card(self) -> bool:
        """False once it has been dismissed, or has been settled for a while."""
        if self.state is BatchState.SETTLED:
            changed_at = self.changes[-1].time if self.changes else self.sent_at
            return self.now < changed_at + SHORTFALL_EXPIRES_AFTER
        return self.state is not BatchState.DISMISSED

    def of_market(self, market: str) -> list[Member]:
        return [member for member in self.members if member.key.market == market]

    def change_since(self, seen: Need) -> str | None:
        """Return a sentence if the MW to be replaced are no longer those that the operator saw."""
        what, mw = ("output to cover", self.to_cover_mw) if self.covering else ("shortfall", self.shortfall_mw)
        if seen.mw == mw:
            return None
        return f"the {what} was {format_decimal(seen.mw)} MW, and is now {format_decimal(mw)} MW"

    @cached_property
    def _balance_mw(self) -> Decimal:
        """The MW that are wanted less those that are instructed, so negative where there is a surplus."""
        short = self.need.mw
        if self.dismissed_at:
            seen = self.dismissed_changes
            before = (change._replace(mw=min(change.mw, seen.get(change.key, Decimal(0)))) for change in self.changes)
            short = min(self._short_after(short, [change for change in before if change.mw]), Decimal(0))
        return self._short_after(short, self._since_dismissal)

    @cached_property
    def _since_dismissal(self) -> list[MwChange]:
        """The changes since it was last dismissed, with the growth of any that was already known then."""
        grown = (change._replace(mw=change.mw - self.dismissed_changes.get(change.key, 0)) for change in self.changes)
        return [change for change in grown if change.mw > 0]

    def _given_up_at(self, lost_at: datetime, lasts_until: datetime | None = None) -> datetime:
        """Return the time from which MW that were lost at `lost_at` are no longer worth replacing."""
        return self.need.period.end if self.need.period else lasts_until or lost_at + SHORTFALL_EXPIRES_AFTER

    def _short_after(self, short: Decimal, changes: Sequence[MwChange]) -> Decimal:
        """Return the shortfall after these changes. Both it and `short` are negative where there is a surplus."""
        given_up_at = self._given_up_at(self.sent_at)
        for change in changes:
            if change.time >= given_up_at:
                short = min(short, Decimal(0))
            if change.kind is ChangeKind.INSTRUCTED:
                short -= change.mw
            elif change.kind is ChangeKind.LOST:
                short += change.mw
                given_up_at = max(given_up_at, self._given_up_at(change.time, change.lasts_until))
            elif change.kind is ChangeKind.RELEASED and short < 0:
                short = min(short + change.mw, Decimal(0))
            elif change.kind is ChangeKind.WRITTEN_OFF and short > 0:
                short = max(short - change.mw, Decimal(0))
        return short
