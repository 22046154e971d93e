"""Each extract's columns, beside the function that yields its rows. Reports use some of them too."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from fractions import Fraction
from functools import lru_cache, partial
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from typing import Any

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.core.files.export import AGREED, COUNT, DATE, FIGURE, FLAG, GIVEN, MILLIONTHS, MONEY, TEXT, TIME, ExportRow
from asdp.core.files.pulls import Part
from asdp.decimals import rounded
from asdp.reporting.datasets import DISBSAD, NONBM
from asdp.reporting.fields import columns_of
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.settlement.rules.amounts import ZERO, round_gbp
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.service import contract_days, measurement
from asdp.stor.settlement.service import metering_files as file_service
from asdp.stor.settlement.service.kept_days import Detail, KeptDay
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, floor_to
from asdp.time.text import iso

Rows = Callable[[Transaction, Selection], Iterator[ExportRow]]
DayRows = Callable[[ContractDay], Iterator[ExportRow]]

SERVICE_TYPE = "Non-BM STOR"
ELEXON_PLACES = 3


@dataclass(frozen=True)
class ExtractTable:
    columns: export.Columns
    rows: Rows

    def list_parts(self, tx: Transaction, selection: Selection) -> Iterator[Part]:
        """Yield the rows by date, and then by contract or, if they have none, by period."""
        for day in selection.dates:
            rows = self.rows(tx, replace(selection, first=day, last=day))
            yield from (Part(day, str(name), own) for name, own in self._divide(rows))

    def _divide(self, rows: Iterator[Any]) -> Iterator[tuple[object, Iterator[ExportRow]]]:
        column = next(
            name for name in ("contract_id", "AssetID", "assetId", "settlementPeriod") if name in self.columns
        )
        name_of = itemgetter(list(self.columns).index(column))
        return groupby(sorted(rows, key=name_of), name_of)


class _ReadingsTable(ExtractTable):
    """A table in order of time, whose parts are five minutes long, since every contract's day is always growing."""

    def _divide(self, rows: Iterator[Any]) -> Iterator[tuple[object, Iterator[ExportRow]]]:
        name_of = lru_cache(maxsize=1)(lambda time: iso(floor_to(5 * MINUTE, time)))
        return groupby(rows, lambda row: name_of(row[1]))


def table(**columns: export.ColumnType) -> Callable[[Rows], ExtractTable]:
    """Return a decorator that makes an `ExtractTable` of these columns and a function that yields rows."""
    return partial(ExtractTable, columns)


@dataclass(frozen=True)
class DayTable(ExtractTable):
    """A table whose rows come from each contract's day alone, so that a kept day can keep its lines of CSV."""

    detail: Detail
    rows_of: DayRows

    def list_parts(self, tx: Transaction, selection: Selection) -> Iterator[Part]:
        for day in contract_days.list_contract_days(tx, selection, self.detail):
            yield Part(day.settlement_date, day.contract_id, self.rows_of(day), _kept_csv(day, self.rows_of))


def _kept_csv(day: ContractDay, rows_of: DayRows) -> str | None:
    name = rows_of.__name__
    return day.get_csv(name) if isinstance(day, KeptDay) and day.has_csv(name) else None


