"""How things stand when Prometheus asks."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from asdp.core.clock import real_now
from asdp.core.concurrency.grouping import Shared
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import Severity
from asdp.core.outbox import repository as outbox_repository

_ANSWER_S = 2
_KINDS = ("instruction", "notice")


class Gauges:
    def __init__(self, database: Database) -> None:
        self._database, self._reads = database, Shared("gauges", self._read)
        self._node: dict[tuple[str, str], Callable[[], float]] = {}
        self._lags: dict[tuple[str, str], Callable[[Transaction], datetime | None]] = {}

    def of_node(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        self._node[f"asdp_{name}", meaning] = read

    def of_lag(self, work: str, overdue_since: Callable[[Transaction], datetime | None]) -> None:
        self._lags[f"asdp_{work}_lag_seconds", f"How long the most overdue {work} work has waited"] = overdue_since

    async def __call__(self) -> list[Metric]:
        """Those of the store are left out while it does not answer."""
        done, _ = await asyncio.wait([self._reads.ask()], timeout=_ANSWER_S)
        own = [GaugeMetricFamily(*named, value=float(read())) for named, read in self._node.items()]
        return [*own, *(done.pop().result() if done else ())]

    async def close(self) -> None:
        await self._reads.close()

    def _read(self) -> list[Metric]:
        try:
            with self._database.read(brief=True) as tx:
                return list(self._of_the_store(tx))
        except Unavailable:
            return []

    def _of_the_store(self, tx: Transaction) -> Iterator[Metric]:
        now, backlog = (
            real_now(),
            {kind: outbox_repository.backlog(tx, urgent=kind == "instruction") for kind in _KINDS},
        )
        ages = {kind: (now - (oldest or now)).total_seconds() for kind, (_, oldest) in backlog.items()}
        counts = {kind: count for kind, (count, _) in backlog.items()}
        yield _labelled("asdp_outbox_messages", "Messages that are yet to be delivered", "kind", counts)
        yield _labelled("asdp_outbox_oldest_seconds", "Since the oldest of them was queued", "kind", ages)
        open_now = dict.fromkeys(map(str, Severity), 0) | alarms.count_open(tx)
        yield _labelled("asdp_open_alarms", "The control room's open alarms", "severity", open_now)
        for named, overdue_since in self._lags.items():
            yield GaugeMetricFamily(*named, value=(tx.now - (overdue_since(tx) or tx.now)).total_seconds())


def _labelled(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
