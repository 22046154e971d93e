"""Several simulated parties on one clock."""

from datetime import datetime

from asdp.core.jobs.sandbox_clock import ClockFollower


class _FollowerGroup:
    def __init__(self, *members: ClockFollower) -> None:
        self._members = members
        self.longest_jump = min(each.longest_jump for each in members)

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        return min(filter(None, (each.next_due(heading_for=heading_for) for each in self._members)), default=None)

    async def catch_up(self) -> None:
        for each in self._members:
            await each.catch_up()
