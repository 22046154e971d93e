"""Real-time metering as a sign of life (sections 3.9 and 3.10)."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from asdp.stor.rules.terms import TERMS
from asdp.time.span import LONG_AGO, Span, just_after

NACK_CODE = "RTM_Error1"


class Heartbeat(NamedTuple):
    heard_at: datetime | None = None
    """When the last valid reading was received."""
    reading_at: datetime | None = None
    """The latest DateTimeOfMeterReading, which `mw` belongs to."""
    mw: Decimal | None = None
    nacked: bool = False
    """The present outage has had its NACK."""
    astray: str | None = None
    """The alarm that its output has open."""

    def alive(self, now: datetime) -> bool:
        return self.heard_at is not None and now < lost_at(self.heard_at)

    def after(self, *, reading_at: datetime, mw: Decimal, received: datetime) -> "Heartbeat":
        heard_at = max(received, self.heard_at or received)
        if self.reading_at and reading_at < self.reading_at:
            return Heartbeat(heard_at, self.reading_at, self.mw, False, self.astray)
        return Heartbeat(heard_at, reading_at, mw, False, self.astray)

    def may_have_had_another(self, reading_at: datetime, mw: Decimal) -> bool:
        """False if it is certain that no other value has been received for this time, as for nearly every reading."""
        if self.reading_at is None:
            return self.heard_at is not None
        return reading_at < self.reading_at or (reading_at == self.reading_at and mw != self.mw)

    def silent_since(self, *, term: Span, registered: datetime) -> datetime:
        return self.heard_at or max(registered, term.start)

    def lacking_since(self, downtimes: Sequence[Span], now: datetime) -> datetime | None:
        """Return the start of its present outage, for settlement, or None if it is not in one (ruling 46).

        `downtimes` are the platform's own, oldest first. One that began while the unit had a heartbeat is not held
        against it, and nor is the time after that, if it is heard from within the grace.
        """
        if self.heard_at is None:
            return LONG_AGO
        since = heard_by = self.heard_at + TERMS.heartbeat_limit
        for down in downtimes[bisect_left(downtimes, self.heard_at, key=attrgetter("end")) :]:
            if down.start <= heard_by:
                since, heard_by = max(since, down.end), max(heard_by, down.end + TERMS.comeback_grace)
        return since if now > heard_by else None

    def nack_due(self, *, term: Span, registered: datetime, back_at: datetime | None) -> datetime | None:
        """When this silence earns a NACK, if that is within the term. `back_at` ended the platform's own downtime."""
        due = max(lost_at(self.silent_since(term=term, registered=registered)), term.start)
        if back_at:
            due = max(due, just_after(back_at + TERMS.comeback_grace))
        return due if due in term else None


def lost_at(heard_at: datetime) -> datetime:
    return just_after(heard_at + TERMS.heartbeat_limit)
