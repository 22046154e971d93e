"""Share out a BM unit's instructed MW among its acceptances, so that the desk's rows add up."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_level_at
from asdp.bm.rules import profile
from asdp.console.bm.accepted import Told, layers_of
from asdp.time.span import MINUTE, floor_to


class Share(NamedTuple):
    mw: int
    """Its part of the unit's distance from its FPN."""
    superseded_by: Acceptance | None = None
    """The later acceptance that keeps the unit from this one's level."""


def shares(of_one_unit: Sequence[Told], fpn: Profile, now: datetime) -> dict[int, Share]:
    """Return the share of each acceptance that counts, by its number.

    Those that run together are judged at one moment, when the latest of them has brought the unit to its level.
    One that begins later has the MW by which it will change what they instruct.
    """
    counting = sorted((it for it in of_one_unit if it.acceptance.counts), key=lambda it: it.acceptance.number)
    found: dict[int, Share] = {}
    while left := [it for it in counting if it.acceptance.number not in found]:
        first = min(left, key=lambda it: it.acceptance.span.start)
        moment = _at_its_level(first, now)
        for it in left[left.index(first) :]:
            if it.acceptance.span.start < moment:
                moment = _at_its_level(it, now)
        begun = [it.acceptance for it in counting if it.acceptance.span.start <= moment]
        earlier = [each for each in begun if each.number in found and each.number < first.acceptance.number]
        base = profile.nearest(latest_level_at([*layers_of(earlier), fpn], moment))
        found = _shares_at(moment, [each for each in begun if each not in earlier], base) | found
    return found


def _at_its_level(it: Told, now: datetime) -> datetime:
    """Return the minute in which it reaches its level, or the present one if that is later."""
    furthest, span = it.furthest, it.acceptance.span
    reached = next(each.time for each in it.acceptance.points if each.level == furthest)
    return min(max(reached, floor_to(MINUTE, now)), span.end)


def _shares_at(moment: datetime, oldest_first: Sequence[Acceptance], base: int) -> dict[int, Share]:
    """An acceptance keeps its level only if that lies between `base` and the level of the next one that does."""
    found: dict[int, Share] = {}
    above: Acceptance | None = None
    for each in reversed(oldest_first):
        if moment not in each.span and moment != each.span.end:
            found[each.number] = Share(0, above)
            continue
        mw = profile.nearest(latest_level_at([each.pairs], moment, just_before=moment == each.span.end)) - base
        if above is None:
            found[each.number], above = Share(mw), each
        elif min(whole := found[above.number].mw, 0) <= mw <= max(whole, 0):
            found[above.number], found[each.number], above = Share(whole - mw), Share(mw), each
        else:
            found[each.number] = Share(0, above)
    return found
