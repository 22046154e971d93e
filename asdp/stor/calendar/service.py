"""Register, change and remove seasons (section 2)."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from asdp.core.concurrency.tasks import batched
from asdp.core.db import consequences, installation
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.decimals import format_count
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.awards.repository import Awards, current_awards
from asdp.stor.calendar import repository
from asdp.stor.calendar.repository import get_calendar as get_calendar
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.calendar import Calendar, Season, format_pattern
from asdp.stor.rules.contract import term_span
from asdp.time.days import OperationalDay
from asdp.time.text import format_span

_BATCH = 500


def put_seasons(tx: Transaction, seasons: Sequence[Season], *, actor: str) -> None:
    """Save several seasons together, so that the date between two of them can be moved."""
    _change_seasons(tx, {season.name: season for season in seasons}, actor=actor)


def get_seasons(tx: Transaction) -> dict[str, Season]:
    return {season.name: season for season in repository.get_calendar(tx).seasons}


def remove_season(tx: Transaction, name: str, *, actor: str) -> None:
    _change_seasons(tx, {name: None}, actor=actor)


def _change_seasons(tx: Transaction, changes: Mapping[str, Season | None], *, actor: str) -> None:
    """Save each season by name, or remove it where the value is None."""
    repository.lock_seasons(tx)
    contracts = contract_repository.lock_contracts(tx)
    earlier = repository.get_calendar(tx)
    before = {season.name: season for season in earlier.seasons}
    for batch in batched(contracts, _BATCH):
        availability_service.close_gates(tx, batch)
    for name, season in changes.items():
        _save_change(tx, name, before.get(name), season, actor=actor)
    later = repository.get_calendar(tx)
    _refuse_overlaps(later)
    for season in filter(None, (*changes.values(), *map(before.get, changes))):
        _refuse_changed_declarations(tx, season, earlier, later)
        _refuse_assumed_awards(tx, season, earlier, later)
    consequences.declare(tx, lambda: _consequences(tx, changes, earlier, later))
    for batch in batched(contracts, _BATCH):
        availability_service.close_gates(tx, batch)
        award_service.review_alarms(tx, batch)


def _save_change(tx: Transaction, name: str, old: Season | None, new: Season | None, *, actor: str) -> None:
    if new:
        repository.save_season(tx, new)
    elif old:
        repository.delete_season(tx, name)
    else:
        raise NotFound(f"there is no season {name!r}")
    action = "season.put" if new else "season.remove"
    audit.record_change(tx, _editable_values(old), _editable_values(new), actor=actor, action=action, subject=name)


def _refuse_overlaps(calendar: Calendar) -> None:
    for first, second in pairwise(calendar.seasons):
        if first.overlaps(second):
            names = (f"season {season.name!r} ({season.start_date} to {season.end_date})" for season in (first, second))
            raise Refused(" overlaps ".join(names), reasons=["overlapping_season"])


def _refuse_changed_declarations(tx: Transaction, season: Season, earlier: Calendar, later: Calendar) -> None:
    for span in availability_repository.declared_windows(tx, term_span(season.start_date, season.end_date)):
        if (window := later.matching(span)) != earlier.matching(span):
            effect = f"become {window.kind}" if window else "no longer exist"
            why = f"the window {format_span(span)} has been declared, and would {effect}"
            raise Refused(f"{why}: keep its times, or leave its day out", reasons=["orphaned_declaration"])


def _refuse_assumed_awards(tx: Transaction, season: Season, earlier: Calendar, later: Calendar) -> None:
    for award in _awards_in(tx, season).values():
        if later.assumed(award.day) and not earlier.assumed(award.day) and not installation.is_sandbox(tx):
            why = f"{award.contract_id} has an award for {award.day}, whose windows would then only be assumed"
            raise Refused(f"{why}: remove the award first", reasons=["assumed_windows"])


def _awards_in(tx: Transaction, season: Season) -> Awards:
    return current_awards(tx, OperationalDay(season.start_date), OperationalDay(season.end_date))


def _consequences(
    tx: Transaction, changes: Mapping[str, Season | None], earlier: Calendar, later: Calendar
) -> Iterator[str]:
    replaced = [season for season in earlier.seasons if season.name in changes]
    for old in replaced:
        if changes[old.name] is None:
            yield f"The days from {old.start_date} to {old.end_date} go back to the windows of the built-in calendar."
    awarded = {key for season in filter(None, (*changes.values(), *replaced)) for key in _awards_in(tx, season)}
    by_day = Counter(day for _, day in awarded)
    if moved := sorted(day for day in by_day if earlier.windows(day) != later.windows(day)):
        awards = format_count(sum(by_day[day] for day in moved), "award")
        days = format_count(len(moved), "day")
        yield f"This changes the hours that are paid for {awards}, on {days} from {moved[0]} to {moved[-1]}."


def editable_season(name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        return _editable_values(get_seasons(tx).get(name))

    return Editable(kind="season", name=name, lock=repository.lock_seasons, read=read, names=get_seasons)


def _editable_values(season: Season | None) -> dict[str, object] | None:
    if season is None:
        return None
    patterns = {"working_days": season.working, "non_working_days": season.non_working}
    patterns |= {str(day): pattern for day, pattern in season.special_days}
    windows = {name: format_pattern(pattern) for name, pattern in patterns.items()}
    return {"start_date": season.start_date, "end_date": season.end_date, **windows}
