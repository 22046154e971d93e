"""Interconnectors: their users' signs (Q2.2.2, Q3.2.3(e)) and their capability (BC1.4.6)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from fractions import Fraction
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from asdp.bm.margin.rules.adequacy import format_spans
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Segment
from asdp.time.span import Span, merge_spans

ALARM = "interconnector"
LEVELS = (Level.PN, Level.MEL, Level.MIL)

Levels = Mapping[Level, Mapping[str, Sequence[Segment]]]


class InterconnectorUser(NamedTuple):
    """An Interconnector User's pair of BM units."""

    production: str
    consumption: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Interconnector:
    name: str
    import_mw: int
    """Into Great Britain."""
    export_mw: int
    users: Sequence[InterconnectorUser]

    @property
    def units(self) -> list[str]:
        return [unit for user in self.users for unit in user]


class InterconnectorNoteKind(StrEnum):
    CAPABILITY = "capability"
    ADVICE = "advice"


@dataclass(frozen=True, slots=True, kw_only=True)
class InterconnectorNote:
    """A capability for a time, or advice that was given to the external system operator."""

    link: str
    kind: InterconnectorNoteKind
    start: datetime
    end: datetime
    import_mw: int | None = None
    export_mw: int | None = None
    text: str = ""


class InterconnectorBreach(NamedTuple):
    code: str
    units: Sequence[str]
    what: str
    spans: Sequence[Span]

    @property
    def why(self) -> str:
        return f"{self.what} {format_spans(self.spans)}"


def find_breaches(
    link: Interconnector, notes: Sequence[InterconnectorNote], levels: Levels, span: Span
) -> Iterator[InterconnectorBreach]:
    """The profiles lie within the span, and the notes come oldest first."""

    def where(kind: Level, unit: str, *signs: int) -> list[Span]:
        own = levels[kind].get(unit, ())
        wrong = (it for it in own if any(mw * sign > 0 for mw in (it.level_from, it.level_to) for sign in signs))
        return merge_spans(Span(it.start, it.end) for it in wrong)

    for user in link.users:
        for code, unit, kind, signs, what in (
            ("Q2.2.2(a)", user.production, Level.MIL, (1, -1), "a production unit, has a MIL that is not zero"),
            ("Q2.2.2(b)", user.consumption, Level.MEL, (1, -1), "a consumption unit, has a MEL that is not zero"),
            ("Q3.2.3(e)(i)", user.production, Level.PN, (-1,), "a production unit, has a negative PN"),
            ("Q3.2.3(e)(ii)", user.consumption, Level.PN, (1,), "a consumption unit, has a positive PN"),
        ):
            if spans := where(kind, unit, *signs):
                yield InterconnectorBreach(code, [unit], f"{unit}, {what}", spans)
        first, second = (where(Level.PN, unit, 1, -1) for unit in user)
        if both := [one.within(other) for one in first for other in second if one.overlaps(other)]:
            yield InterconnectorBreach(
                "Q3.2.3(e)(iii)", user, f"{' and '.join(user)} both have a PN that is not zero", both
            )
    yield from _over_capability(link, [it for it in notes if it.link == link.name], levels[Level.PN], span)


def _over_capability(
    link: Interconnector, notes: Sequence[InterconnectorNote], pns: Mapping[str, Sequence[Segment]], span: Span
) -> Iterator[InterconnectorBreach]:
    """The net flow is straight between corners, so it is enough to look at those."""
    pieces = [piece for unit in link.units for piece in pns.get(unit, ())]
    edges = {edge for it in pieces for edge in (it.start, it.end)}
    corners = sorted(edges | {edge for it in notes for edge in (it.start, it.end) if edge in span})
    place = {moment: index for index, moment in enumerate(corners)}
    flows: list[list[int | Fraction]] = [[0, 0] for _ in corners]
    for it in pieces:
        for index in range(place[it.start], place[it.end]):
            for side in (0, 1):
                level = it.level_from == it.level_to
                flows[index][side] += it.level_from if level else profile.exact_level(it, corners[index + side])
    for direction, sign in (("import", 1), ("export", -1)):
        over, field = {}, f"{direction}_mw"
        for (start, end), flow in zip(pairwise(corners), flows, strict=False):
            given = (getattr(it, field) for it in reversed(notes) if it.start <= start < it.end)
            capability = next((mw for mw in given if mw is not None), getattr(link, field))
            if (excess := max(sign * mw for mw in flow) - capability) > 0:
                over[Span(start, end)] = excess
        if over:
            what = f"PNs exceed the {direction} capability of {link.name} by up to {ceil(max(over.values())):,} MW"
            yield InterconnectorBreach("BC1.4.6", link.units, what, merge_spans(over))
