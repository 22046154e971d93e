"""Load the data of BM units, to check a new instruction or to price an acceptance."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules import ramps, volumes
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, delivery_period
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind, PriceLimitDirection, apply_limits
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.register.versions import UnitCache
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, PairSet, Parameter
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.core.db.database import Transaction
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, MINUTE, Span, ceil_to

_LIMITS = (Level.MEL, Level.MIL, Level.SEL, Level.SIL)


class _Stored(NamedTuple):
    """A unit's data, which stands until the unit changes or the window moves on."""

    snapshot: UnitSnapshot
    held_until: datetime
    """The end of its last emergency or SO-flagged acceptance."""


# How far a snapshot looks back depends on the units that are loaded with it, so the whole market has its own cache.
_whole_market, _some_units = (UnitCache[_Stored](limit=versions.MAX_UNITS) for _ in range(2))


def load_snapshots(tx: Transaction, only: Collection[str] | None = None) -> dict[str, UnitSnapshot]:
    """Return a snapshot of every BM unit as it is now, or of those named in `only`."""
    if not (register_repository.first_registered(tx) if only is None else only):
        return {}
    now = tx.now
    window = gates.window(now)
    lookback = _lookback(now, unit_data.dynamic_values(tx, only=only).values())
    directions = event_repository.list_directions_during(tx, window)
    price_limits = repr([(direction.span, direction.limits) for direction in directions])  # Text is quick to compare.
    load = partial(_load_stored, tx, window, lookback, directions)
    cache = _whole_market if only is None else _some_units
    by_unit = cache.get(tx, load, only, key=(window.start, lookback, price_limits))
    waiting_since = submissions.waiting_since(tx)
    suspensions = event_repository.list_interruptions_during(tx, InterruptionKind.SUSPENSION, window)
    suspended = tuple(suspension.span for suspension in suspensions)
    snapshots = {}
    for name in by_unit if only is None else only:
        if (stored := by_unit.get(name)) is None:
            raise register_repository.no_such_unit(name)
        snapshot, held_until = stored
        waiting = waiting_since.get(snapshot.unit.agent)
        snapshots[name] = snapshot.at(now, held=held_until > now, suspended=suspended, waiting_since=waiting)
    return snapshots


def _load_stored(
    tx: Transaction, window: Span, lookback: timedelta, directions: Sequence[PriceLimitDirection], names: Sequence[str]
) -> dict[str, _Stored]:
    around = Span(window.start - lookback, window.end + lookback)
    limit_span = Span(window.start, window.end + SETTLEMENT_PERIOD)  # A profile may end at the very end of the window.
    levels = {kind: unit_data.prevailing_levels(tx, kind, limit_span, only=names) for kind in _LIMITS}
    levels[Level.PN] = unit_data.prevailing_levels(tx, Level.PN, around, only=names)
    pair_sets = payable_pairs(tx, window, names, directions)
    dynamics = unit_data.dynamic_values(tx, only=names)
    accepted = counting_by_unit(reversed(repository.list_overlapping(tx, around, only=names)))
    return {
        name: _Stored(
            UnitSnapshot(
                unit=unit,
                now=window.start,
                levels={kind: by_unit.get(name, ()) for kind, by_unit in levels.items()},
                pair_sets=pair_sets.get(name, ()),
                dynamics=dynamics.get(name, {}),
                accepted=[acceptance.pairs for acceptance in accepted[name]],
                last_acceptance_number=max((acceptance.number for acceptance in accepted[name]), default=0),
                version=object(),
            ),
            held_until=max(
                (held.span.end for held in accepted[name] if held.flags.emergency or held.flags.so_flag),
                default=LONG_AGO,
            ),
        )
        for name, unit in register_repository.list_units(tx, names).items()
    }


def _lookback(now: datetime, declared: Collection[Dynamics]) -> timedelta:
    """Return how far beyond the window, on each side, data is needed to check any unit's MZT, MNZT and MDV."""
    minutes = [ramps.int_parameter(dynamics, kind) for dynamics in declared for kind in (Parameter.MZT, Parameter.MNZT)]
    minutes += map(delivery_period, declared)
    return ceil_to(SETTLEMENT_PERIOD, now + (max(minutes, default=0) + 1) * MINUTE) - gates.window(now).start


def lock_units(tx: Transaction, names: Iterable[str]) -> None:
    """Lock the units, so that no other transaction can instruct them."""
    register_repository.lock_units(tx, list(names))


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
    fpn = [  # Cutting a line rounds it, so each period's is cut as it is published and settled.
        line
        for start in periods.every(SETTLEMENT_PERIOD)
        for line in unit_data.prevailing_levels(tx, Level.PN, gates.period_containing(start), only=[name]).get(name, [])
    ]
    pair_sets = payable_pairs(tx, periods, [name], directions).get(name, [])
    return volumes.accepted_volumes(acceptance.pairs, earlier, fpn, pair_sets)


def payable_pairs(
    tx: Transaction, span: Span, only: Collection[str], directions: Iterable[PriceLimitDirection], *, keep: bool = True
) -> dict[str, list[PairSet]]:
    """Return each unit's pairs at the prices that settlement will use: any historic price limits applied (Q5.5.3)."""
    by_unit = unit_data.prevailing_pair_sets(tx, span, only=only, keep=keep)
    for direction in (direction for direction in directions if direction.span.length):
        for name in by_unit.keys() & direction.limits.keys():
            revised = [
                pair_set._replace(pairs=tuple(apply_limits(pair, direction.limits[name]) for pair in pair_set.pairs))
                for pair_set in profile.clip(by_unit[name], direction.span)
            ]
            by_unit[name] = profile.prevailing([revised, by_unit[name]], span)
    return by_unit
