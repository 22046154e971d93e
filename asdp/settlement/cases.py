"""Gather a settlement day's inputs, a few contracts at a time, so that memory does not grow with the fleet."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from asdp.core.batching import batched
from asdp.core.database import Transaction
from asdp.settlement import instructed, meters
from asdp.settlement.rules.availability import AwardedWindow
from asdp.settlement.rules.case import Case
from asdp.settlement.store import policy
from asdp.stor import heartbeats
from asdp.stor.rules.tenure import Tenures
from asdp.stor.store import awards, declarations, restrictions, seasons
from asdp.stor.store.restrictions import Restriction
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, floor_to

BATCH = 50


def of_day(tx: Transaction, day: SettlementDay, held: Mapping[str, Tenures]) -> Iterator[list[Case]]:
    """For those of these contracts that have a term or a dispatch on this day."""
    given = defaultdict(list)
    for each in instructed.during(tx, day.span, next(iter(held)) if len(held) == 1 else None):
        given[each.dispatch.contract_id].append(each)
    in_force, locks = policy.in_force(tx, day.date), restrictions.during(tx, Restriction.ERROR_LOCK, day.span)
    active = (key for key, own in held.items() if key in given or any(it.term.overlaps(day.span) for it in own.each))
    for ids in batched(active, BATCH):
        filed = meters.excerpts(tx, day, {each: held[each] for each in ids})
        metered, windows, silent = (
            meters.meters(tx, day, filed),
            _awarded(tx, day, ids),
            heartbeats.outages_during(tx, day.span, ids),
        )
        yield [
            Case(
                contract_id=key,
                day=day,
                until=floor_to(MINUTE, tx.now),
                policy=in_force,
                tenures=held[key],
                meter=metered[key],
                file_versions=filed[key].versions,
                dispatches=[(each, meters.baseline(tx, each.dispatch, day, filed[key])) for each in given[key]],
                windows=windows[key],
                locks=locks[key],
                outages=silent[key],
            )
            for key in ids
        ]


def _awarded(tx: Transaction, day: SettlementDay, ids: Collection[str]) -> dict[str, list[AwardedWindow]]:
    calendar, found = seasons.calendar(tx), defaultdict(list)
    for operational in OperationalDay.touching(day.span):
        firm = [it.span for it in calendar.windows(operational) if not it.optional and it.span.overlaps(day.span)]
        if firm and (standing := awards.standing(tx, operational, operational, ids)):
            for span in firm:
                declared = declarations.for_window(tx, span.start, ids)
                for award in standing.values():
                    found[award.contract_id].append(AwardedWindow.of(span, award, declared[award.contract_id]))
    return found
