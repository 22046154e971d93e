"""The rows of the reports on BM units, for a period, an auction hour or a day. A report with no rows is not sent."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from pydantic_core import to_json

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.service import boalf
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import interruptions
from asdp.bm.register import repository as register_repository
from asdp.bm.reports import gate_rows, repository
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Parameter
from asdp.bm.submissions import report_rows
from asdp.bm.submissions.report_rows import (
    LIMITS,
    PARAMETERS,
    STABLE_LIMITS,
    Row,
    with_origin,
)
from asdp.bm.submissions.repository import unit_data
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.reporting import service as reporting_service
from asdp.reporting.repository import report_parts
from asdp.reporting.repository.report_parts import Part
from asdp.reporting.timetable import Dataset
from asdp.time.cycles import HOURS
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import HOUR, Span, ceil_to, floor_to

_TITLES: dict[str, str] = {
    Level.MEL: "Maximum export limits",
    Level.MIL: "Maximum import limits",
    Level.SEL: "Stable export limits",
    Level.SIL: "Stable import limits",
    Parameter.RURE: "Run-up rates, export",
    Parameter.RDRE: "Run-down rates, export",
    Parameter.RURI: "Run-up rates, import",
    Parameter.RDRI: "Run-down rates, import",
    Parameter.NDZ: "Notice to deviate from zero",
    Parameter.NTO: "Notice to deliver offers",
    Parameter.NTB: "Notice to deliver bids",
    Parameter.MZT: "Minimum zero time",
    Parameter.MNZT: "Minimum non-zero time",
    Parameter.MDV: "Maximum delivery volume",
    Parameter.MDP: "Maximum delivery period",
}
_RR_RESULTS = {
    "RR_ACTIVATION": "RR activations",
    "RR_NEED_MET": "RR: GB need met",
    "RR_INTERCONNECTOR": "RR interconnector schedules",
}
_ROWS_IN_A_PART = 5000

_Rows = Callable[[Transaction, Span], Iterable[Row]]


def _dataset(name: str, title: str, rows: _Rows, *inputs: str) -> Dataset:
    def to_parts(tx: Transaction, span: Span) -> Iterator[Part]:
        return map(_to_part, batched(rows(tx, span), _ROWS_IN_A_PART))

    return Dataset(str(name), title, to_parts, inputs, even_if_empty=False)


def _to_part(rows: Sequence[Row]) -> Part:
    return report_parts.make_part(report_rows.to_array(rows), len(rows))


def _list_periods(span: Span) -> list[Span]:
    return [gates.period_containing(start) for start in span.every(SETTLEMENT_PERIOD)]


def _widen(span: Span) -> Span:
    """Return a span widened to whole quarters of a day, so that the reports of one transaction share a query."""
    return Span(floor_to(6 * HOUR, span.start), ceil_to(6 * HOUR, span.end))


def _parts_by_period(tx: Transaction, kind: str, periods: Sequence[Span]) -> Iterator[Part]:
    """Yield a part for each period that had data at its gate.

    A period's rows depend only on which submissions and defaults cover it and met its gate. While those are the same,
    the part that was made for the gate's report serves for the day's.
    """
    if not periods:
        return
    around = _widen(Span(periods[0].start, periods[-1].end))
    extents = tx.cached((kind, around), lambda: repository.list_extents(tx, kind, around))
    keys = {}
    for period in periods:
        start, end, as_of = period.start, period.end, gate_rows.before_gate(period)
        covering = (it for it in extents if it.start < end and start < it.end and it.notified <= as_of)
        if origins := sorted({(it.notified, it.submission_id or 0) for it in covering}):
            keys[period] = hashlib.sha256(to_json([kind, start, origins])).hexdigest()
    known = report_parts.find_by_key(tx, keys.values())
    for period, key in keys.items():
        yield known.get(key) or gate_rows.make_part(tx, kind, period, key=key)


def _at_the_gate(kind: Level, tx: Transaction, period: Span, only: list[str] | None = None) -> list[Part]:
    part = gate_rows.make_part(tx, kind, period, only=only)
    return [part] if part.row_count else []


def _notifications(kind: Level, tx: Transaction, span: Span) -> Iterator[Part]:
    return _parts_by_period(tx, kind, _list_periods(span))


def _interconnectors(tx: Transaction, period: Span) -> list[Part]:
    names = [name for name, unit in register_repository.list_units(tx).items() if unit.interconnector]
    return _at_the_gate(Level.PN, tx, period, names) if names else []


def _bid_offer_data(tx: Transaction, span: Span) -> Iterator[Part]:
    """Yield the bid-offer data at each gate. A suspended period has none (Q5.4.1(c))."""
    kind, around = InterruptionKind.SUSPENSION, _widen(span)
    suspensions = tx.cached((kind, around), lambda: event_repository.list_interruptions_during(tx, kind, around))
    periods = [period for period in _list_periods(span) if not any(period.overlaps(it.span) for it in suspensions)]
    return _parts_by_period(tx, unit_data.BOD, periods)


def _rr_bids(tx: Transaction, span: Span) -> Iterator[Row]:
    for unit, bids in unit_data.prevailing_rr_bids(tx, span).items():
        yield from (report_rows.rr_bid_row(unit, bid) for bid in bids)


def _limit_changes(kind: Level, tx: Transaction, day: Span) -> Iterator[Row]:
    return chain.from_iterable(
        with_origin(report_rows.limit_rows(unit, segment, day), segment.origin)
        for unit, segments in unit_data.list_level_versions(tx, kind, day)
        for segment in segments
    )


def _stable_limit_changes(kind: Level, tx: Transaction, day: Span) -> Iterator[Row]:
    for unit, segments in unit_data.list_level_versions(tx, kind, day):
        for segment in (segment for segment in segments if segment.start in day):
            yield from with_origin([report_rows.stable_limit_row(unit, kind, segment)], segment.origin)


def _parameter_changes(kind: Parameter, tx: Transaction, day: Span) -> Iterator[Row]:
    for unit, (value, origin) in unit_data.dynamics_notified_in(tx, kind, day):
        yield from with_origin([report_rows.parameter_row(unit, kind, value, origin.notified)], origin)


def _acceptances(tx: Transaction, day: Span, *, emergency: bool) -> Iterator[Row]:
    """Yield the rows of the acceptances whose acceptance time is in the day, even if they run into the next."""
    for acceptance in acceptance_repository.list_overlapping(tx, Span(day.start, gates.window_end(day.end))):
        if acceptance.time in day and acceptance.flags.emergency == emergency:
            yield from map(report_rows.to_row, boalf.build_rows(acceptance))


def _rr_results(name: str, tx: Transaction, day: Span) -> Iterator[Row]:
    """Return a day's Replacement Reserve results, as they were last passed on."""
    hours = reporting_service.get_latest_rows(tx, name, [HOURS.name(start) for start in day.every(HOUR)])
    return map(report_rows.to_row, chain.from_iterable(hours.values()))


