"""How things stand when Prometheus asks."""

import asyncio
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from asdp.core import alarms, outbox
from asdp.core.alarms import Severity
from asdp.core.clock import real_now
from asdp.core.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.grouping import Grouped

_ANSWER_S = 2


@dataclass
class Gauges:
    database: Database
    node: dict[tuple[str, str], Callable[[], float]] = field(default_factory=dict)
    """By name and meaning."""
    lags: dict[tuple[str, str], Callable[[Transaction], datetime | None]] = field(default_factory=dict)
    """Each gives the time since when its work has been overdue."""

    def __post_init__(self) -> None:
        self._reads = Grouped[None, list[Metric]]("gauges", self._read_for_all)

    async def __call__(self) -> list[Metric]:
        """Those of the store are left out while it does not answer."""
        done, _ = await asyncio.wait([self._reads.submit(None)], timeout=_ANSWER_S)
        own = [GaugeMetricFamily(*named, value=float(read())) for named, read in self.node.items()]
        return [*own, *(done.pop().result() if done else ())]

    async def close(self) -> None:
        await self._reads.close()

    def _read_for_all(self, askers: Sequence[None]) -> list[list[Metric]]:
        try:
            with self.database.read() as tx:
                return [list(self._of_the_store(tx))] * len(askers)
        except Unavailable:
            return [[]] * len(askers)

    def _of_the_store(self, tx: Transaction) -> Iterator[Metric]:
        now, backlog = real_now(), {kind: outbox.backlog(tx, urgent=kind == "instruction") for kind in _KINDS}
        ages = {kind: (now - (oldest or now)).total_seconds() for kind, (_, oldest) in backlog.items()}
        counts = {kind: count for kind, (count, _) in backlog.items()}
        yield _labelled("asdp_outbox_messages", "Messages that are yet to be delivered", "kind", counts)
        yield _labelled("asdp_outbox_oldest_seconds", "Since the oldest of them was queued", "kind", ages)
        open_now = dict.fromkeys(map(str, Severity), 0) | alarms.open_counts(tx)
        yield _labelled("asdp_open_alarms", "The control room's open alarms", "severity", open_now)
        for named, overdue_since in self.lags.items():
            yield GaugeMetricFamily(*named, value=(tx.now - (overdue_since(tx) or tx.now)).total_seconds())


_KINDS = ("instruction", "notice")


def _labelled(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
