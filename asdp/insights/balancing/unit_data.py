"""The routes for BM units' notifications, limits, bid-offer pairs and acceptances."""

from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from itertools import chain, islice
from typing import Any

from asdp.bm.rules import gates
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.insights.shapes import Shape, shape_of
from asdp.reporting import reading
from asdp.reporting.datasets import BOALF, BOD, AcceptanceLevel
from asdp.reporting.reading import Batch, Units
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, Span, just_after

_PHYSICAL = ("PN", "QPN", "MILS", "MELS")
_LATEST_ACCEPTANCES = 100
_LONGEST_ACCEPTANCE = GATE_CLOSURE + SETTLEMENT_PERIOD
"""An acceptance ends within the periods whose gates have closed."""


def _physical_of_unit(call: Call) -> Reply:
    return _physical(call, call.choices("dataset", *_PHYSICAL), call.span(), call.one_unit())


def _physical_in_period(call: Call) -> Reply:
    return _physical(call, [call.choice("dataset", *_PHYSICAL)], call.period(), call.units())


def _physical(call: Call, names: list[str], span: Span, units: Units) -> Reply:
    """Reply with the rows that hold at any time in a span."""
    shapes = [shape_of(name, "notification_time", "notification_sequence") for name in names]
    from_period = Span(gates.period_containing(span.start).start, span.end)

    def read(shape: Shape) -> Iterator[Any]:
        batches = reading.read(call.database, shape.dataset, from_period, units)
        return shape.rows(call, batches if span == from_period else reading.keep_rows(batches, _ends_after(span)))

    return Reply(shapes[0].row, chain.from_iterable(map(read, shapes)), names)


def _pairs_of_unit(call: Call) -> Reply:
    span = call.span()
    if not call.has("settlementPeriodFrom"):  # Insights also gives the pairs that end at the very time asked for.
        span = Span(span.start - timedelta.resolution, span.end)
    return _pairs(call, span, call.one_unit())


def _pairs_in_period(call: Call) -> Reply:
    return _pairs(call, call.period(), call.units())


def _pairs(call: Call, span: Span, units: Units) -> Reply:
    """Reply with the pairs that have any volume in a span."""
    batches = reading.read(call.database, BOD, Span(gates.period_containing(span.start).start, span.end), units)
    shape = shape_of(BOD.name, "dataset")
    wanted = reading.keep_rows(batches, lambda row: (row.level_from or row.level_to) and row.time_to > span.start)
    return Reply(shape.row, shape.rows(call, wanted), [BOD.name])


def _read_acceptances_during(call: Call, span: Span, units: Units = None) -> Iterator[Batch[AcceptanceLevel]]:
    """Return the rows of acceptances that hold at any time in a span."""
    batches = reading.read(call.database, BOALF, Span(span.start - _LONGEST_ACCEPTANCE, span.end), units)
    return reading.keep_rows(batches, _ends_after(span))


def _acceptances_of_unit(call: Call) -> Reply:
    return _acceptances(call, reading.read(call.database, BOALF, call.span(), call.one_unit()))


def _acceptances_in_period(call: Call) -> Reply:
    return _acceptances(call, _read_acceptances_during(call, call.period(), call.units()))


def _latest_acceptances(call: Call) -> Reply:
    """Reply with every row of the acceptances that were published last. Each has a report of its own."""
    batches = reading.read_published(call.database, BOALF, Span(LONG_AGO, just_after(call.now)), newest_first=True)
    return _acceptances(call, islice(batches, _LATEST_ACCEPTANCES))


def _acceptances_by_number(call: Call) -> Reply:
    """Each unit's acceptances are numbered separately, so several may have the number."""
    number = call.integer("acceptanceNumber")
    subjects = [f"{name}/{number}" for name in call.unit_ids]
    return _acceptances(call, reading.read_subjects(call.database, BOALF, subjects))


def _acceptances(call: Call, batches: Iterable[Batch[AcceptanceLevel]]) -> Reply:
    shape = shape_of(BOALF.name, "dataset", "amendment_flag")
    return Reply(shape.row, shape.rows(call, batches), [BOALF.name])


def _ends_after(span: Span) -> Callable[[Any], bool]:
    return lambda row: row.time_to > span.start


ROUTES = (
    Route("/balancing/physical", _physical_of_unit),
    Route("/balancing/physical/all", _physical_in_period),
    Route("/balancing/bid-offer", _pairs_of_unit),
    Route("/balancing/bid-offer/all", _pairs_in_period),
    Route("/balancing/acceptances", _acceptances_of_unit),
    Route("/balancing/acceptances/all", _acceptances_in_period),
    Route("/balancing/acceptances/all/latest", _latest_acceptances),
    Route("/balancing/acceptances/{acceptanceNumber}", _acceptances_by_number),
)
