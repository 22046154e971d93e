"""Check interconnector users' data against the rules on signs (Q2.2.2, Q3.2.3(e)) and on capability (BC1.4.6)."""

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
    """Its capability into Great Britain."""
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
    """A changed capability for a time, or advice that was given to the external system operator."""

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
    """Yield each rule that the users' data breaks. The profiles lie within the span, and the notes are oldest first."""
    for user in link.users:
        yield from _check_signs(user, levels)
    yield from _check_capability(link, [note for note in notes if note.link == link.name], levels[Level.PN], span)


def _check_signs(user: InterconnectorUser, levels: Levels) -> Iterator[InterconnectorBreach]:
    def spans_with_sign(kind: Level, unit: str, *signs: int) -> list[Span]:
        return merge_spans(
            Span(line.start, line.end)
            for line in levels[kind].get(unit, ())
            if any(mw * sign > 0 for mw in (line.level_from, line.level_to) for sign in signs)
        )

    for code, unit, kind, signs, what in (
        ("Q2.2.2(a)", user.production, Level.MIL, (1, -1), "a production unit, has a MIL that is not zero"),
        ("Q2.2.2(b)", user.consumption, Level.MEL, (1, -1), "a consumption unit, has a MEL that is not zero"),
        ("Q3.2.3(e)(i)", user.production, Level.PN, (-1,), "a production unit, has a negative PN"),
        ("Q3.2.3(e)(ii)", user.consumption, Level.PN, (1,), "a consumption unit, has a positive PN"),
    ):
        if spans := spans_with_sign(kind, unit, *signs):
            yield InterconnectorBreach(code, [unit], f"{unit}, {what}", spans)
    producing, consuming = (spans_with_sign(Level.PN, unit, 1, -1) for unit in user)
    if both := [span.within(other) for span in producing for other in consuming if span.overlaps(other)]:
        what = f"{' and '.join(user)} both have a PN that is not zero"
        yield InterconnectorBreach("Q3.2.3(e)(iii)", user, what, both)


def _check_capability(
    link: Interconnector, notes: Sequence[InterconnectorNote], pns: Mapping[str, Sequence[Segment]], span: Span
) -> Iterator[InterconnectorBreach]:
    """Compare the net flow with the capability. The flow is straight between corners, so only those are checked."""
    lines = [line for unit in link.units for line in pns.get(unit, ())]
    edges = {edge for line in lines for edge in (line.start, line.end)}
    corners = sorted(edges | {edge for note in notes for edge in (note.start, note.end) if edge in span})
    flows = _net_flows(lines, corners)
    for direction, sign in (("import", 1), ("export", -1)):
        field = f"{direction}_mw"
        excesses = {}
        for (start, end), flow in zip(pairwise(corners), flows, strict=False):
            noted = (getattr(note, field) for note in reversed(notes) if note.start <= start < note.end)
            capability = next((mw for mw in noted if mw is not None), getattr(link, field))
            if (excess := max(sign * mw for mw in flow) - capability) > 0:
                excesses[Span(start, end)] = excess
        if excesses:
            what = f"PNs exceed the {direction} capability of {link.name} by up to {ceil(max(excesses.values())):,} MW"
            yield InterconnectorBreach("BC1.4.6", link.units, what, merge_spans(excesses))


def _net_flows(lines: Sequence[Segment], corners: Sequence[datetime]) -> list[list[int | Fraction]]:
    """Return, for each corner, the sum of the lines just after it and just before the next corner."""
    indexes = {moment: index for index, moment in enumerate(corners)}
    flows: list[list[int | Fraction]] = [[0, 0] for _ in corners]
    for line in lines:
        for index in range(indexes[line.start], indexes[line.end]):
            for side in (0, 1):
                flows[index][side] += profile.exact_level(line, corners[index + side])
    return flows