def day_table(detail: Detail, **columns: export.ColumnType) -> Callable[[DayRows], DayTable]:
    """Return a decorator that makes a `DayTable` of these columns and a function that yields one day's rows."""

    def make(rows_of: DayRows) -> DayTable:
        def for_csv(day: ContractDay) -> Iterable[ExportRow | str]:
            return [lines] if (lines := _kept_csv(day, rows_of)) else rows_of(day)

        def rows(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
            days = contract_days.list_contract_days(tx, selection, detail)
            return export.RowsWithCsv(chain.from_iterable(map(rows_of, days)), chain.from_iterable(map(for_csv, days)))

        return DayTable(columns, rows, detail, rows_of)

    return make


def csv_keeper() -> Callable[[ContractDay], None]:
    """Return a function that gives a kept day its lines of the two longest extracts."""
    tables = [(one, one.rows_of.__name__, export.csv_formatter(one.columns)) for one in (volumes, payments)]

    def keep_csv(day: ContractDay) -> None:
        for one, name, format_rows in tables:
            if isinstance(day, KeptDay) and day.detail >= one.detail and not day.has_csv(name):
                day.keep_csv(name, format_rows(list(one.rows_of(day))))

    return keep_csv


# The tables of calculated figures, which can also be read from a run.

_PERIOD = {"contract_id": TEXT, "settlement_date": DATE, "settlement_period": COUNT}
_ENERGY = {"instructed_mwh": FIGURE, "metered_mwh": FIGURE, "delivered_mwh": FIGURE}
_PAYMENT = {"availability_gbp": MONEY, "utilisation_gbp": MONEY, "provisional": FLAG}
_COMPARED = _ENERGY | _PAYMENT
_EARLIER = {f"earlier_{name}": kind for name, kind in _COMPARED.items()}
_FILE_CHECK = {"file_mwh": FIGURE, "rtm_mwh": FIGURE, "disputed": FLAG}
_PERFORMANCE = {
    "dui": TEXT,
    "provider": TEXT,
    "started": TIME,
    "ceased": TIME,
    "mw": AGREED,
    "price": AGREED,
    "tendered": FLAG,
    "outcome": TEXT,
    "start_confirmed_s": FIGURE,
    "stop_confirmed_s": FIGURE,
    "confirmed_in_time": FLAG,
    "baseline_mw": GIVEN,
    "mw_at_response_time": FIGURE,
    "at_power_in_time": FLAG,
    "instructed_mwh": FIGURE,
    "delivered_mwh": FIGURE,
    "delivered_share": FIGURE,
    "delivered_enough": FLAG,
    "mw_at_cease_time": FIGURE,
    "down_in_time": FLAG,
    "provisional": FLAG,
    **_FILE_CHECK,
}
_payment_of = attrgetter(*_PAYMENT)
_performance_of = attrgetter(*_PERFORMANCE)
_file_check_of = attrgetter(*_FILE_CHECK)


@day_table(
    Detail.ALL,
    **_PERIOD,
    **_ENERGY | {"metered_mwh": MILLIONTHS},
    provisional=FLAG,
    metered_min=COUNT,
    start=TIME,
    provider=TEXT,
    **_FILE_CHECK,
)
def volumes(day: ContractDay) -> Iterator[ExportRow]:
    contract_id, settlement_date = day.contract_id, day.settlement_date
    starts = _period_starts(settlement_date)
    metered, minutes = day.volumes
    for group in day.groups:
        own = slice(group.first - 1, group.first - 1 + group.count)
        yield (
            contract_id,
            settlement_date,
            group.numbers,
            group.instructed_mwh,
            metered[own],
            group.delivered_mwh,
            group.provisional,
            minutes[own],
            starts[own],
            group.provider,
            *_file_check_of(group),
        )


@lru_cache(maxsize=4)
def _period_starts(day: date) -> list[datetime]:
    return [period.start for period in SettlementDay(day).periods]


@day_table(
    Detail.PAYMENTS,
    **_PERIOD,
    **_PAYMENT,
    provider=TEXT,
    awarded_mw=AGREED,
    availability_price=AGREED,
    awarded_min=FIGURE,
    paid_min=FIGURE,
    no_heartbeat_min=FIGURE,
    unpaid_because=TEXT,
    delivered_mwh=FIGURE,
    utilisation_price=AGREED,
    duis=TEXT,
    **_FILE_CHECK,
    assumed=FLAG,
)
def payments(day: ContractDay) -> Iterator[ExportRow]:
    for group in day.groups:
        awarded: ExportRow = (None, None, ZERO, ZERO, ZERO, None)
        if paid := group.availability:
            minutes = (paid.awarded_min, paid.paid_min, paid.no_heartbeat_min)
            awarded = (paid.awarded_mw, paid.price, *minutes, ";".join(paid.unpaid_because) or None)
        used: ExportRow = (None, None)
        if group.shares:
            prices = {share.price for share in group.shares}
            used = (prices.pop() if len(prices) == 1 else None, ";".join(share.dui for share in group.shares))
        key = (day.contract_id, day.settlement_date, group.numbers)
        checks = (*_file_check_of(group), paid.assumed if paid else None)
        yield *key, *_payment_of(group), group.provider, *awarded, group.delivered_mwh, *used, *checks


@day_table(Detail.PAYMENTS, contract_id=TEXT, **_PERFORMANCE)
def performance(day: ContractDay) -> Iterator[ExportRow]:
    return ((day.contract_id, *_performance_of(result)) for result in day.performances)


@table(**_PERIOD, provider=TEXT, earlier_run=COUNT, difference_gbp=MONEY, why=TEXT, **_COMPARED, **_EARLIER)
def changes(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    figures = attrgetter(*_COMPARED)
    for contract_day, earlier, change in contract_days.list_changes(tx, selection):
        key = (contract_day.contract_id, contract_day.settlement_date, change.after.number, change.after.provider)
        before = figures(change.before) if change.before else [None] * len(_COMPARED)
        yield *key, earlier, change.gbp, change.why, *figures(change.after), *before


# The tables of what was instructed, under NESO's and Elexon's column names (rulings 42, 43 and 47).


def date_and_period(period: Span) -> ExportRow:
    """Return a period's settlement date and number."""
    day = SettlementDay.containing(period.start)
    return day.date, day.period_number(period.start)


@table(
    EntryID=COUNT,
    ServiceType=TEXT,
    InstructionStartDateTime=TIME,
    MW=AGREED,
    IndicativePrice=AGREED,
    InstructionCeaseDateTime=TIME,
    DispatchDateTimeStamp=TIME,
    CeaseDateTimeStamp=TIME,
    PartyID=TEXT,
    AssetID=TEXT,
    Tendered=TEXT,
    DUI=TEXT,
)
def instructions(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for day in selection.days(tx):
        for instructed in _selected_dispatches(tx, selection, day):
            dispatch = instructed.dispatch
            if dispatch.start_accepted and dispatch.started >= day.start:
                profile = (instructed.power.rises, dispatch.mw, dispatch.price, instructed.power.at_zero)
                party = (dispatch.provider, dispatch.contract_id, "Tendered" if instructed.tendered else "Non-tendered")
                stamps = (dispatch.started, dispatch.ceased)
                yield instructed.entry_id, SERVICE_TYPE, *profile, *stamps, *party, dispatch.dui


@table(**columns_of(NONBM.row))
def nonbm(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    """Yield the instructed energy of all the selected contracts, by period (Elexon's NONBM)."""
    for day in selection.days(tx):
        dispatches = _selected_dispatches(tx, selection, day)
        yield from (nonbm_row(period, dispatches) for period in day.periods if period.start <= tx.now)


def nonbm_row(period: Span, dispatches: Iterable[InstructedDispatch]) -> ExportRow:
    total = sum((dispatch.mwh(period) for dispatch in dispatches if dispatch.minutes.overlaps(period)), Fraction(0))
    return *date_and_period(period), period.start, rounded(total)


@table(**columns_of(DISBSAD.row))
def disbsad(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    """Yield each dispatch's volume and cost, by period (Elexon's DISBSAD)."""
    for day in selection.days(tx):
        dispatches = measurement.list_instructed(tx, day.span)
        for period in day.periods:
            if period.start <= tx.now:
                yield from disbsad_rows(period, dispatches, _dispatch_filter(selection))


def disbsad_rows(
    period: Span,
    dispatches: Sequence[InstructedDispatch],
    wanted: Callable[[InstructedDispatch], bool] = lambda _: True,
) -> Iterator[ExportRow]:
    """Yield one period's actions. They are numbered before any is filtered out, so that a filter changes no `id`."""
    volumes = (
        (instructed, rounded(instructed.mwh(period), ELEXON_PLACES))
        for instructed in dispatches
        if instructed.minutes.overlaps(period)
    )
    for number, (instructed, volume) in enumerate((pair for pair in volumes if pair[1]), 1):
        if wanted(instructed):
            dispatch = instructed.dispatch
            cost = round_gbp(Fraction(volume) * Fraction(dispatch.price))
            party = (dispatch.provider, dispatch.contract_id, instructed.tendered, SERVICE_TYPE)
            yield *date_and_period(period), number, cost, volume, False, True, *party


def _selected_dispatches(tx: Transaction, selection: Selection, day: SettlementDay) -> list[InstructedDispatch]:
    return list(filter(_dispatch_filter(selection), measurement.list_instructed(tx, day.span, selection.contract)))


def _dispatch_filter(selection: Selection) -> Callable[[InstructedDispatch], bool]:
    return lambda instructed: selection.includes(instructed.dispatch.contract_id, instructed.dispatch.provider)


# The tables of what providers sent, and of their awards.

_DECLARED = {"window_start": TIME, "window_end": TIME, "mw": AGREED, "price": AGREED, "received": TIME}
_AWARDED = {"mw": AGREED, "availability_price": AGREED, "version": COUNT, "received": TIME}


@table(contract_id=TEXT, **_DECLARED, emergency=FLAG, withdrawn_from=TIME, assumed=FLAG)
def declarations(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    _, wanted = _contract_filter(tx, selection)
    calendar = calendar_repository.get_calendar(tx)
    declared = attrgetter(*_DECLARED)
    for contract_id, declaration in availability_repository.list_declarations(tx, selection.span, selection.contract):
        if wanted(contract_id, declaration.window_start):
            emergency = declaration.withdrawn_from is not None
            assumed = calendar.assumed(OperationalDay.containing(declaration.window_start))
            yield contract_id, *declared(declaration), emergency, declaration.withdrawn_from, assumed


@partial(_ReadingsTable, {"contract_id": TEXT, "time": TIME, "mw": GIVEN, "received": TIME})
def rtm(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    """Yield the real-time metering readings."""
    only, wanted = _contract_filter(tx, selection)
    for reading in metering_repository.list_readings(tx, selection.span, only):
        if wanted(reading.contract_id, reading.time):
            yield reading.contract_id, reading.time, reading.mw, reading.received


@table(contract_id=TEXT, time=TIME, mw=GIVEN, received=TIME, replaced_by_mw=GIVEN, replaced_at=TIME)
def rtm_replaced(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    """Yield the real-time readings that a later one replaced."""
    only, wanted = _contract_filter(tx, selection)
    for reading, new_mw, replaced_at in metering_repository.list_replaced_readings(tx, selection.span, only):
        if wanted(reading.contract_id, reading.time):
            yield reading.contract_id, reading.time, reading.mw, reading.received, new_mw, replaced_at


@table(contract_id=TEXT, time=TIME, mw=GIVEN, available_headroom=GIVEN, version=COUNT)
def settlement_metering(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    """Yield the minutes of the latest metering files, or of the versions that the selected run used."""
    only, wanted = _contract_filter(tx, selection)
    span = selection.span
    for day in OperationalDay.touching(span):
        stamps = [(index, time) for index, time in enumerate(day.span.every(MINUTE)) if time in span]
        frozen = contract_days.file_versions_in_run(tx, selection, day) if selection.run is not None else None
        for file in metering_repository.list_files(tx, day, only, every_version=frozen is not None):
            if frozen is not None and frozen.get(file.contract_id) != file.version:
                continue
            for hour in batched((stamp for stamp in stamps if wanted(file.contract_id, stamp[1])), 60):
                mw = [file.mw[index] for index, _ in hour]
                headroom = [file.headroom[index] if file.headroom else None for index, _ in hour]
                yield file.contract_id, [time for _, time in hour], mw, headroom, file.version


@table(contract_id=TEXT, operational_day=DATE, **_AWARDED, assumed=FLAG)
def awards(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    only, wanted = _contract_filter(tx, selection)
    calendar = calendar_repository.get_calendar(tx)
    for day in OperationalDay(selection.first).through(OperationalDay(selection.last)):
        for (contract_id, _), award in sorted(award_repository.current_awards(tx, day, day, only).items()):
            if wanted(contract_id, day.start):
                yield contract_id, day.date, *attrgetter(*_AWARDED)(award), calendar.assumed(day)


@table(
    contract_id=TEXT,
    provider=TEXT,
    operational_day=DATE,
    status=TEXT,
    due=TIME,
    first_received=TIME,
    last_received=TIME,
    versions=COUNT,
    disputed=FLAG,
    accepted_by=TEXT,
)
def metering_files(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for file in file_service.list_expected_files(tx, selection):
        key = (file.contract_id, file.provider, file.operational_day)
        received = (file.first_received, file.last_received, file.versions)
        clerk = file.dispute.accepted_by if file.dispute and not selection.hide_staff else None
        yield *key, file.status, file.due, *received, file.disputed, clerk


def _contract_filter(tx: Transaction, selection: Selection) -> tuple[list[str] | None, Callable[[str, datetime], bool]]:
    """Return the contracts to read (None for all), and a test of whether the provider held one at a time."""
    histories = selection.contracts(tx)
    provider = selection.provider
    if provider is None:
        return None if selection.contract is None else list(histories), lambda *_: True
    return list(histories), lambda key, moment: key in histories and histories[key].at(moment).provider == provider
