"""A provider's statement: a line for each contract's day that had an award or a dispatch."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from hashlib import blake2b
from typing import NamedTuple
from weakref import WeakKeyDictionary

from pydantic_core import to_json

from asdp.core.db.database import Database, Transaction
from asdp.core.jobs import steps_back
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.availability import UnpaidReason
from asdp.stor.settlement.rules.changes import money_change
from asdp.stor.settlement.rules.contract_day import CalculatedDay, ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days, day_inputs
from asdp.stor.settlement.service.records import Records, read_records
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import HOUR, enclosing_span

MAX_CACHED = 1000
"""How many contracts' months are kept. Each takes about 40 KB."""
_READINGS_END_WITHIN = HOUR + PARAMETERS.max_skew + PARAMETERS.max_reading_age
"""No reading is stored later than this after its time. The hour allows for a slow commit, or another node's clock."""


class StatementLine(NamedTuple):
    """One contract's totals for one day."""

    date: date
    totals: Totals
    unpaid_because: list[UnpaidReason]
    difference_gbp: Decimal
    """The change in its money since `earlier_run`."""
    earlier_run: int | None
    """The run that last settled its date before, if any."""
    disputed: bool
    assumed: bool


@dataclass
class StatementSection:
    """One contract's lines."""

    lines: list[StatementLine]
    totals: Totals

    @property
    def unpaid_because(self) -> list[UnpaidReason]:
        return list(dict.fromkeys(reason for line in self.lines for reason in line.unpaid_because))

    @property
    def disputed(self) -> bool:
        return any(line.disputed for line in self.lines)

    @property
    def assumed(self) -> bool:
        return any(line.assumed for line in self.lines)

    @property
    def difference_gbp(self) -> Decimal:
        return sum((line.difference_gbp for line in self.lines), Decimal(0))


@dataclass
class Statement:
    sections: dict[str, StatementSection]
    totals: Totals

    @property
    def lines(self) -> list[StatementLine]:
        return [line for section in self.sections.values() for line in section.lines]

    @property
    def earlier_runs(self) -> list[int]:
        return sorted({line.earlier_run for line in self.lines if line.earlier_run})

    @property
    def changed(self) -> list[StatementLine]:
        """The lines whose money differs from that of the run before."""
        return [line for line in self.lines if line.difference_gbp]

    @property
    def added(self) -> list[StatementLine]:
        """The lines that no earlier run has settled."""
        return [line for line in self.lines if line.earlier_run is None]


_Lines = dict[str, list[StatementLine]]


class StatementCache:
    """Contracts' lines for days that are over, each under a hash of all the records that they were worked out from.

    Every view reads those records, so nothing need tell the cache of a change. Use it for one database, and only in
    reads: a file's contents are not in the hash, since a committed version never changes.
    """

    def __init__(self) -> None:
        self._entries = OrderedDict[bytes, tuple[datetime, list[StatementLine]]]()
        self._lock = threading.Lock()

    def get(self, key: bytes, now: datetime) -> list[StatementLine] | None:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            valid_from, lines = self._entries[key]
        return lines if valid_from <= now else None

    def put(self, key: bytes, valid_from: datetime, lines: list[StatementLine]) -> None:
        with self._lock:
            self._entries[key] = valid_from, lines
            if len(self._entries) > MAX_CACHED:
                self._entries.popitem(last=False)


_caches = WeakKeyDictionary[Database, StatementCache]()


def cache_of(database: Database) -> StatementCache:
    """Return this node's cache for a database."""
    return _caches.setdefault(database, StatementCache())


def build_statement(tx: Transaction, selection: Selection, cache: StatementCache | None = None) -> Statement:
    """Return the selected run's statement, or else the statement as it is known now."""
    run = contract_days.get_selected_run(tx, selection)
    days = list(selection.days(tx))
    earlier = contract_days.earlier_runs(tx, run, days)
    if run:
        changed = bool(run.summary.changed_periods)
        found = [_lines(tx, contract_days.list_contract_days(tx, selection), selection, earlier, compare=changed)]
    else:
        found = list(_lines_as_known_now(tx, selection, earlier, cache or StatementCache()))
    sections = {}
    for contract_id in sorted({contract_id for part in found for contract_id in part}):
        if lines := [line for part in found for line in part.get(contract_id, ())]:
            sections[contract_id] = StatementSection(lines, Totals.of([line.totals for line in lines]))
    return Statement(sections, Totals.of([section.totals for section in sections.values()]))


def _lines_as_known_now(
    tx: Transaction, selection: Selection, earlier: Mapping[date, int], cache: StatementCache
) -> Iterator[_Lines]:
    """Yield the lines of the days that are over, and then those of the last day or two, which are never kept."""
    histories = selection.contracts(tx)
    days = list(selection.days(tx))
    over = [day for day in days if OperationalDay(day.date).end + 2 * _READINGS_END_WITHIN <= tx.now]
    for batch in day_inputs.contract_batches(histories, over):
        records = read_records(tx, day_inputs.span_of(over), batch)
        yield _cached_lines(tx, over, records, selection, earlier, cache)
    yield _lines(tx, contract_days.calculate(tx, days[len(over) :], histories), selection, earlier)


def _cached_lines(
    tx: Transaction,
    days: Sequence[SettlementDay],
    records: Records,
    selection: Selection,
    earlier: Mapping[date, int],
    cache: StatementCache,
) -> _Lines:
    """Return each contract's lines from the cache, or else work them out and keep any that time cannot change."""
    # After the clock has stepped back, readings may have been stored for a time that had seemed to be over.
    shared = to_json((records.reach, records.platform, selection.provider, earlier, steps_back.count(tx)))
    keys = {own.contract_id: blake2b(shared + to_json(own)).digest() for own in records.contracts}
    kept = {key: lines for key in keys if (lines := cache.get(keys[key], tx.now)) is not None}
    unknown = records._replace(contracts=[own for own in records.contracts if own.contract_id not in kept])
    reaches = defaultdict(list)

    def calculate() -> Iterator[ContractDay]:
        for inputs in day_inputs.inputs_from_records(tx, days, unknown):
            reaches[inputs.contract_id].append(inputs.reach)
            yield CalculatedDay(inputs)

    new = _lines(tx, calculate(), selection, earlier)
    for contract_id, own in reaches.items():
        reach = enclosing_span(own)
        if records.reach.covers(reach) and (valid_from := reach.end + _READINGS_END_WITHIN) <= tx.now:
            cache.put(keys[contract_id], valid_from, new[contract_id])
    return kept | new


def _lines(
    tx: Transaction,
    days: Iterable[ContractDay],
    selection: Selection,
    earlier: Mapping[date, int],
    *,
    compare: bool = True,
) -> _Lines:
    """Return each contract's lines for these days. Without `compare`, they are known not to have changed."""
    lines = defaultdict(list)
    for compared in contract_days.compare(tx, days, earlier if compare else {}):
        day = compared.contract_day.for_provider(selection.provider)
        groups = [group for group in day.groups if group.availability or group.shares]
        difference = money_change(compared.before(selection.provider), day) if compared.earlier_run else Decimal(0)
        if groups or difference or day.performances:
            awarded = [group.availability for group in groups if group.availability]
            line = StatementLine(
                date=day.settlement_date,
                totals=Totals().add(groups),
                unpaid_because=list(dict.fromkeys(reason for payment in awarded for reason in payment.unpaid_because)),
                difference_gbp=difference,
                earlier_run=earlier.get(day.settlement_date),
                disputed=any(group.disputed for group in groups),
                assumed=any(payment.assumed for payment in awarded),
            )
            lines[day.contract_id].append(line)
    return lines
