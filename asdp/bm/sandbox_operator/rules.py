"""Choose an acceptance that fits a unit's data, and that brings the unit back by itself."""

from collections.abc import Iterator
from datetime import datetime
from itertools import accumulate

from asdp.bm.acceptances.rules import conflicts, profile_builder
from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.merit_order.rules.offers import Reason
from asdp.time.span import MINUTE, Span, ceil_to


def choose_profile(snapshot: UnitSnapshot, target_mw: int | None, minutes: int) -> tuple[list[Point], list[Reason]]:
    """Return the points of an acceptance that holds a level for `minutes`, or else the reasons why there is none.

    With no `target_mw`, the level comes from the unit's bid-offer pairs, and it follows any earlier acceptances if
    there is time.
    """
    ahead = Span(ceil_to(MINUTE, snapshot.now), snapshot.window_end)
    pn, pair_sets = profile.clip(snapshot.levels_of(Level.PN), ahead), profile.clip(snapshot.pair_sets, ahead)
    first = max(pn[0].start, pair_sets[0].start) if pn and pair_sets else ahead.start
    if errors := list(conflicts.hard_errors(snapshot, Span(first, first + MINUTE) if pn and pair_sets else ahead)):
        return [], errors
    if target_mw is None:
        free = max([first, *(pairs[-1].end for pairs in snapshot.accepted)])
        tries = [(start, mw) for start in dict.fromkeys([free, first]) for mw in _list_targets(snapshot, start)]
    else:
        tries = [(first, target_mw)]
    refusals = []
    for start, target in tries:
        points, reasons = _try_level(snapshot, start, target, minutes)
        if not reasons:
            return points, []
        refusals.append(reasons)
    return [], refusals[0] if refusals else [Reason("nothing_to_offer", "its bid-offer pairs have no MW")]


def _list_targets(snapshot: UnitSnapshot, start: datetime) -> Iterator[int]:
    """Yield the levels to try: the end of each pair, and then ever smaller parts of the first.

    Offers come first, unless the unit's last acceptance had an odd number. So an agent gets both offers and bids.
    """
    fpn = profile.level_at(snapshot.levels_of(Level.PN), start) or 0
    pair_set = profile.piece_at(snapshot.pair_sets, start)
    pairs = sorted((pair for pair in pair_set.pairs if pair.mw) if pair_set else (), key=lambda pair: abs(pair.number))
    for sign in (-1, 1) if snapshot.last_acceptance_number % 2 else (1, -1):
        if ends := list(accumulate(abs(pair.mw) for pair in pairs if sign * pair.number > 0)):
            halves = (ends[0] >> times for times in range(1, ends[0].bit_length()))
            yield from (fpn + sign * mw for mw in (*ends, *halves))


def _try_level(snapshot: UnitSnapshot, start: datetime, target: int, minutes: int) -> tuple[list[Point], list[Reason]]:
    built = profile_builder.build_to_level(snapshot, target, minutes, not_before=start)
    if built is None or not built.returns:
        why = f"it cannot hold {target} MW for {minutes} min and be back by {snapshot.window_end:%H:%MZ}"
        return [], [Reason("beyond_window", f"{why}, which is as far as the gates have closed")]
    points = built.points
    if all(map(snapshot.follows, to_segments(points))):
        return [], [Reason("no_change", f"it is already committed to {target} MW")]
    errors = list(conflicts.hard_errors(snapshot, Span(points[0].time, points[-1].time)))
    return points, errors or conflicts.find_conflicts(snapshot, points)
