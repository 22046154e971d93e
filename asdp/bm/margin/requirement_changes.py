"""Say what will apply once a requirement has been withdrawn."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from asdp.bm.margin import margins
from asdp.bm.margin.repository import boundaries, requirements
from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.adequacy import Requirement
from asdp.bm.margin.rules.margin import NATIONAL
from asdp.bm.rules import gates
from asdp.core.db.consequences import Consequence, Deferred, counted
from asdp.core.db.database import Transaction
from asdp.time.span import NEVER, Span
from asdp.time.text import iso


def of_withdrawing(tx: Transaction, withdrawn: Requirement) -> Iterator[Consequence]:
    """Yield the consequences. The requirement has been withdrawn already in this transaction."""
    since = gates.period_containing(tx.now).start
    found = requirements.during(tx, Span(since, NEVER)).values()
    left = [each for each in found if each.boundary == withdrawn.boundary]
    yield _described(withdrawn)
    if withdrawn.start and withdrawn.end:
        own = Span(max(withdrawn.start, since), withdrawn.end)
        inner = (edge for each in left for edge in (each.start, each.end) if edge and edge in own)
        for start, end in pairwise(sorted({own.start, own.end, *inner}) if own.start < own.end else []):
            then = adequacy.prevailing(left, withdrawn.boundary, start)
            yield f"From {iso(start)} to {iso(end)}, {_what_applies(then)}."
    else:
        dated = f"Except in the periods of {counted(len(left), 'dated requirement')}," if left else "From then on,"
        yield f"{dated} {_what_applies(Requirement())}."
    yield Deferred(left, lambda view: _shortages(view, withdrawn.boundary, left))


def of_removing_boundary(tx: Transaction, name: str) -> list[str]:
    return [_described(it) for it in requirements.during(tx, Span(tx.now, NEVER)).values() if it.boundary == name]


def _described(it: Requirement) -> str:
    whose = "the system" if it.boundary == NATIONAL else it.boundary
    times = f" from {iso(it.start)} to {iso(it.end)}" if it.start and it.end else ""
    return f"The {'' if times else 'default '}requirement for {whose}{times} is withdrawn. It is {_figures(it)}."


def _figures(it: Requirement) -> str:
    named = ((it.margin_mw, "margin {:,} MW"), (it.nrapm_mw, "NRAPM {:,} MW"), (it.allowance_percent, "allowance {}%"))
    return ", ".join(form.format(value) for value, form in named if value is not None)


def _what_applies(it: Requirement) -> str:
    if figures := _figures(it):
        return f"the requirement will be {figures}"
    return "no requirement will apply, so only a negative margin or NRAPM will count as short"


def _shortages(tx: Transaction, name: str, left: Sequence[Requirement]) -> Iterator[str]:
    """Yield each change in the number of periods that are short, among those that the alarms watch."""
    before, zone = margins.assessed(tx, adequacy.watched(tx.now), boundary=name)[name], boundaries.every(tx).get(name)
    after = [adequacy.assess(each.indicated, zone, left) for each in before]
    for what, figure in (("Margin", "margin_short"), ("NRAPM", "nrapm_short")):
        was, will_be = (sum(bool(getattr(each, figure)) for each in periods) for periods in (before, after))
        if was != will_be:
            then = f"{will_be:,}" if will_be else "none, so its alarm will close"
            yield f"{what} is now short in {counted(was, 'period')}. It will be shown as short in {then}."
