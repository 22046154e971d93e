"""The rows of the reports on BM units, for a period, an auction hour or a day. A report with no rows is not sent."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import chain

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.service import boalf
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import interruptions
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Parameter
from asdp.bm.submissions import report_rows
from asdp.bm.submissions.report_rows import LIMITS, PARAMETERS, STABLE_LIMITS, Row
from asdp.bm.submissions.repository import unit_data
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting import service as reporting_service
from asdp.reporting.timetable import Dataset
from asdp.time.cycles import HOURS
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import HOUR, Span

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


def _dataset(name: str, title: str, rows: Callable[[Transaction, Span], Iterable[Row]], *inputs: str) -> Dataset:
    def to_json(tx: Transaction, span: Span) -> str:
        return f"[{','.join(export.records_to_json(batch)[1:-1] for batch in batched(rows(tx, span), 5000))}]"

    return Dataset(str(name), title, to_json, inputs, even_if_empty=False)


def _periods(span: Span) -> Iterator[tuple[Span, datetime]]:
    """Yield each settlement period, with the last instant before its gate."""
    for start in span.every(SETTLEMENT_PERIOD):
        yield gates.period_containing(start), gates.gate_closure(start) - timedelta.resolution


def _at_the_gate(kind: Level, tx: Transaction, span: Span, only: list[str] | None = None) -> Iterator[Row]:
    for period, as_of in _periods(span):
        for unit, segments in unit_data.prevailing_levels(tx, kind, period, only=only, as_of=as_of).items():
            if kind in LIMITS:
                yield from report_rows.limit_rows(unit, segments, period)
            else:
                yield from (report_rows.level_row(unit, segment) for segment in segments)


def _interconnectors(tx: Transaction, span: Span) -> Iterable[Row]:
    names = [name for name, unit in register_repository.list_units(tx).items() if unit.interconnector]
    return _at_the_gate(Level.PN, tx, span, names) if names else ()


def _bid_offer_data(tx: Transaction, span: Span) -> Iterator[Row]:
    """Yield the bid-offer data at each gate. A suspended period has none (Q5.4.1(c))."""
    suspensions = event_repository.list_interruptions_during(tx, InterruptionKind.SUSPENSION, span)
    for period, as_of in _periods(span):
        if not any(period.overlaps(suspension.span) for suspension in suspensions):
            for unit, pair_sets in unit_data.prevailing_pair_sets(tx, period, as_of=as_of).items():
                yield from (row for pair_set in pair_sets for row in report_rows.pair_rows(unit, pair_set))


def _rr_bids(tx: Transaction, span: Span) -> Iterator[Row]:
    for unit, bids in unit_data.prevailing_rr_bids(tx, span).items():
        yield from (report_rows.rr_bid_row(unit, bid) for bid in bids)


def _limit_changes(kind: Level, tx: Transaction, day: Span) -> Iterator[Row]:
    for unit, segments in unit_data.list_level_versions(tx, kind, day):
        yield from report_rows.limit_rows(unit, segments, day)


def _stable_limit_changes(kind: Level, tx: Transaction, day: Span) -> Iterator[Row]:
    for unit, segments in unit_data.list_level_versions(tx, kind, day):
        yield from (report_rows.stable_limit_row(unit, segment) for segment in segments if segment.start in day)


def _parameter_changes(kind: Parameter, tx: Transaction, day: Span) -> Iterator[Row]:
    for unit, declared in unit_data.dynamics_notified_in(tx, kind, day):
        yield report_rows.parameter_row(unit, kind, *declared)


def _acceptances(tx: Transaction, day: Span, *, emergency: bool) -> Iterator[Row]:
    """Yield the rows of the acceptances whose acceptance time is in the day, even if they run into the next."""
    for acceptance in acceptance_repository.list_overlapping(tx, Span(day.start, gates.window_end(day.end))):
        if acceptance.time in day and acceptance.flags.emergency == emergency:
            yield from boalf.build_rows(acceptance)


def _rr_results(name: str, tx: Transaction, day: Span) -> Iterator[Row]:
    """Return a day's Replacement Reserve results, as they were last passed on."""
    hours = reporting_service.get_latest_rows(tx, name, [HOURS.name(start) for start in day.every(HOUR)])
    return chain.from_iterable(hours.values())


FPN = _dataset("PN", "Final physical notifications", partial(_at_the_gate, Level.PN))
INTERCONNECTORS = _dataset("PN", "Interconnectors' FPNs", _interconnectors)
QPN = _dataset("QPN", "Quiescent physical notifications", partial(_at_the_gate, Level.QPN))
BOD = _dataset("BOD", "Bid-offer data", _bid_offer_data, interruptions.SUSPENSIONS_SOURCE)
RR_BIDS = _dataset("RR_BIDS", "Replacement Reserve bids", _rr_bids)
RR_RESULTS = tuple(_dataset(name, title, partial(_rr_results, name), name) for name, title in _RR_RESULTS.items())
LIMITS_AT_THE_GATE = tuple(_dataset(name, _TITLES[kind], partial(_at_the_gate, kind)) for kind, name in LIMITS.items())
LIMIT_CHANGES = tuple(_dataset(name, _TITLES[kind], partial(_limit_changes, kind)) for kind, name in LIMITS.items())
DYNAMIC_CHANGES = (
    *(_dataset(kind, _TITLES[kind], partial(_parameter_changes, kind)) for kind in PARAMETERS),
    *(_dataset(kind, _TITLES[kind], partial(_stable_limit_changes, kind)) for kind in STABLE_LIMITS),
)
ACCEPTANCES = _dataset("BOALF", "Acceptances", partial(_acceptances, emergency=False), boalf.ANSWERS_SOURCE)
EMERGENCIES = _dataset("BOALF", "Emergency acceptances", partial(_acceptances, emergency=True), boalf.ANSWERS_SOURCE)
