"""The platform's clock: real time, or a sandbox's time."""

import threading
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from asdp.time.span import Span


def real_now() -> datetime:
    """Return the system's time, for network deadlines, back-off and leases. Business times come from a `Clock`."""
    return datetime.now(UTC)


@dataclass(frozen=True, slots=True)
class ClockSetting:
    """How a sandbox's clock was last set: it showed `shown` at the real time `set_at`."""

    shown: datetime
    set_at: datetime
    speed: float
    turn: int = 0
    """How many times the stored clock has been set. A later setting has a higher number."""
    resets: int = 0
    """How many times the sandbox had been reset."""


class Clock:
    """Tells real time until it is given a setting, which makes it a sandbox's clock.

    At speed 1 it runs by itself. At any other speed it stands still, and `SandboxClockDriver` moves it from one due
    time to the next, so that a fast clock outruns neither a timer nor a reply.
    """

    def __init__(self) -> None:
        self.setting: ClockSetting | None = None
        self.jump: Span | None = None
        """Where the jump that this node is making began, and where it is heading."""
        self._lock = threading.Lock()

    @property
    def sandbox(self) -> bool:
        return self.setting is not None

    @property
    def speed(self) -> float:
        return self.setting.speed if self.setting else 1

    @property
    def resets(self) -> int:
        return self.setting.resets if self.setting else 0

    def now(self) -> datetime:
        setting = self.setting
        if setting is None:
            return real_now()
        return setting.shown + (real_now() - setting.set_at) if setting.speed == 1 else setting.shown

    def stop(self) -> datetime:
        """Freeze a sandbox's clock, and return the time that it shows."""
        with self._lock:
            now = self.now()
            self.setting = replace(self.setting or ClockSetting(now, now, 0), shown=now, set_at=real_now(), speed=0)
        return now

    def show(self, moment: datetime) -> None:
        """Make a sandbox's clock show a time that is about to be stored."""
        with self._lock:
            self.setting = self.setting and replace(self.setting, shown=moment)

    def adopt(self, stored: ClockSetting) -> None:
        """Use a stored setting, unless the clock has that setting or a later one already."""
        with self._lock:
            if self.setting is None or stored.turn > self.setting.turn:
                self.setting = stored
