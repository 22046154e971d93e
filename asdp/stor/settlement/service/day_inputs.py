"""Gather what each contract's settlement day is calculated from.

Contracts and days are read in batches, so that memory grows with neither.
"""

from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import date
from functools import partial

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.metering import MinuteMeans
from asdp.stor.settlement.rules.payment_settings import settings_on
from asdp.stor.settlement.rules.performance import MeasuredDispatch, find_failure
from asdp.stor.settlement.rules.periods import SettlementInputs
from asdp.stor.settlement.service import measurement
from asdp.stor.settlement.service.measurement import ContractMeter
from asdp.stor.settlement.service.records import ContractRecords, PlatformRecords, Records, read_records, span_of
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, enclosing_span, floor_to, merge_spans

MAX_CONTRACTS = 500
MAX_CONTRACT_DAYS = 3200
"""The most contracts, and contracts × days, whose records are held at once."""

Histories = Mapping[str, ContractHistory]


def load_inputs(
    tx: Transaction, days: Sequence[SettlementDay], histories: Histories, only: Set[tuple[date, str]] | None = None
) -> Iterator[SettlementInputs]:
    """Yield, in order of date and contract, the inputs for each day on which a contract has a term or a dispatch.

    With `only`, days that are not among those dates and contracts are left out.
    """
    if only is not None:
        wanted = {contract_id for _, contract_id in only}
        histories = {key: history for key, history in histories.items() if key in wanted}
    together = MAX_CONTRACT_DAYS // len(histories) if 0 < len(histories) <= MAX_CONTRACTS else 1
    for some_days in batched(days, together):
        for batch in contract_batches(histories, some_days):
            by_day = {day: [key for key in batch if only is None or (day.date, key) in only] for day in some_days}
            if by_day := {day: keys for day, keys in by_day.items() if keys}:
                needed = {key: batch[key] for keys in by_day.values() for key in keys}
                yield from _inputs_from_records(tx, by_day, read_records(tx, span_of(list(by_day)), needed))


def contract_batches(histories: Histories, days: Sequence[SettlementDay]) -> Iterator[Histories]:
    """Divide contracts into batches whose records for all these days can be held at once."""
    if days:
        yield from map(dict, batched(histories.items(), min(MAX_CONTRACT_DAYS // len(days), MAX_CONTRACTS)))


def _inputs_from_records(
    tx: Transaction, by_day: Mapping[SettlementDay, Sequence[str]], records: Records
) -> Iterator[SettlementInputs]:
    opened = {meter.records.contract_id: meter for meter in measurement.open_meters(tx, records)}
    for day, contract_ids in by_day.items():
        common = _CommonInputs(tx, day, records.platform)
        meters = [opened[key] for key in contract_ids]
        dispatches = [meter.during(common.reach) for meter in meters]
        measurement.measure(tx, [(meter, one) for meter, own in zip(meters, dispatches, strict=True) for one in own])
        for meter, own in zip(meters, dispatches, strict=True):
            meter.measured = {stored.id: meter.measured[stored.id] for stored in own}  # Only these can reach tomorrow.
            tx.checkpoint()
            if inputs := common.inputs_of(meter, list(meter.measured.values())):
                yield inputs


class _CommonInputs:
    """What all contracts share on one settlement day."""

    def __init__(self, tx: Transaction, day: SettlementDay, platform: PlatformRecords) -> None:
        self._tx = tx
        self._day = day
        self._span = span = day.span
        self._platform = platform
        self._until = floor_to(MINUTE, tx.now)
        self._settings = settings_on(day.date, platform.setting_changes)
        self._dates = [touching.date for touching in OperationalDay.touching(span)]
        firm = platform.calendar.firm_windows(span)
        self._firm_spans = [window.span for window in firm]
        self._windows = [
            (window, OperationalDay.containing(window.start).date) for window in firm if window.span.overlaps(span)
        ]
        self._award_dates = sorted({day.date, *(awarded for _, awarded in self._windows)})
        self.reach = enclosing_span([span, *(window.span for window, _ in self._windows)])
        """The day and its firm windows, since a START across midnight can lose a whole window."""

    def inputs_of(self, meter: ContractMeter, measured: Sequence[MeasuredDispatch]) -> SettlementInputs | None:
        """Return a contract's inputs, or None if it has neither a term nor a dispatch on this day."""
        span, own = self._span, meter.records
        dispatches = [dispatch for dispatch in measured if dispatch.instructed.touches(span)]
        if not dispatches and not any(version.term.overlaps(span) for version in own.history.versions):
            return None
        gaps = self._touching(own.heartbeat_gaps)
        reach = enclosing_span([self.reach, *[dispatch.reach for dispatch in measured]])
        return SettlementInputs(
            contract_id=own.contract_id,
            day=self._day,
            span=span,
            until=self._until,
            settings=self._settings,
            history=own.history,
            filed=meter.filed,
            file_versions={day: own.files[day].number for day in self._dates if day in own.files},
            read_means=partial(self._read_means, own.contract_id),
            dispatches=dispatches,
            calendar=self._platform.calendar,
            firm_windows=self._firm_spans,
            awards=[own.awards[day] for day in self._award_dates if day in own.awards],
            windows=[self._awarded(window, day, own, measured) for window, day in self._windows if day in own.awards],
            locks=self._touching(own.locks),
            heartbeat_gaps=merge_spans([*gaps, own.open_gap] if own.open_gap else gaps),
            reach=reach,
            awaits_a_deadline=any(map(reach.overlaps, meter.with_deadlines)),
        )

    def _touching(self, spans: Sequence[Span]) -> list[Span]:
        return [span for span in spans if span.end > self._span.start and span.start < self._span.end]

    def _read_means(self, contract_id: str, span: Span) -> MinuteMeans:
        (means,) = measurement.read_real_time_means(self._tx, span, [contract_id])
        return means

    def _awarded(
        self, window: Window, day: date, own: ContractRecords, measured: Sequence[MeasuredDispatch]
    ) -> AwardedWindow:
        declarations = own.declarations.get(window.start, ())
        failures = []
        undecided = self._tx.now < window.end
        for dispatch in measured:
            if window.start <= dispatch.started < window.end:
                withdrawn = any(declaration.withdrawn_from for declaration in declarations)
                settings = self._settings
                if dispatch.started not in self._span:
                    settings = settings_on(
                        SettlementDay.containing(dispatch.started).date, self._platform.setting_changes
                    )
                if failure := find_failure(dispatch, window.span, settings, withdrawn=withdrawn):
                    failures.append(failure)
                undecided = undecided or dispatch.provisional
        return AwardedWindow.from_declarations(
            window, own.awards[day], declarations, failures=failures, undecided=undecided
        )
