"""The sources of a period's inputs, each with a quick summary of its stored rows.

A summary differs whenever the input could, so nothing that writes an input has to announce it. It may differ when the
input does not, which costs only the work of finding that out. A period's summary never depends on the span asked for.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from hashlib import blake2b

import msgspec

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.repository import MAX_DURATION
from asdp.bm.claims import repository as claim_repository
from asdp.bm.events import repository as event_repository
from asdp.bm.rules.data import Level
from asdp.bm.settlement.rules.parameters import MODEL_VERSION, PARAMETERS
from asdp.bm.settlement.supplied import Supplied
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.market import BalancingServices
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, Span, floor_to

CADL_REACH = max(row.cadl for row in PARAMETERS)
"""An acceptance that is further than this from a period cannot change a CADL flag in it."""

SUPPLIED = "supplied"

Source = Callable[[Transaction, Span], Mapping[datetime, object]]
"""Returns the summary of each period of a span that has anything from the source, by the period's start."""


def list_sources(services: Sequence[BalancingServices]) -> dict[str, Source]:
    return {
        "rules": lambda tx, span: dict.fromkeys(span.every(SETTLEMENT_PERIOD), MODEL_VERSION),
        "acceptances": partial(_acceptances, services),
        "unit_data": _unit_data,
        "prices": _changed_prices,
        SUPPLIED: lambda tx, span: Supplied(tx, span).summarise(),
        "services": partial(_services, services),
    }


def digest(value: object) -> str:
    """Hash a value as JSON. Its `repr` would tell equal times apart by the class of their zone."""
    return blake2b(msgspec.json.encode(value), digest_size=12).hexdigest()


def _has_acceptances(tx: Transaction, span: Span) -> bool:
    return acceptance_repository.any_issued(tx, _issue_times(span))


def is_in_stor_window(tx: Transaction, services: Sequence[BalancingServices], start: datetime) -> bool:
    period = Span(start, start + SETTLEMENT_PERIOD)
    return any(window.overlaps(period) for service in services for window in service.list_stor_windows(tx, period))


def _issue_times(span: Span) -> Span:
    """Return the acceptance times of the instructions that could bear on a span's periods."""
    return Span(span.start - CADL_REACH - MAX_DURATION, span.end + CADL_REACH)


def _busy_days(tx: Transaction, span: Span) -> Iterator[Span]:
    """Yield the parts of a span, a day long at most, that have any instruction near them."""
    for start in span.every(DAY) if _has_acceptances(tx, span) else ():
        if _has_acceptances(tx, part := Span(start, min(start + DAY, span.end))):
            yield part


def _acceptances(services: Sequence[BalancingServices], tx: Transaction, span: Span) -> dict[datetime, object]:
    summaries: dict[datetime, object] = {}
    for part in _busy_days(tx, span):
        by_slot, stor_slots = defaultdict[datetime, list[object]](list), set()
        for time, is_stor, rest in acceptance_repository.summarise_counting(tx, _issue_times(part)):
            by_slot[slot := floor_to(CADL_REACH, time)].append(rest)
            if is_stor:
                stor_slots.add(slot)
        digests = {slot: digest(rows) for slot, rows in by_slot.items()}
        for start in part.every(SETTLEMENT_PERIOD):
            slots = list(_issue_times(Span(start, start + SETTLEMENT_PERIOD)).every(CADL_REACH))
            if near := [digests[slot] for slot in slots if slot in digests]:
                summaries[start] = near, not stor_slots.isdisjoint(slots) and is_in_stor_window(tx, services, start)
    return summaries


def _unit_data(tx: Transaction, span: Span) -> dict[datetime, object]:
    """Summarise the PNs and pairs of the periods that have an instruction near them. No other period needs any."""
    summaries: dict[datetime, object] = {}
    for part in _busy_days(tx, span):
        by_kind = [unit_data.summarise_versions(tx, kind, part) for kind in (Level.PN, unit_data.BOD)]
        for start in part.every(SETTLEMENT_PERIOD):
            end = start + SETTLEMENT_PERIOD
            if _has_acceptances(tx, Span(start, end)):
                summaries[start] = [[row[2:] for row in rows if row[0] < end and start < row[1]] for rows in by_kind]
    return summaries


def _changed_prices(tx: Transaction, span: Span) -> Mapping[datetime, object]:
    """Summarise the price limits and the upheld claims."""
    summaries = defaultdict[datetime, list[object]](list)
    for first, until, limits in event_repository.list_stored_limits(tx, span):
        stated = digest(limits)
        for start in span.every(SETTLEMENT_PERIOD):
            if (part := Span(first, until).within(Span(start, start + SETTLEMENT_PERIOD))).length:
                summaries[start].append((part.start - start, part.length, stated))
    for claim in claim_repository.list_upheld_during(tx, span):
        for start, number in claim.pairs:
            if start in span:
                summaries[start].append((claim.id, number, claim.adjusted_price))
    return summaries


def _services(services: Sequence[BalancingServices], tx: Transaction, span: Span) -> Mapping[datetime, object]:
    summaries = defaultdict[datetime, list[object]](list)
    for service in services:
        for start, given in (
            *service.list_actions(tx, span).items(),
            *service.list_price_adjustments(tx, span).items(),
        ):
            summaries[start].append(given)
    return summaries
