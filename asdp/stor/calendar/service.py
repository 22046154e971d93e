"""Put and remove seasons (section 2)."""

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
from asdp.stor.awards import repository as award_repository
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.calendar.repository import get_calendar as get_calendar
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.calendar import Calendar, Season, format_pattern
from asdp.stor.rules.contract import term_span
from asdp.time.days import OperationalDay
from asdp.time.text import format_span

_BATCH = 500


def put_seasons(tx: Transaction, listed: Sequence[Season], *, actor: str) -> None:
    """Together, so that the date on which one gives way to the next can be moved."""
    _change_seasons(tx, {season.name: season for season in listed}, actor=actor)


def remove_season(tx: Transaction, name: str, *, actor: str) -> None:
    _change_seasons(tx, {name: None}, actor=actor)


def _change_seasons(tx: Transaction, changes: Mapping[str, Season | None], *, actor: str) -> None:
    repository.lock_seasons(tx)
    everyone, earlier = contract_repository.lock_contracts(tx), repository.get_calendar(tx)
    before = {each.name: each for each in earlier.seasons}
    for batch in batched(everyone, _BATCH):
        availability_service.close_gates(tx, batch)
    for name, season in changes.items():
        if season:
            repository.save_season(tx, season)
        elif name in before:
            repository.delete_season(tx, name)
        else:
            raise NotFound(f"there is no season {name!r}")
        old, action = season_values(before.get(name)), "season.put" if season else "season.remove"
        audit.record_change(tx, old, season_values(season), actor=actor, action=action, subject=name)
    calendar = repository.get_calendar(tx)
    for first, second in pairwise(calendar.seasons):
        if first.overlaps(second):
            why = " overlaps ".join(f"season {it.name!r} ({it.start_date} to {it.end_date})" for it in (first, second))
            raise Refused(why, reasons=["overlapping_season"])
    for changed in filter(None, (*changes.values(), *map(before.get, changes))):
        for span in availability_repository.declared_windows(tx, term_span(changed.start_date, changed.end_date)):
            if (window := calendar.matching(span)) != earlier.matching(span):
                fate = f"become {window.kind}" if window else "no longer exist"
                why = f"the window {format_span(span)} has been declared, and would {fate}"
                raise Refused(f"{why}: keep its times, or leave its day out", reasons=["orphaned_declaration"])
        for award in award_repository.current_awards(
            tx, OperationalDay(changed.start_date), OperationalDay(changed.end_date)
        ).values():
            if calendar.assumed(award.day) and not earlier.assumed(award.day) and not installation.is_sandbox(tx):
                why = f"{award.contract_id} has an award for {award.day}, whose windows would then only be assumed"
                raise Refused(f"{why}: remove the award first", reasons=["assumed_windows"])
    consequences.declare(tx, lambda: _consequences(tx, changes, earlier, calendar))
    for batch in batched(everyone, _BATCH):
        availability_service.close_gates(tx, batch)
        award_service.review_alarms(tx, batch)


def _consequences(
    tx: Transaction, changes: Mapping[str, Season | None], earlier: Calendar, later: Calendar
) -> Iterator[str]:
    replaced = [each for each in earlier.seasons if each.name in changes]
    for it in (each for each in replaced if changes[each.name] is None):
        yield f"The days from {it.start_date} to {it.end_date} go back to the windows of the built-in calendar."
    awarded = {
        key: award
        for it in filter(None, (*changes.values(), *replaced))
        for key, award in award_repository.current_awards(
            tx, OperationalDay(it.start_date), OperationalDay(it.end_date)
        ).items()
    }
    by_day = Counter(award.day for award in awarded.values())
    if moved := sorted(day for day in by_day if earlier.windows(day) != later.windows(day)):
        count, days = format_count(sum(by_day[day] for day in moved), "award"), format_count(len(moved), "day")
        yield f"This changes the hours that are paid for {count}, on {days} from {moved[0]} to {moved[-1]}."


def editable_season(name: str) -> Editable:
    def every(tx: Transaction) -> dict[str, Season]:
        return {each.name: each for each in calendar_repository.get_calendar(tx).seasons}

    return Editable(
        kind="season",
        name=name,
        lock=calendar_repository.lock_seasons,
        read=lambda tx: season_values(every(tx).get(name)),
        names=every,
    )


def season_values(found: Season | None) -> dict[str, object] | None:
    if found is None:
        return None
    patterns = {"working_days": found.working, "non_working_days": found.non_working}
    patterns |= {str(day): pattern for day, pattern in found.special_days}
    windows = {name: format_pattern(each) for name, each in patterns.items()}
    return {"start_date": found.start_date, "end_date": found.end_date, **windows}
