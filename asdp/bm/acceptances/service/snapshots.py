"""Load the data of BM units, to check a new instruction or to price an acceptance."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules import ramps, volumes
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, delivery_period
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind, PriceLimitDirection, apply_limits
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, PairSet, Parameter
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.core.db.database import Transaction
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span, ceil_to

_LIMITS = (Level.MEL, Level.MIL, Level.SEL, Level.SIL)


def load_snapshots(tx: Transaction, only: Collection[str] | None = None) -> dict[str, UnitSnapshot]:
    """Return a snapshot of every BM unit as it is now, or of those named in `only`."""
    if only is None:
        units = register_repository.list_units(tx)
    else:
        units = {name: register_repository.get_unit(tx, name) for name in only}
    if not units:
        return {}
    dynamics = unit_data.dynamic_values(tx, only=only)
    window = gates.window(tx.now)
    lookback = _lookback(tx.now, dynamics.values())
    around = Span(window.start - lookback, window.end + lookback)
    limit_span = Span(window.start, window.end + SETTLEMENT_PERIOD)  # A profile may end at the very end of the window.
    levels = {kind: unit_data.prevailing_levels(tx, kind, limit_span, only=only) for kind in _LIMITS}
    levels[Level.PN] = unit_data.prevailing_levels(tx, Level.PN, around, only=only)
    pair_sets = _payable_pairs(tx, window, only, event_repository.list_directions_during(tx, window))
    accepted = counting_by_unit(reversed(repository.list_overlapping(tx, around, only=only)))
    waiting_since = submissions.waiting_since(tx)
    suspensions = event_repository.list_interruptions_during(tx, InterruptionKind.SUSPENSION, window)
    suspended = [suspension.span for suspension in suspensions]
    return {
        name: UnitSnapshot(
            unit=unit,
            now=tx.now,
            levels={kind: by_unit.get(name, ()) for kind, by_unit in levels.items()},
            pair_sets=pair_sets.get(name, ()),
            dynamics=dynamics.get(name, {}),
            accepted=[acceptance.pairs for acceptance in accepted[name]],
            last_acceptance_number=max((acceptance.number for acceptance in accepted[name]), default=0),
            held_for_the_system=any(
                (acceptance.flags.emergency or acceptance.flags.so_flag) and acceptance.span.end > tx.now
                for acceptance in accepted[name]
            ),
            suspended=suspended,
            file_waiting_since=waiting_since.get(unit.agent),
        )
        for name, unit in units.items()
    }


def _lookback(now: datetime, declared: Collection[Dynamics]) -> timedelta:
    """Return how far beyond the window, on each side, data is needed to check any unit's MZT, MNZT and MDV."""
    minutes = [ramps.int_parameter(dynamics, kind) for dynamics in declared for kind in (Parameter.MZT, Parameter.MNZT)]
    minutes += map(delivery_period, declared)
    return ceil_to(SETTLEMENT_PERIOD, now + (max(minutes, default=0) + 1) * MINUTE) - gates.window(now).start


def lock_units(tx: Transaction, names: Iterable[str]) -> None:
    """Lock the units, so that no other transaction can instruct them."""
    for name in sorted(names):
        register_repository.get_unit(tx, name, lock=True)


def lock_and_load(tx: Transaction, names: Collection[str]) -> dict[str, UnitSnapshot]:
    lock_units(tx, names)
    tx.refresh_now()
    return load_snapshots(tx, names)


def load_volumes(tx: Transaction, acceptance: Acceptance) -> list[AcceptedVolume]:
    """Return the volumes that an instruction takes if it counts, given the earlier ones that do."""
    others = repository.list_overlapping(tx, acceptance.span, only=[acceptance.unit])
    directions = event_repository.list_directions_during(tx, gates.whole_periods(acceptance.span))
    return calculate_volumes(tx, acceptance, others, directions)


def calculate_volumes(
    tx: Transaction, acceptance: Acceptance, others: Sequence[Acceptance], directions: Iterable[PriceLimitDirection]
) -> list[AcceptedVolume]:
    """Return an acceptance's volumes, given its unit's other acceptances, oldest first, and these price limits."""
    name = acceptance.unit
    periods = gates.whole_periods(acceptance.span)
    earlier = [
        other.pairs
        for other in reversed(others)
        if other.counts and other.number < acceptance.number and other.span.overlaps(acceptance.span)
    ]
    fpn = unit_data.prevailing_levels(tx, Level.PN, periods, only=[name]).get(name, [])
    pair_sets = _payable_pairs(tx, periods, [name], directions).get(name, [])
    return volumes.accepted_volumes(acceptance.pairs, earlier, fpn, pair_sets)


def _payable_pairs(
    tx: Transaction, span: Span, only: Collection[str] | None, directions: Iterable[PriceLimitDirection]
) -> dict[str, list[PairSet]]:
    """Return each unit's pairs at the prices that settlement will use: any historic price limits applied (Q5.5.3)."""
    by_unit = unit_data.prevailing_pair_sets(tx, span, only=only)
    for direction in (direction for direction in directions if direction.span.length):
        for name in by_unit.keys() & direction.limits.keys():
            revised = [
                pair_set._replace(pairs=tuple(apply_limits(pair, direction.limits[name]) for pair in pair_set.pairs))
                for pair_set in profile.clip(by_unit[name], direction.span)
            ]
            by_unit[name] = profile.prevailing([revised, by_unit[name]], span)
    return by_unit
