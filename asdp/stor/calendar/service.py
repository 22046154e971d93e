"""Register, change and remove seasons (section 2)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, pairwise
from operator import attrgetter

from asdp.core.concurrency.tasks import batched, batched_by_time
from asdp.core.db import consequences, installation, staging
from asdp.core.db.consequences import Consequence, DeferredConsequences
from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.db.staging import Plan, Step
from asdp.core.db.versions import Editable
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.decimals import format_count
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import repository as award_repository
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import repository
from asdp.stor.calendar.repository import get_calendar as get_calendar
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.calendar import Calendar, Season, format_pattern
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, Span
from asdp.time.text import format_span

_BATCH = 100


def put_seasons(tx: Transaction, seasons: Sequence[Season], *, actor: str) -> None:
    """Save several seasons together, so that the date between two of them can be moved."""
    _change_seasons(tx, {season.name: season for season in seasons}, actor=actor)


def close_due_gates(database: Database) -> None:
    """Record closed gates in brief transactions. Call this before an edit, which would record them all in its own."""
    due = database.quick_read(contract_repository.due_timers, [availability_service.GATE_TIMER])
    for batch in batched_by_time(due, _BATCH):
        with database.write() as tx:
            _close_gates(batch, tx, None)


def get_seasons(tx: Transaction) -> dict[str, Season]:
    return {season.name: season for season in repository.get_calendar(tx).seasons}


def remove_season(tx: Transaction, name: str, *, actor: str) -> None:
    _change_seasons(tx, {name: None}, actor=actor)


def _change_seasons(tx: Transaction, changes: Mapping[str, Season | None], *, actor: str) -> None:
    repository.lock_seasons(tx)
    repository.lock_windows(tx, shared=False)
    if changes:
        plan_changes(tx, changes, actor=actor).run(tx)


def plan_changes(tx: Transaction, changes: Mapping[str, Season | None], *, actor: str) -> Plan:
    """Return the plan that saves each season by name, or removes it where the value is None. Raise if it is refused."""
    earlier, before = repository.get_calendar(tx), get_seasons(tx)
    if unknown := [name for name, season in changes.items() if not season and name not in before]:
        raise NotFound(f"there is no season {unknown[0]!r}")
    later = Calendar(tuple(sorted(filter(None, {**before, **changes}.values()), key=attrgetter("start_date"))))
    _refuse_overlaps(later)
    affected = [season for season in (*changes.values(), *map(before.get, changes)) if season]
    first = OperationalDay(min(season.start_date for season in affected))
    last = OperationalDay(max(season.end_date for season in affected))
    _refuse_changed_declarations(tx, Span(first.start, last.end), earlier, later)
    awarded = award_repository.list_awarded_days(tx, first, last)
    _refuse_assumed_awards(tx, awarded, earlier, later)
    consequences.declare(tx, lambda: _consequences(tx, changes, awarded, earlier, later))

    save = repository.prepare_changes(changes, is_sqlite=tx.is_sqlite)
    now, is_sqlite = tx.now, tx.is_sqlite
    gates_due = contract_repository.due_timers(tx, [availability_service.GATE_TIMER])

    def steps() -> Iterator[Step]:
        for batch in batched(gates_due, _BATCH):  # Gates that have closed are recorded by the calendar of their time.
            yield partial(_close_gates, batch)
        edits = (name for name, season in changes.items() if season != before.get(name))
        for action, names in groupby(edits, lambda name: "season.put" if changes[name] else "season.remove"):
            for batch in batched(names, _BATCH):
                details = {name: _difference(before.get(name), changes[name]) for name in batch}
                yield audit.prepare_entries(details, actor=actor, action=action, at=now, is_sqlite=is_sqlite)

    def commit(tx: Transaction, _: int | None) -> None:
        repository.lock_windows(tx, shared=False)
        still_open = Span(max(first.start, OperationalDay.containing(now - DAY).start), last.end)
        _refuse_changed_declarations(tx, still_open, earlier, later)  # One may have been declared since.
        save(tx)

    batches = list(batched(sorted(contract_repository.list_contract_ids(tx)), _BATCH))
    return Plan(steps=steps(), commit=commit, follow_up=FOLLOW_UP, follow_up_batches=batches)


def _close_gates(contract_ids: list[str], tx: Transaction, _: int | None) -> None:
    availability_service.close_gates(tx, contract_repository.lock_contracts(tx, contract_ids))


def _reset_timers(tx: Transaction, contract_ids: list[str]) -> None:
    locked = contract_repository.lock_contracts(tx, contract_ids)
    availability_service.close_gates(tx, locked)
    award_service.review_alarms(tx, locked)


FOLLOW_UP = FollowUp("seasons", _reset_timers)


def _refuse_overlaps(calendar: Calendar) -> None:
    for first, second in pairwise(calendar.seasons):
        if first.overlaps(second):
            names = (f"season {season.name!r} ({season.start_date} to {season.end_date})" for season in (first, second))
            raise Refused(" overlaps ".join(names), reasons=["overlapping_season"])


def _refuse_changed_declarations(tx: Transaction, days: Span, earlier: Calendar, later: Calendar) -> None:
    for day, spans in groupby(availability_repository.declared_windows(tx, days), _day_of):
        for span in spans if earlier.windows(day) != later.windows(day) else ():
            if (window := later.matching(span)) != earlier.matching(span):
                effect = f"become {window.kind}" if window else "no longer exist"
                why = f"the window {format_span(span)} has been declared, and would {effect}"
                raise Refused(f"{why}: keep its times, or leave its day out", reasons=["orphaned_declaration"])


def _day_of(window: Span) -> OperationalDay:
    return OperationalDay.containing(window.start)


def _refuse_assumed_awards(tx: Transaction, awarded: list[OperationalDay], earlier: Calendar, later: Calendar) -> None:
    day = next((day for day in awarded if later.assumed(day) and not earlier.assumed(day)), None)
    if day and not installation.is_sandbox(tx):
        contract_id, _ = min(award_repository.current_awards(tx, day, day))
        why = f"{contract_id} has an award for {day}, whose windows would then only be assumed"
        raise Refused(f"{why}: remove the award first", reasons=["assumed_windows"])


def _consequences(
    tx: Transaction,
    changes: Mapping[str, Season | None],
    awarded: list[OperationalDay],
    earlier: Calendar,
    later: Calendar,
) -> Iterator[Consequence]:
    def describe(tx: Transaction) -> Iterator[str]:
        awards, days = format_count(award_repository.count_awards(tx, moved), "award"), format_count(len(moved), "day")
        yield f"This changes the hours that are paid for {awards}, on {days} from {moved[0]} to {moved[-1]}."

    for old in earlier.seasons:
        if old.name in changes and changes[old.name] is None:
            yield f"The days from {old.start_date} to {old.end_date} go back to the windows of the built-in calendar."
    if moved := [day for day in awarded if earlier.windows(day) != later.windows(day)]:
        yield DeferredConsequences((moved, staging.get_counts(tx, [award_repository.TOPIC])), describe)


def editable_season(name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        return _editable_values(get_seasons(tx).get(name))

    return Editable(kind="season", name=name, lock=repository.lock_seasons, read=read, names=get_seasons)


def _difference(old: Season | None, new: Season | None) -> object:
    return audit.difference(_editable_values(old), _editable_values(new))


def _editable_values(season: Season | None) -> dict[str, object] | None:
    if season is None:
        return None
    patterns = {"working_days": season.working, "non_working_days": season.non_working}
    patterns |= {str(day): pattern for day, pattern in season.special_days}
    windows = {name: format_pattern(pattern) for name, pattern in patterns.items()}
    return {"start_date": season.start_date, "end_date": season.end_date, **windows}
