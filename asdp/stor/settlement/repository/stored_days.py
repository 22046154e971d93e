"""The form in which a run stores a contract's day.

Each part is a line of JSON, so that a reader parses only the parts that it needs. Runs that were made before 0.2.0
hold one object instead, with an entry for every period.
"""

import zlib
from dataclasses import dataclass
from datetime import date

from propcache.api import cached_property
from pydantic import TypeAdapter

from asdp.decimals import rounded_units
from asdp.stor.settlement.rules.contract_day import ContractDay, DaySources
from asdp.stor.settlement.rules.performance import Performance
from asdp.stor.settlement.rules.periods import MeteredVolumes, PeriodGroup, SettledPeriod
from asdp.time.days import SettlementDay

_GROUPS = TypeAdapter(list[PeriodGroup])
_VOLUMES = TypeAdapter(MeteredVolumes)
_PERFORMANCES = TypeAdapter(list[Performance])
_SOURCES = TypeAdapter(DaySources)


def pack(day: ContractDay, *, metering: bool = True) -> bytes:
    """Return a day's stored form. Without `metering`, its volumes and sources are left out."""
    parts = (
        _GROUPS.dump_json(day.groups, exclude_defaults=True),
        _VOLUMES.dump_json(day.volumes) if metering else b"",
        _PERFORMANCES.dump_json(day.performances),
        _SOURCES.dump_json(day.sources) if metering else b"",
    )
    return zlib.compress(b"\n".join(parts), 1)


def unpack(contract_id: str, settlement_date: date, packed: bytes) -> "StoredDay":
    kind = _DayInOneObject if zlib.decompressobj().decompress(packed, 1) == b"{" else StoredDay
    return kind(contract_id, settlement_date, packed)


class StoredDay(ContractDay):
    """A day that is read from its stored form."""

    def __init__(self, contract_id: str, settlement_date: date, packed: bytes) -> None:
        super().__init__(contract_id, settlement_date)
        self.packed = packed

    @cached_property
    def groups(self) -> list[PeriodGroup]:
        return _GROUPS.validate_json(self._parts[0])

    @cached_property
    def volumes(self) -> MeteredVolumes:
        return _VOLUMES.validate_json(self._parts[1])

    @cached_property
    def performances(self) -> list[Performance]:
        return _PERFORMANCES.validate_json(self._parts[2])

    @cached_property
    def sources(self) -> DaySources:
        return _SOURCES.validate_json(self._parts[3])

    @cached_property
    def _parts(self) -> list[bytes]:
        return zlib.decompress(self.packed).split(b"\n")


@dataclass(slots=True, kw_only=True)
class _OneObject(DaySources):
    periods: list[SettledPeriod]
    performances: list[Performance]


_ONE_OBJECT = TypeAdapter(_OneObject)


class _DayInOneObject(StoredDay):
    @cached_property
    def _stored(self) -> _OneObject:
        return _ONE_OBJECT.validate_json(zlib.decompress(self.packed))

    @cached_property
    def groups(self) -> list[PeriodGroup]:
        return [PeriodGroup(first=row.number, count=1, **row.payment_fields()) for row in self._stored.periods]

    @cached_property
    def volumes(self) -> MeteredVolumes:
        count = len(SettlementDay(self.settlement_date).periods)
        volumes = MeteredVolumes([0] * count, [0] * count)
        for period in self._stored.periods:
            volumes.millionths[period.number - 1] = rounded_units(period.metered_mwh)
            volumes.minutes[period.number - 1] = period.metered_min
        return volumes

    @cached_property
    def performances(self) -> list[Performance]:
        return self._stored.performances

    @cached_property
    def sources(self) -> DaySources:
        return self._stored
