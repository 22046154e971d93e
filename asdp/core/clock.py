"""The platform's one clock."""

import threading
from dataclasses import dataclass
from datetime import UTC, datetime


def real_now() -> datetime:
    """For network deadlines, back-off and leases. Every business time comes from a `Clock`."""
    return datetime.now(UTC)


@dataclass(frozen=True, slots=True)
class ClockSetting:
    """A sandbox clock showed `shown` at the real time `set_at`."""

    shown: datetime
    set_at: datetime
    speed: float
    turn: int = 0
    """How often the store's clock has been set."""


class Clock:
    """Real time, until it is given a setting.

    At speed 1 it runs by itself. At any other it stands still, and the timekeeper moves it from one due time to the
    next, so that a fast clock outruns neither a timer nor a reply.
    """

    def __init__(self) -> None:
        self.setting: ClockSetting | None = None
        self.jumping = False
        self._adopting = threading.Lock()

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
        with self._adopting:
            now = self.now()
            self.setting = ClockSetting(now, real_now(), speed=0, turn=self.setting.turn if self.setting else 0)
        return now

    def adopt(self, stored: ClockSetting) -> None:
        """Unless it has that setting already, or a later one."""
        with self._adopting:
            if self.setting is None or stored.turn > self.setting.turn:
                self.setting = stored