FPN = Dataset("PN", "Final physical notifications", partial(_notifications, Level.PN), even_if_empty=False)
INTERCONNECTORS = Dataset("PN", "Interconnectors' FPNs", _interconnectors, even_if_empty=False)
QPN = Dataset("QPN", "Quiescent physical notifications", partial(_notifications, Level.QPN), even_if_empty=False)
BOD = Dataset("BOD", "Bid-offer data", _bid_offer_data, (interruptions.SUSPENSIONS_SOURCE,), even_if_empty=False)
RR_BIDS = _dataset("RR_BIDS", "Replacement Reserve bids", _rr_bids)
RR_RESULTS = tuple(_dataset(name, title, partial(_rr_results, name), name) for name, title in _RR_RESULTS.items())
LIMITS_AT_THE_GATE = tuple(
    Dataset(name, _TITLES[kind], partial(_at_the_gate, kind), even_if_empty=False) for kind, name in LIMITS.items()
)
LIMIT_CHANGES = tuple(_dataset(name, _TITLES[kind], partial(_limit_changes, kind)) for kind, name in LIMITS.items())
DYNAMIC_CHANGES = (
    *(_dataset(kind, _TITLES[kind], partial(_parameter_changes, kind)) for kind in PARAMETERS),
    *(_dataset(kind, _TITLES[kind], partial(_stable_limit_changes, kind)) for kind in STABLE_LIMITS),
)
ACCEPTANCES = _dataset("BOALF", "Acceptances", partial(_acceptances, emergency=False), boalf.ANSWERS_SOURCE)
EMERGENCIES = _dataset("BOALF", "Emergency acceptances", partial(_acceptances, emergency=True), boalf.ANSWERS_SOURCE)
