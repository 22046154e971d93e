"""The form in which a run stores a day: compressed lists of rows, in parts, so that a reader opens only its own."""

import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import TypeVar

import msgspec
from propcache.api import cached_property

from asdp.bm.statements.rules.changes import Change, Prices, price_changes, unit_changes
from asdp.bm.statements.rules.rows import AgentRows, Cashflow, Delivery, StackAction, UnitDay, add_up
from asdp.core.concurrency.priority import checkpoint
from asdp.core.concurrency.tasks import batched
from asdp.runs.repository import MarketRuns, MarketSummary, SettlementRun

T = TypeVar("T")
Parts = Mapping[str, bytes]
_PRICES, _LINES = "prices", "lines"
_ROWS_AT_ONCE = 1000


@dataclass(kw_only=True)
class BmSummary(MarketSummary):
    periods: int
    provisional_periods: int
    unit_periods: int
    not_judged_periods: int
    offer_gbp: Decimal
    bid_gbp: Decimal
    non_delivery_gbp: Decimal | None


BmRun = SettlementRun[BmSummary]
BM_RUNS = MarketRuns("bm", "BM", BmSummary)


def pack_stack(period: int, rows: Sequence[StackAction]) -> Parts:
    return {_stack_part(period): _pack(rows)} if rows else {}


def pack(prices: Prices, by_agent: Mapping[str, AgentRows]) -> Parts:
    """Return a day's parts but for its stacks. A day with no settled period has none."""
    if not prices.rows:
        return {}
    parts, lines = {_PRICES: _pack(prices)}, []
    for agent in sorted(by_agent):
        rows = by_agent[agent]
        parts[_agent_part(agent)] = _pack([_encode_rows(rows.cashflows), _encode_rows(rows.deliveries)])
        lines += add_up(agent, rows)
    return parts | {_LINES: _pack(lines)}


def _pack(rows: object) -> bytes:
    checkpoint()
    return zlib.compress(msgspec.json.encode(rows), 1)


def _encode_rows(rows: Sequence[object]) -> msgspec.Raw:
    pieces = (msgspec.json.encode(batch)[1:-1] for batch in _in_batches(rows))
    return msgspec.Raw(b"[%b]" % b",".join(pieces))


def _decode_rows(rows: Sequence[msgspec.Raw], kind: type[list[T]]) -> list[T]:
    return [row for batch in _in_batches(rows) for row in msgspec.json.decode(b"[%b]" % b",".join(batch), type=kind)]


def _in_batches(rows: Sequence[T]) -> Iterator[list[T]]:
    """Yield an agent's rows a few at a time, since no other thread can run while a batch is encoded or decoded."""
    for batch in batched(rows, _ROWS_AT_ONCE):
        checkpoint()
        yield batch


def _agent_part(agent: str) -> str:
    return f"agent {agent}"


def _stack_part(period: int) -> str:
    return f"stack {period}"


class StoredDay:
    """A day's rows, or only those of one agent or unit. Each part is read when it is first wanted."""

    def __init__(
        self, day: date, read: Callable[[Collection[str]], Parts], agent: str | None = None, unit: str | None = None
    ) -> None:
        """`read` returns at least those of the named parts that exist."""
        self.date = day
        self._read = read
        self._agent = agent
        self._unit = unit

    @cached_property
    def prices(self) -> Prices:
        return _unpack(self._get(_PRICES), Prices) or Prices([], {})

    @cached_property
    def lines(self) -> list[UnitDay]:
        """Each unit's totals, in order of agent and unit."""
        lines = _unpack(self._get(_LINES), list[UnitDay]) or []
        return [line for line in lines if self._agent in (None, line.agent) and self._unit in (None, line.unit)]

    def get_stack(self, period: int) -> list[StackAction]:
        return _unpack(self._get(_stack_part(period)), list[StackAction]) or []

    def get_packed_stacks(self, periods: Collection[int]) -> dict[str, bytes]:
        parts = self._read(names := list(map(_stack_part, periods)))
        return {name: parts[name] for name in names if name in parts}

    def list_agents_rows(self) -> Iterator[AgentRows]:
        return map(self._unpack_rows, self._by_agent.values())

    def list_changes(self, before: "StoredDay") -> Iterator[Change]:
        """Yield what differs from an earlier calculation: each period's price, and then each unit's periods."""
        if self._agent is None and self._unit is None:
            yield from price_changes(before.prices, self.prices)
        for agent in sorted(before._by_agent.keys() | self._by_agent.keys()):
            if (old := before._by_agent.get(agent)) != (new := self._by_agent.get(agent)):
                yield from unit_changes(self._unpack_rows(old), self._unpack_rows(new))

    @cached_property
    def _by_agent(self) -> dict[str, bytes]:
        agents = [self._agent] if self._agent else list(dict.fromkeys(line.agent for line in self.lines))
        parts = self._read(list(map(_agent_part, agents)))
        return {agent: parts[_agent_part(agent)] for agent in agents if _agent_part(agent) in parts}

    def _unpack_rows(self, packed: bytes | None) -> AgentRows:
        cashflows, deliveries = _unpack(packed, list[list[msgspec.Raw]]) or ([], [])
        rows = AgentRows(_decode_rows(cashflows, list[Cashflow]), _decode_rows(deliveries, list[Delivery]))
        return rows.of_unit(self._unit)

    def _get(self, name: str) -> bytes | None:
        return self._read([name]).get(name)


def open_parts(day: date, parts: Parts) -> StoredDay:
    return StoredDay(day, lambda _: parts)


def _unpack(packed: bytes | None, kind: type[T]) -> T | None:
    checkpoint()
    return None if packed is None else msgspec.json.decode(zlib.decompress(packed), type=kind)
