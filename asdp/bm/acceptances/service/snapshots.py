"""Gather what is known of BM units, for the rules that judge an instruction."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules import ramps, volumes
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, delivery_period
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.events import repository as event_repository
from asdp.bm.events import rules as event_rules
from asdp.bm.events.rules import PriceLimitDirection
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, PairSet, Parameter
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.core.db.database import Transaction
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span, ceil_to

_REMEMBERED = (Parameter.MZT, Parameter.MNZT)
_LIMITS = (Level.MEL, Level.MIL, Level.SEL, Level.SIL)


def load_snapshots(tx: Transaction, only: Collection[str] | None = None) -> dict[str, UnitSnapshot]:
    """As things stand now."""
    register = (
        register_repository.list_units(tx)
        if only is None
        else {name: register_repository.get_unit(tx, name) for name in only}
    )
    if not register:
        return {}
    declared = unit_data.dynamic_values(tx, only=only)
    memories = [ramps.int_parameter(own, kind) for own in declared.values() for kind in _REMEMBERED]
    memories += map(delivery_period, declared.values())
    window = gates.window(tx.now)
    memory = ceil_to(SETTLEMENT_PERIOD, tx.now + (max(memories, default=0) + 1) * MINUTE) - window.start
    around = Span(window.start - memory, window.end + memory)
    limited = Span(window.start, window.end + SETTLEMENT_PERIOD)  # A profile's last point may be at the window's end.
    levels = {kind: unit_data.prevailing_levels(tx, kind, limited, only=only) for kind in _LIMITS}
    levels[Level.PN] = unit_data.prevailing_levels(tx, Level.PN, around, only=only)
    pair_sets = _payable_pairs(tx, window, only, event_repository.list_directions_during(tx, window))
    accepted = defaultdict[str, list[Acceptance]](list)
    for earlier in reversed(repository.list_overlapping(tx, around, only=only)):
        if earlier.counts:
            accepted[earlier.unit].append(earlier)
    waiting = submissions.waiting_since(tx)
    suspended = [
        each.span
        for each in event_repository.list_interruptions_during(tx, event_rules.InterruptionKind.SUSPENSION, window)
    ]
    return {
        name: UnitSnapshot(
            unit=unit,
            now=tx.now,
            levels={kind: own.get(name, ()) for kind, own in levels.items()},
            pair_sets=pair_sets.get(name, ()),
            dynamics=declared.get(name, {}),
            accepted=[each.pairs for each in accepted[name]],
            last_acceptance_number=max((each.number for each in accepted[name]), default=0),
            held_for_the_system=any(
                (each.flags.emergency or each.flags.so_flag) and each.span.end > tx.now for each in accepted[name]
            ),
            suspended=suspended,
            file_waiting_since=waiting.get(unit.agent),
        )
        for name, unit in register.items()
    }


def lock_and_load(tx: Transaction, names: Collection[str]) -> dict[str, UnitSnapshot]:
    """No other instruction can be issued to them until this transaction ends."""
    for name in sorted(names):
        register_repository.get_unit(tx, name, lock=True)
    tx.refresh_now()
    return load_snapshots(tx, names)


def load_volumes(tx: Transaction, acceptance: Acceptance) -> list[AcceptedVolume]:
    """What it takes if it counts, given the earlier ones that do."""
    span = acceptance.span
    others = repository.list_overlapping(tx, span, only=[acceptance.unit])
    return calculate_volumes(
        tx, acceptance, others, event_repository.list_directions_during(tx, gates.whole_periods(span))
    )


def calculate_volumes(
    tx: Transaction, acceptance: Acceptance, others: Sequence[Acceptance], directed: Iterable[PriceLimitDirection]
) -> list[AcceptedVolume]:
    """Return an acceptance's volumes, given its unit's other acceptances, oldest first, and these price limits."""
    name, periods = acceptance.unit, gates.whole_periods(acceptance.span)
    beneath = (each for each in reversed(others) if each.counts and each.number < acceptance.number)
    earlier = [each.pairs for each in beneath if each.span.overlaps(acceptance.span)]
    fpn = unit_data.prevailing_levels(tx, Level.PN, periods, only=[name]).get(name, [])
    return volumes.accepted_volumes(
        acceptance.pairs, earlier, fpn, _payable_pairs(tx, periods, [name], directed).get(name, [])
    )


def _payable_pairs(
    tx: Transaction, span: Span, only: Collection[str] | None, directed: Iterable[PriceLimitDirection]
) -> dict[str, list[PairSet]]:
    """Return each unit's pairs at the prices that settlement will use: any historic price limits applied (Q5.5.3)."""
    found = unit_data.prevailing_pair_sets(tx, span, only=only)
    for direction in (each for each in directed if each.span.length):
        for name in found.keys() & direction.limits.keys():
            revised = [
                each._replace(
                    pairs=tuple(event_rules.apply_limits(pair, direction.limits[name]) for pair in each.pairs)
                )
                for each in profile.clip(found[name], direction.span)
            ]
            found[name] = profile.prevailing([revised, found[name]], span)
    return found
