"""Gather a settlement day's inputs, a few contracts at a time, so that memory does not grow with the fleet."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from asdp.core.concurrency.batching import batched
from asdp.core.db.database import Transaction
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch.repository import dispatches, restrictions
from asdp.stor.dispatch.repository.restrictions import Restriction
from asdp.stor.metering import heartbeats
from asdp.stor.metering.repository.files import Excerpt
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement import instructed, measuring, meters
from asdp.stor.settlement.repository import policy
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.case import Case
from asdp.stor.settlement.rules.energy import Instructed
from asdp.stor.settlement.rules.performance import Measured, failure
from asdp.stor.settlement.rules.policy import SettingChange, policy_on
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, floor_to

BATCH = 50


def of_day(tx: Transaction, day: SettlementDay, held: Mapping[str, ContractHistory]) -> Iterator[list[Case]]:
    """For those of these contracts that have a term or a dispatch on this day."""
    calendar, settings = calendar_repository.calendar(tx), policy.history(tx)
    firm = [each for each in calendar.firm_windows(day.span) if each.span.overlaps(day.span)]
    # A firm window may cross midnight, and a START on either side can lose all of it.
    reach = Span(min([day.start, *(each.start for each in firm)]), max([day.end, *(each.end for each in firm)]))
    award_days = sorted({OperationalDay(day.date), *(OperationalDay.containing(each.start) for each in firm)})
    given = defaultdict(list)
    for each in instructed.during(tx, reach, next(iter(held)) if len(held) == 1 else None):
        given[each.dispatch.contract_id].append(each)
    in_force, locks = policy_on(day.date, settings), restrictions.during(tx, Restriction.ERROR_LOCK, day.span)
    active = (
        key
        for key, own in held.items()
        if any(it.term.overlaps(day.span) for it in own.versions) or any(it.touches(day.span) for it in given[key])
    )
    for ids in batched(active, BATCH):
        filed = meters.excerpts(tx, day.span, {each: held[each] for each in ids})
        metered, silent = meters.meters(tx, day, filed), heartbeats.outages_during(tx, day.span, ids)
        measured = _measured(tx, day, [each for key in ids for each in given[key]], held, filed)
        standing = {each: award_repository.standing(tx, each, each, ids) for each in award_days}
        awarded = _awarded(tx, firm, ids, standing, measured, settings)
        yield [
            Case(
                contract_id=key,
                day=day,
                until=floor_to(MINUTE, tx.now),
                policy=in_force,
                tenures=held[key],
                meter=metered[key],
                file_versions=filed[key].versions,
                dispatches=[each for each in measured[key] if each.instructed.touches(day.span)],
                calendar=calendar,
                awards=[own[key, each] for each, own in standing.items() if (key, each) in own],
                windows=awarded[key],
                locks=locks[key],
                outages=silent[key],
            )
            for key in ids
        ]


def _measured(
    tx: Transaction,
    day: SettlementDay,
    given: Sequence[Instructed],
    held: Mapping[str, ContractHistory],
    filed: Mapping[str, Excerpt],
) -> dict[str, list[Measured]]:
    """Return each contract's dispatches, measured. One that runs past midnight is remembered for the next day."""
    found, orders = defaultdict(list), dispatches.orders_of(tx, [each.dispatch.dui for each in given])
    for each in given:
        dispatch, key = each.dispatch, (Measured, each.dispatch.dui)
        measured = tx.cache.pop(key, None) or measuring.measure(
            tx, each, held[dispatch.contract_id], orders[dispatch.dui], (day.span, filed[dispatch.contract_id])
        )
        if each.minutes.end > day.end:
            tx.cache[key] = measured
        found[dispatch.contract_id].append(measured)
    return found


def _awarded(
    tx: Transaction,
    firm: Sequence[Window],
    ids: Collection[str],
    standing: Mapping[OperationalDay, award_repository.Awards],
    measured: Mapping[str, Sequence[Measured]],
    settings: Sequence[SettingChange],
) -> dict[str, list[AwardedWindow]]:
    found = defaultdict(list)
    for window in firm:
        if not (awarded := standing[OperationalDay.containing(window.start)].values()):
            continue
        declared = availability_repository.for_window(tx, window.start, ids)
        for award in awarded:
            called = [each for each in measured[award.contract_id] if each.started in window.span]
            withdrawn = any(each.withdrawn_from for each in declared[award.contract_id])
            policies = (policy_on(SettlementDay.containing(each.started).date, settings) for each in called)
            judged = (
                failure(it, window.span, its, withdrawn=withdrawn) for it, its in zip(called, policies, strict=True)
            )
            found[award.contract_id].append(
                AwardedWindow.of(
                    window,
                    award,
                    declared[award.contract_id],
                    failures=[each for each in judged if each],
                    undecided=tx.now < window.end or any(each.provisional for each in called),
                )
            )
    return found
