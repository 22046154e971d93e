"""Instructions sent together to meet one need, and how far they still meet it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

from asdp.decimals import format_decimal
from asdp.merit_order.rules.members import BmMember, ChangeKind, MwChange, StorMember
from asdp.merit_order.rules.need import Need, NeedAction
from asdp.time.span import MINUTE

SETTLES_AFTER = 30 * MINUTE
"""A shortfall that nobody has replaced is given up this long after the last loss of MW."""
_SMALL_SURPLUS = Decimal("0.1")
"""As a share of the need."""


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
    members: Sequence[StorMember]
    bm_members: Sequence[BmMember] = ()
    dismissed_at: datetime | None = None
    dismissed_changes: Mapping[str, Decimal] = field(default_factory=dict)
    """The MW of each change that had happened when it was last dismissed, by the change's key."""
    covering: bool = False
    """More units are being sought for `to_cover_mw`, and not for the shortfall."""

    @cached_property
    def confirmed_mw(self) -> Decimal:
        """The MW that are confirmed and still instructed. For a cease, the MW that have ceased."""
        return sum((each.confirmed_mw for each in self._everyone), Decimal(0))

    @cached_property
    def waiting_mw(self) -> Decimal:
        return sum((each.waiting_mw for each in self._everyone), Decimal(0))

    @cached_property
    def undelivered_mw(self) -> Decimal:
        """The confirmed MW that under-delivering units do not meter."""
        return sum((each.undelivered_mw for each in self.members), Decimal(0))

    @cached_property
    def unknown_mw(self) -> Decimal:
        """The confirmed MW of units that have fallen silent."""
        return sum((each.unknown_mw for each in self.members), Decimal(0))

    @cached_property
    def to_cover_mw(self) -> Decimal:
        """The undelivered and unknown MW, rounded up, less any that the batch has instructed beyond what it wants."""
        return Decimal(max(math.ceil(self.undelivered_mw + self.unknown_mw + min(self._balance_mw, Decimal(0))), 0))

    @cached_property
    def excess_mw(self) -> Decimal:
        """The MW beyond the need, if a whole unit could be ceased or an acceptance could be much smaller. Else 0."""
        excess = self.confirmed_mw + self.waiting_mw - self.undelivered_mw - self.unknown_mw - self.need.mw
        worth_undoing = [mw for each in self._everyone if (mw := each.confirmed_mw + each.waiting_mw)]
        if any(each.in_progress for each in self.bm_members):
            worth_undoing.append(self.need.mw * _SMALL_SURPLUS)
        return (
            excess
            if self.need.verb is NeedAction.DISPATCH and any(excess >= mw for mw in worth_undoing)
            else Decimal(0)
        )

    @cached_property
    def changes(self) -> list[MwChange]:
        """Oldest first."""
        return sorted(change for each in self._everyone for change in each.changes())

    @cached_property
    def shortfall_mw(self) -> Decimal:
        """The MW to replace: those of the need that were never instructed, or that were lost with no order."""
        short = self._balance_mw
        losses = [
            self._given_up_at(each.time, each.lasts_until) for each in self.changes if each.kind is ChangeKind.LOST
        ]
        return max(short, Decimal(0)) if self.now < max([self._given_up_at(self.sent_at), *losses]) else Decimal(0)

    @cached_property
    def state(self) -> BatchState:
        if self.shortfall_mw:
            return BatchState.SHORT
        if self.dismissed_at and not any(each.kind is ChangeKind.LOST for each in self._since_dismissal):
            return BatchState.DISMISSED
        return BatchState.IN_PROGRESS if any(each.in_progress for each in self._everyone) else BatchState.SETTLED

    @property
    def changed_at(self) -> datetime:
        return self.changes[-1].time if self.changes else self.sent_at

    @property
    def news_at(self) -> datetime:
        """When it last sent an instruction or lost MW."""
        return max(
            [self.sent_at, *(it.time for it in self.changes if it.kind in (ChangeKind.INSTRUCTED, ChangeKind.LOST))]
        )

    @property
    def due(self) -> datetime | None:
        return None if self.need.within_min is None else self.sent_at + float(self.need.within_min) * MINUTE

    def still_needed(self, now: datetime) -> Need:
        """By the time that was first asked for."""
        within = self.need.within_min
        left = (
            None
            if within is None
            else max(within - Decimal(math.ceil((now - self.sent_at) / MINUTE * 10)) / 10, Decimal(0))
        )
        return replace(self.need, mw=self.to_cover_mw if self.covering else self.shortfall_mw, within_min=left)

    @property
    def contract_ids(self) -> set[str]:
        return {each.dispatch.contract_id for each in self.members}

    @property
    def bm_units(self) -> set[str]:
        return {each.acceptance.unit for each in self.bm_members}

    def change_since(self, seen: Need) -> str | None:
        what, mw = ("output to cover", self.to_cover_mw) if self.covering else ("shortfall", self.shortfall_mw)
        return (
            None
            if seen.mw == mw
            else f"the {what} was {format_decimal(seen.mw)} MW, and is now {format_decimal(mw)} MW"
        )

    @cached_property
    def _balance_mw(self) -> Decimal:
        """The MW that are wanted less those that are instructed, so negative where there is a surplus."""
        short = self.need.mw
        if self.dismissed_at:
            before = [it._replace(mw=min(it.mw, self.dismissed_changes.get(it.key, Decimal(0)))) for it in self.changes]
            short = min(self._short_after(short, [each for each in before if each.mw]), Decimal(0))
        return self._short_after(short, self._since_dismissal)

    @property
    def _everyone(self) -> list[StorMember | BmMember]:
        return [*self.members, *self.bm_members]

    @cached_property
    def _since_dismissal(self) -> list[MwChange]:
        """The changes since it was last dismissed, with the growth of any that was already known then."""
        grown = (each._replace(mw=each.mw - self.dismissed_changes.get(each.key, 0)) for each in self.changes)
        return [each for each in grown if each.mw > 0]

    def _given_up_at(self, lost_at: datetime, lasts_until: datetime | None = None) -> datetime:
        """Return the time from which MW that were lost at `lost_at` are no longer worth replacing."""
        return self.need.period.end if self.need.period else lasts_until or lost_at + SETTLES_AFTER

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
