"""Read the inputs that were supplied through `/bm/inputs`, from the reports in which they are passed on.

An input counts as soon as it has been taken, even while its report is queued or an outage holds it back.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec
from sqlalchemy import and_, func, or_, select, union_all

from asdp.bm.settlement.rules.inputs import MarketIndex
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.db.queries import select_by_keys
from asdp.core.db.table_versions import Versions
from asdp.reporting import reading
from asdp.reporting.repository.pending_reports import events_table, held_table
from asdp.reporting.repository.publications import table as publications
from asdp.time.cycles import DAYS, PERIODS
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD
from asdp.time.span import HOUR, Span

_LONGEST_FORECAST = 50 * HOUR
"""A loss of load probability is worked out for this operational day and the next."""
_RECIPIENTS = {"MID": "SAA", "TLM": "SAA", "METERED_VOLUMES": "SAA", "QAS": "SAA", "LOLPDRM": "BMRA"}
_columns = publications.c
_select_versions = (
    select(_columns.subject, _columns.dataset, func.max(_columns.version))
    .where(or_(*(and_(_columns.dataset == name, _columns.recipient == to) for name, to in _RECIPIENTS.items())))
    .group_by(_columns.subject, _columns.dataset)
)
_select_latest = select(
    *(select(func.max(_columns.id)).where(_columns.dataset == name).scalar_subquery() for name in _RECIPIENTS)
)
_WAITING = (held_table, events_table)
"""The tables of reports that have yet to be published. Those in the second are the newer."""
_select_waiting = union_all(*(select(table.c.id).where(table.c.dataset.in_(_RECIPIENTS)) for table in _WAITING))
_parse = msgspec.json.Decoder(float_hook=Decimal).decode
_period_name, _day_name = (lru_cache(maxsize=4096)(cycle.name) for cycle in (PERIODS, DAYS))

_Report = tuple[str, str]
"""A dataset and a subject."""
_Figures = defaultdict[str, dict[str, Decimal]]
"""By the name of the period, and then by unit."""


def narrow_versions(tx: Transaction, versions: Versions) -> Versions:
    """Return the tables' versions. Those of the tables of reports change only with a report of these inputs."""
    waiting = dict.fromkeys((table.name for table in _WAITING), frozenset(tx.scalars(_select_waiting)))
    return {**versions, **waiting, publications.name: _latest_ids(tx)}


def _latest_ids(tx: Transaction) -> frozenset[int]:
    return frozenset(filter(None, tx.execute(_select_latest).one()))


def _list_subjects(span: Span) -> set[str]:
    """Return the subjects of the reports that could bear on a span's periods."""
    names = map(_period_name, Span(span.start - _LONGEST_FORECAST, span.end).every(SETTLEMENT_PERIOD))
    return {*names, *map(_day_name, span.every(SETTLEMENT_PERIOD))}


def _read_versions(tx: Transaction, span: Span) -> dict[_Report, int]:
    """Return the latest published version of each report that could bear on a span's periods."""
    rows = select_by_keys(tx, _select_versions, _columns.subject, among=_list_subjects(span)) if _latest_ids(tx) else ()
    return {(dataset, subject): version for subject, dataset, version in rows}


def _read_waiting(tx: Transaction, span: Span) -> dict[_Report, str]:
    """Return the latest rows of each report that could bear on a span's periods, and has yet to be published."""
    found: dict[_Report, str] = {}
    for table in _WAITING if tx.scalar(_select_waiting) is not None else ():
        query = select(*table.c["dataset", "subject", "rows"]).where(table.c.dataset.in_(_RECIPIENTS))
        rows = tx.execute(query.where(table.c.subject.in_(_list_subjects(span))).order_by(table.c.id))
        found |= {(dataset, subject): text for dataset, subject, text in rows}
    return found


