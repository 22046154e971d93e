"""Judge BM units' contracted windows from the platform's data as it stands."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

from asdp.bm.register import repository as register_repository
from asdp.bm.register.versions import UnitCache
from asdp.bm.rules import gates
from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.slow_reserve import metering, repository
from asdp.slow_reserve.repository import has_awards as has_awards
from asdp.slow_reserve.rules.days import WINDOW, service_day, to_moment, to_seconds
from asdp.slow_reserve.rules.deadlines import Remedy, find_remedy
from asdp.slow_reserve.rules.inputs import Award
from asdp.slow_reserve.rules.results import Finding, JudgedWindow
from asdp.slow_reserve.unit_inputs import StoredData, span_of_days
from asdp.time.span import DAY, Span

UNITS_AT_ONCE = 20


class UnitAward(NamedTuple):
    unit: str
    agent: str
    """The unit's agent at the start of the award."""
    award: Award


class ContractedWindow(NamedTuple):
    agent: str
    """The unit's agent at the start of the window."""
    judged: JudgedWindow


class _Paperwork(NamedTuple):
    unit: str
    awards: Sequence[Award]
    windows: Sequence[JudgedWindow]


_paperwork = UnitCache[_Paperwork](limit=200_000, size=lambda kept: 1 + len(kept.windows))


def list_awards(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, agent: str | None = None
) -> list[UnitAward]:
    """Return the awards of every service that overlap a span, by unit and time."""
    by_unit = repository.list_awards(tx, span, only=only)
    agents = register_repository.list_agent_histories(tx, by_unit)
    awards = (UnitAward(unit, agents[unit].at(to_moment(it.start)), it) for unit in by_unit for it in by_unit[unit])
    return [award for award in awards if agent in (None, award.agent)]


def judge_windows(
    tx: Transaction,
    span: Span,
    *,
    only: Collection[str] | None = None,
    agent: str | None = None,
    paperwork_only: bool = False,
) -> Iterator[ContractedWindow]:
    """Yield the contracted windows that overlap a span, by unit, product and time.

    `paperwork_only` leaves out the tests of metering and delivery. Its results are kept until their unit changes.
    """
    span = gates.whole_periods(span)
    if not span.length or not has_awards(tx, span.start):
        return
    start, end = to_seconds(span.start), to_seconds(span.end)
    first, last = service_day(start), service_day(end - 1)
    awards = load_awards(tx, first, last, only)
    agents = register_repository.list_agent_histories(tx, awards)
    names = [name for name in awards if agent is None or agent in agents[name].names]
    judge_units = judge_paperwork if paperwork_only else _judge_fully
    for batch in batched(names, UNITS_AT_ONCE):
        for window in judge_units(tx, {name: awards[name] for name in batch}, first, last):
            if start <= window.start < end:
                owner = agents[window.unit].at(to_moment(window.start))
                if agent in (None, owner):
                    yield ContractedWindow(owner, window)


def settled_at(window_start: datetime) -> datetime:
    """Return when no acceptance in a window or the next can be issued or answered. Only an import is then to come."""
    return gates.window_end(to_moment(to_seconds(window_start) + 2 * WINDOW))


def remedy_for(window: JudgedWindow, default: Finding, now: int) -> Remedy:
    """Return how to mend a default. Once its window has begun, a limit can be replaced until it takes effect (SR4)."""
    remedy = find_remedy(default.code, window.start, now, is_bm=True)
    if remedy.has_passed(now) and remedy.deadline == window.start and default.time:
        last_minute = default.time - default.time % 60
        if now < last_minute:
            return remedy._replace(deadline=last_minute)
    return remedy


def load_awards(tx: Transaction, first: date, last: date, only: Collection[str] | None) -> dict[str, list[Award]]:
    """Return the awards that judging some days needs, for each unit that has a contract on one of them."""
    by_unit = repository.list_awards(tx, span_of_days(first - DAY, last + DAY), only=only)
    return {unit: awards for unit, awards in by_unit.items() if contracted_days(awards, first, last)}


def contracted_days(awards: Iterable[Award], first: date, last: date) -> list[date]:
    """Return the service days, from `first` to `last`, on which there is an award of Slow Reserve."""
    days = {service_day(award.start) for award in awards if award.product in repository.PRODUCTS}
    return sorted(day for day in days if first <= day <= last)


def judge_paperwork(
    tx: Transaction, awards: Mapping[str, Sequence[Award]], first: date, last: date
) -> Iterator[JudgedWindow]:
    """Judge some units' service days, without metering or delivery. The awards need not be stored yet."""

    def load(names: Sequence[str]) -> dict[str, _Paperwork]:
        stored, judged = StoredData(tx, names, first - DAY, last + DAY), {}
        for name in giving_way(names):
            judge = stored.create_judge(name, awards[name])
            days = contracted_days(awards[name], first, last)
            windows = (window for day in days for window in judge(day).day(day, paperwork_only=True))
            judged[name] = _Paperwork(name, awards[name], _in_order(windows))
        return judged

    units = _paperwork.get(tx, load, awards, key=(first, last), suits=lambda kept: kept.awards == awards[kept.unit])
    return (window for kept in units.values() for window in kept.windows)


def _judge_fully(
    tx: Transaction, awards: Mapping[str, Sequence[Award]], first: date, last: date
) -> Iterator[JudgedWindow]:
    stored = StoredData(tx, list(awards), first - DAY, last + DAY)
    for name, own in awards.items():
        judge, windows = stored.create_judge(name, own), []
        uploads = repository.list_metering(tx, name, first - DAY, last + DAY)
        for day in giving_way(contracted_days(own, first, last)):
            nearby = [upload for each in (day - DAY, day, day + DAY) for upload in uploads.get(each, ())]
            windows += judge(day).day(day, metering.as_uploaded(nearby) if nearby else None)
        yield from _in_order(windows)


def _in_order(windows: Iterable[JudgedWindow]) -> list[JudgedWindow]:
    return sorted(windows, key=lambda window: (window.product, window.start))
