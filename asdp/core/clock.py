"""The platform's one clock."""

from dataclasses import dataclass
from datetime import UTC, datetime


def real_now() -> datetime:
    """For network deadlines, back-off and leases. Every business time comes from a `Clock`."""
    return datetime.now(UTC)


@dataclass(frozen=True, slots=True)
class Setting:
    """A sandbox clock showed `shown` at the real time `set_at`."""

    shown: datetime
    set_at: datetime
    speed: float


class Clock:
    """Real time, until it is given a setting.

    At speed 1 it runs by itself. At any other it stands still, and the timekeeper moves it from one due time to the
    next, so that a fast clock outruns neither a timer nor a reply.
    """

    def __init__(self) -> None:
        self.setting: Setting | None = None
        self.jumping = False

    @property
    def sandbox(self) -> bool:
        return self.setting is not None

    @property
    def speed(self) -> float:
        return self.setting.speed if self.setting else 1

    def now(self) -> datetime:
        setting = self.setting
        if setting is None:
            return real_now()
        return setting.shown + (real_now() - setting.set_at) if setting.speed == 1 else setting.shown

    def stop(self) -> datetime:
        """Freeze a sandbox clock where it stands."""
        now = self.now()
        self.setting = Setting(now, real_now(), speed=0)
        return now