class Supplied:
    """The supplied inputs of a span's periods. A report is read only if a period asks for it."""

    def __init__(self, tx: Transaction, span: Span) -> None:
        self._tx = tx
        self._span = span
        self._waiting = _read_waiting(tx, span)
        self._versions = _read_versions(tx, span) | {report: sha256_hex(text) for report, text in self._waiting.items()}
        self._has_forecasts = any(dataset == "LOLPDRM" for dataset, _ in self._versions)
        self._last_read: dict[str, tuple[str, _Figures]] = {}
        """For each dataset, the subject and the figures of one report. A whole market's reports are large."""

    def summarise(self) -> dict[datetime, object]:
        """Return the version of every report that could bear on each period, for the periods that have any."""
        summaries: dict[datetime, object] = {}
        for start in self._span.every(SETTLEMENT_PERIOD) if self._versions else ():
            reports = [(dataset, _period_name(start)) for dataset in ("MID", "TLM", "METERED_VOLUMES")]
            reports += [("QAS", _day_name(start)), *self._forecasts(start)]
            if found := [(report, self._versions[report]) for report in reports if report in self._versions]:
                summaries[start] = found
        return summaries

    def market_index(self, start: datetime) -> list[MarketIndex]:
        rows = _parse(self._read(("MID", _period_name(start))))
        return [MarketIndex(Decimal(row["price"]), Decimal(row["volume"])) for row in rows]

    def loss_of_load_probability(self, start: datetime) -> Decimal | None:
        """Return the figure from the latest calculation that covers a period (T3.13.2)."""
        rows = (row for report in self._forecasts(start) for row in _parse(self._read(report)))
        name = _period_name(start)
        return next((Decimal(row["lossOfLoadProbability"]) for row in rows if _period_of(row) == name), None)

    def loss_multipliers(self, start: datetime, units: Collection[str]) -> dict[str, Decimal]:
        return self._by_unit(("TLM", _period_name(start)), start, "transmissionLossMultiplier", units)

    def metered_mwh(self, start: datetime, units: Collection[str]) -> dict[str, Decimal]:
        return self._by_unit(("METERED_VOLUMES", _period_name(start)), start, "quantity", units)

    def balancing_services_mwh(self, start: datetime, units: Collection[str]) -> dict[str, Decimal]:
        return self._by_unit(("QAS", _day_name(start)), start, "bmUnitApplicableBalancingServicesVolume", units)

    def _forecasts(self, start: datetime) -> list[_Report]:
        """Return the calculations of loss of load that could cover a period, the latest first."""
        if not self._has_forecasts:
            return []
        made = Span(start - _LONGEST_FORECAST, start - GATE_CLOSURE + SETTLEMENT_PERIOD).every(SETTLEMENT_PERIOD)
        return [report for moment in made if (report := ("LOLPDRM", _period_name(moment))) in self._versions][::-1]

    def _by_unit(self, report: _Report, start: datetime, field: str, units: Collection[str]) -> dict[str, Decimal]:
        dataset, subject = report
        if not units or report not in self._versions:
            return {}
        if dataset not in self._last_read or self._last_read[dataset][0] != subject:
            figures: _Figures = defaultdict(dict)
            for row in self._read_in_pieces(report):
                figures[_period_of(row)][row["nationalGridBmUnit"]] = Decimal(row[field])
            self._last_read[dataset] = subject, figures
        of_period = self._last_read[dataset][1][_period_name(start)]
        return {unit: figure for unit, figure in of_period.items() if unit in units}

    def _read_in_pieces(self, report: _Report) -> Iterator[dict[str, Any]]:
        for piece in reading.divide_rows(self._read(report)[1:-1]):
            self._tx.checkpoint()
            yield from _parse(f"[{piece}]")

    def _read(self, report: _Report) -> str:
        """Return a report's rows, as a JSON array."""
        if report in self._waiting or report not in self._versions:
            return self._waiting.get(report, "[]")
        dataset, subject = report
        query = select(_columns.rows).filter_by(dataset=dataset, subject=subject, recipient=_RECIPIENTS[dataset])
        return str(self._tx.scalar(query.filter_by(version=self._versions[report])))


def _period_of(row: dict[str, Any]) -> str:
    return f"{row['settlementDate']}/{row['settlementPeriod']}"
