"""Read the inputs that were supplied through `/bm/inputs`, from the reports in which they were passed on."""

from collections.abc import Collection, Iterable
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any

import msgspec
from sqlalchemy import and_, func, or_, select

from asdp.bm.settlement.rules.inputs import MarketIndex
from asdp.core.db.database import Transaction
from asdp.core.db.queries import select_by_keys
from asdp.core.db.table_versions import Versions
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
_parse = msgspec.json.Decoder(float_hook=Decimal).decode
_period_name, _day_name = (lru_cache(maxsize=4096)(cycle.name) for cycle in (PERIODS, DAYS))

_Report = tuple[str, str]
"""A dataset and a subject."""


def narrow_versions(tx: Transaction, versions: Versions) -> Versions:
    """Return the tables' versions, with one for the reports that only a report of these inputs changes."""
    return {**versions, publications.name: _latest_ids(tx)}


def _latest_ids(tx: Transaction) -> frozenset[int]:
    return frozenset(filter(None, tx.execute(_select_latest).one()))


def _read_versions(tx: Transaction, span: Span) -> dict[_Report, int]:
    """Return the latest version of each report that could bear on a span's periods."""
    names = map(_period_name, Span(span.start - _LONGEST_FORECAST, span.end).every(SETTLEMENT_PERIOD))
    subjects = {*names, *map(_day_name, span.every(SETTLEMENT_PERIOD))}
    rows = select_by_keys(tx, _select_versions, _columns.subject, among=subjects)
    return {(dataset, subject): version for subject, dataset, version in rows}


class Supplied:
    """The supplied inputs of a span's periods. A report is read only if a period asks for it."""

    def __init__(self, tx: Transaction, span: Span) -> None:
        self._tx = tx
        self._span = span
        self._versions = _read_versions(tx, span) if _latest_ids(tx) else {}
        self._has_forecasts = any(dataset == "LOLPDRM" for dataset, _ in self._versions)
        self._read: dict[_Report, list[dict[str, Any]]] = {}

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
        rows = self._rows(("MID", _period_name(start)))
        return [MarketIndex(Decimal(row["price"]), Decimal(row["volume"])) for row in rows]

    def loss_of_load_probability(self, start: datetime) -> Decimal | None:
        """Return the figure from the latest calculation that covers a period (T3.13.2)."""
        rows = (row for report in self._forecasts(start) for row in self._of_period(report, start))
        return next((Decimal(row["lossOfLoadProbability"]) for row in rows), None)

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
        return [("LOLPDRM", _period_name(moment)) for moment in made][::-1]

    def _by_unit(self, report: _Report, start: datetime, field: str, units: Collection[str]) -> dict[str, Decimal]:
        rows = self._of_period(report, start) if units else ()
        return {row["nationalGridBmUnit"]: Decimal(row[field]) for row in rows if row["nationalGridBmUnit"] in units}

    def _of_period(self, report: _Report, start: datetime) -> Iterable[dict[str, Any]]:
        name = _period_name(start)
        return (row for row in self._rows(report) if f"{row['settlementDate']}/{row['settlementPeriod']}" == name)

    def _rows(self, report: _Report) -> list[dict[str, Any]]:
        if report in self._versions and report not in self._read:
            dataset, subject = report
            query = select(_columns.rows).filter_by(dataset=dataset, subject=subject, recipient=_RECIPIENTS[dataset])
            self._read[report] = _parse(self._tx.scalar(query.filter_by(version=self._versions[report])))
        return self._read.get(report, [])
