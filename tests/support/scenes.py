"""The state in which most tests begin. Each process sets it up once, and its tests start from copies of that store."""

from contextlib import closing
from typing import NamedTuple

from asdp.core.db import installation
from asdp.core.settings import Settings
from tests.support.platform import InProcess
from tests.support.provider import FakeProvider, Received
from tests.support.unit import Unit
from tests.support.xml import EVENING, MORNING, at, window


def open_the_day_before(platform):
    platform.go_to(at("12:00", -1))
    platform.add_provider()


def declare_and_wait_for_morning(unit):
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    unit.platform.go_to(at("07:00"))


class Scene(NamedTuple):
    """A store in which a unit has declared, and what else a test needs to carry on from there."""

    settings: Settings
    token: str
    received: list[Received]

    @classmethod
    def build(cls, settings, listener):
        """Every provider that carries on from it must use the same `listener`, whose address the contract has."""
        with closing(FakeProvider(listener)) as provider:
            platform = InProcess(settings)
            try:
                open_the_day_before(platform)
                declare_and_wait_for_morning(Unit(platform, provider))
            finally:
                platform.stop()
        return cls(settings, platform.token, provider.received)

    def resume(self, copy, provider):
        """Start a platform on a copy of the store, as if it had never stopped."""
        provider.received += self.received
        platform = InProcess(copy, token=self.token)
        with platform.database.write() as tx:
            tx.execute(installation.table.update().values(back_at=None))
            tx.execute(installation.downtimes_table.delete())
        return platform
