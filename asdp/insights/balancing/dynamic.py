"""The routes for dynamic parameters and ramp rates: those in force at a time, and the changes that follow."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import chain
from typing import Any

from asdp.bm.rules.data import Level, Origin
from asdp.bm.submissions.report_rows import STABLE_LIMITS
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.insights.shapes import Shape, from_field, list_shapes
from asdp.reporting import reading
from asdp.reporting.datasets import DYNAMIC
from asdp.reporting.reading import Batch, Units
from asdp.time.span import Span, just_after

_VALUES = {
    **dict.fromkeys(("SEL", "SIL"), "level"),
    **dict.fromkeys(("MZT", "MNZT"), "period_min"),
    "MDV": "volume_max",
    "MDP": "period_max",
    **dict.fromkeys(("NTB", "NTO", "NDZ"), "notice"),
}
"""The field of each dataset that these routes call `value`."""
_RATES = ("RDRE", "RURE", "RDRI", "RURI")
_Origins = dict[str, dict[str, Origin]]
"""By dataset, and then by unit."""


@cache
def _shape(name: str) -> Shape:
    shape = list_shapes()[name]
    return shape.without(_VALUES[name]).having(value=from_field(int, _VALUES[name])) if name in _VALUES else shape


def _of_unit(choices: Sequence[str], call: Call) -> Reply:
    by_period = call.has("snapshotAtSettlementPeriod")
    start = call.period("snapshotAt", "snapshotAtSettlementPeriod").start if by_period else call.time("snapshotAt")
    span = Span(start, just_after(start))
    if call.has("until", "untilSettlementPeriod"):
        span = call.span("snapshotAt", "until", "snapshotAtSettlementPeriod", "untilSettlementPeriod")
    return _reply(call, call.choices("dataset", *choices), span, call.one_unit())


def _in_period(choices: Sequence[str], call: Call) -> Reply:
    return _reply(call, call.choices("dataset", *choices), call.period(), call.units())


def _reply(call: Call, names: list[str], span: Span, units: Units) -> Reply:
    """Reply with what was in force at a span's start, and with the changes in the rest of it."""

    @cache  # One look-up serves all of the parameters.
    def find_origins(limit: Level | None, as_of: datetime, only: Units) -> _Origins:
        return call.database.query(_find_origins, span.start, limit, as_of, only)

    def read(name: str) -> Iterator[Any]:
        changes = reading.read(call.database, DYNAMIC[name], Span(just_after(span.start), span.end), units)
        return _shape(name).rows(call, chain(_read_in_force(call, name, span.start, units, find_origins), changes))

    return Reply(_shape(names[0]).row, chain.from_iterable(map(read, names)), names)


def _read_in_force(
    call: Call, name: str, moment: datetime, units: Units, find_origins: Callable[..., _Origins]
) -> Iterator[Batch[Any]]:
    """Yield the published row that was in force for each unit.

    It may be years old, so the units' own data says which submissions' reports to read. If a submission has yet to be
    published, the one before it is tried.
    """
    limit, as_of = (Level(name), call.now) if name in STABLE_LIMITS else (None, moment)
    while origins := find_origins(limit, as_of, units and frozenset(units)).get(name):
        subjects = {f"submission/{origin.submission_id}" for origin in origins.values()}
        is_in_force = partial(_is_in_force, origins, moment)
        published = reading.read_subjects(call.database, DYNAMIC[name], subjects)
        batches: list[Batch[Any]] = list(reading.keep_rows(published, is_in_force))
        yield from batches
        units = origins.keys() - {row.national_grid_bm_unit for batch in batches for row in batch.rows}
        if not units:
            return
        as_of = max(origins[unit].notified for unit in units) - timedelta.resolution


def _is_in_force(origins: dict[str, Origin], moment: datetime, row: Any) -> bool:
    origin, end = origins.get(row.national_grid_bm_unit), getattr(row, "time_to", None)
    is_its_submission = origin is not None and origin.submission_id == row.notification_sequence
    return is_its_submission and row.time <= moment and (end is None or moment < end)


def _find_origins(tx: Transaction, moment: datetime, limit: Level | None, as_of: datetime, units: Units) -> _Origins:
    """Return where one stable limit, or else every parameter, came from. Only what was notified by `as_of` counts."""
    origins: _Origins = defaultdict(dict)
    if limit:
        instant = Span(moment, just_after(moment))
        profiles = unit_data.prevailing_levels(tx, limit, instant, only=units, as_of=as_of, keep=False)
        origins[limit] = {unit: it.origin for unit, segments in profiles.items() for it in segments if it.origin}
    else:
        for unit, parameters in unit_data.prevailing_dynamics(tx, only=units, as_of=as_of).items():
            for kind, declared in parameters.items():
                origins[kind][unit] = declared.origin
    return origins


ROUTES = (
    Route("/balancing/dynamic", partial(_of_unit, tuple(_VALUES))),
    Route("/balancing/dynamic/all", partial(_in_period, tuple(_VALUES))),
    Route("/balancing/dynamic/rates", partial(_of_unit, _RATES)),
    Route("/balancing/dynamic/rates/all", partial(_in_period, _RATES)),
)
