"""A table that can be extracted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import partial
from operator import attrgetter

from asdp.core.db.database import Transaction
from asdp.core.files.export import (
    AGREED,
    COUNT,
    DATE,
    FIGURE,
    FLAG,
    GIVEN,
    MONEY,
    TEXT,
    TIME,
    Columns,
    ColumnType,
    ExportRow,
)
from asdp.decimals import rounded
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.settlement.rules.amounts import ZERO, pennies
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.service import contract_days, measurement
from asdp.stor.settlement.service import metering_files as stor_metering_files
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span

Rows = Callable[[Transaction, Selection], Iterator[ExportRow]]


@dataclass(frozen=True)
class ExtractTable:
    columns: Columns
    rows: Rows


def table(**columns: ColumnType) -> Callable[[Rows], ExtractTable]:
    return partial(ExtractTable, columns)


_PERIOD = {"contract_id": TEXT, "settlement_date": DATE, "settlement_period": COUNT}
_CHECKED = {"file_mwh": FIGURE, "rtm_mwh": FIGURE, "disputed": FLAG}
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
    **_CHECKED,
}
_COMPARED = {
    "instructed_mwh": FIGURE,
    "metered_mwh": FIGURE,
    "delivered_mwh": FIGURE,
    "availability_gbp": MONEY,
    "utilisation_gbp": MONEY,
    "provisional": FLAG,
}


@table(
    **_PERIOD,
    instructed_mwh=FIGURE,
    metered_mwh=FIGURE,
    delivered_mwh=FIGURE,
    provisional=FLAG,
    metered_min=COUNT,
    start=TIME,
    provider=TEXT,
    **_CHECKED,
)
def volumes(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for account in contract_days.list_contract_days(tx, selection):
        spans = SettlementDay(account.settlement_date).periods
        for it in account.periods:
            energy = (it.instructed_mwh, it.metered_mwh, it.delivered_mwh, it.provisional, it.metered_min)
            yield (
                account.contract_id,
                account.settlement_date,
                it.number,
                *energy,
                spans[it.number - 1].start,
                it.provider,
                it.file_mwh,
                it.rtm_mwh,
                it.disputed,
            )


@table(
    **_PERIOD,
    availability_gbp=MONEY,
    utilisation_gbp=MONEY,
    provisional=FLAG,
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
    **_CHECKED,
    assumed=FLAG,
)
def payments(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for account in contract_days.list_contract_days(tx, selection):
        for it in account.periods:
            awarded: ExportRow = (None, None, ZERO, ZERO, ZERO, None)
            if paid := it.availability:
                minutes = (paid.awarded_min, paid.paid_min, paid.no_heartbeat_min)
                awarded = (paid.awarded_mw, paid.price, *minutes, ";".join(paid.unpaid_because) or None)
            used: ExportRow = (None, None)
            if it.shares:
                prices = {each.price for each in it.shares}
                used = (prices.pop() if len(prices) == 1 else None, ";".join(each.dui for each in it.shares))
            pounds = (it.availability_gbp, it.utilisation_gbp, it.provisional, it.provider)
            marks = (it.file_mwh, it.rtm_mwh, it.disputed, paid.assumed if paid else None)
            where = (account.contract_id, account.settlement_date, it.number)
            yield *where, *pounds, *awarded, it.delivered_mwh, *used, *marks


@table(contract_id=TEXT, **_PERFORMANCE)
def performance(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    figures = attrgetter(*_PERFORMANCE)
    for account in contract_days.list_contract_days(tx, selection):
        yield from ((account.contract_id, *figures(each)) for each in account.performances)


@table(
    **_PERIOD,
    provider=TEXT,
    earlier_run=COUNT,
    difference_gbp=MONEY,
    why=TEXT,
    **_COMPARED,
    **{f"earlier_{name}": kind for name, kind in _COMPARED.items()},
)
def changes(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    figures = attrgetter(*_COMPARED)
    for account, earlier, it in contract_days.list_changes(tx, selection):
        where = (account.contract_id, account.settlement_date, it.after.number, it.after.provider)
        before = figures(it.before) if it.before else [None] * len(_COMPARED)
        yield *where, earlier, it.gbp, it.why, *figures(it.after), *before


SERVICE_TYPE = "Non-BM STOR"
ELEXON_PLACES = 3
ELEXON_PERIOD = {"settlementDate": DATE, "settlementPeriod": COUNT}


def date_and_period(period: Span) -> ExportRow:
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
        for each in filter(_wanted(selection), measurement.list_instructed(tx, day.span, selection.contract)):
            if (it := each.dispatch).start_accepted and it.started >= day.start:
                offer, stamps = (it.mw, it.price), (it.started, it.ceased)
                whose = (it.provider, it.contract_id, "Tendered" if each.tendered else "Non-tendered")
                yield each.entry_id, SERVICE_TYPE, each.power.rises, *offer, each.power.at_zero, *stamps, *whose, it.dui


@table(**ELEXON_PERIOD, startTime=TIME, generation=FIGURE)
def nonbm(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for day in selection.days(tx):
        given = list(filter(_wanted(selection), measurement.list_instructed(tx, day.span, selection.contract)))
        yield from (nonbm_row(period, given) for period in day.periods if period.start <= tx.now)


def nonbm_row(period: Span, given: Iterable[InstructedDispatch]) -> ExportRow:
    total = sum((each.mwh(period) for each in given if each.minutes.overlaps(period)), Fraction(0))
    return *date_and_period(period), period.start, rounded(total)


@table(
    **ELEXON_PERIOD,
    id=COUNT,
    cost=MONEY,
    volume=FIGURE,
    soFlag=FLAG,
    storFlag=FLAG,
    partyId=TEXT,
    assetId=TEXT,
    isTendered=FLAG,
    service=TEXT,
)
def disbsad(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    for day in selection.days(tx):
        given = measurement.list_instructed(tx, day.span)
        for period in (each for each in day.periods if each.start <= tx.now):
            yield from disbsad_rows(period, given, _wanted(selection))


def disbsad_rows(
    period: Span, given: Sequence[InstructedDispatch], wanted: Callable[[InstructedDispatch], bool] = lambda _: True
) -> Iterator[ExportRow]:
    """Actions are numbered before any is left out, so that a filter changes no `id`."""
    volumes = ((each, rounded(each.mwh(period), ELEXON_PLACES)) for each in given if each.minutes.overlaps(period))
    for number, (each, volume) in enumerate((pair for pair in volumes if pair[1]), 1):
        if wanted(each):
            it, cost = each.dispatch, pennies(Fraction(volume) * Fraction(each.dispatch.price))
            whose = (it.provider, it.contract_id, each.tendered, SERVICE_TYPE)
            yield *date_and_period(period), number, cost, volume, False, True, *whose


def _wanted(selection: Selection) -> Callable[[InstructedDispatch], bool]:
    return lambda each: selection.has(each.dispatch.contract_id, each.dispatch.provider)


@table(
    contract_id=TEXT,
    window_start=TIME,
    window_end=TIME,
    mw=AGREED,
    price=AGREED,
    received=TIME,
    emergency=FLAG,
    withdrawn_from=TIME,
    assumed=FLAG,
)
def declarations(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    (_, wanted), calendar = _filter(tx, selection), calendar_repository.get_calendar(tx)
    for contract_id, each in availability_repository.list_declarations(tx, selection.span, selection.contract):
        if wanted(contract_id, each.window_start):
            window, emergency = (each.window_start, each.window_end), each.withdrawn_from is not None
            assumed = calendar.assumed(OperationalDay.containing(each.window_start))
            yield contract_id, *window, each.mw, each.price, each.received, emergency, each.withdrawn_from, assumed


@table(contract_id=TEXT, time=TIME, mw=GIVEN, received=TIME)
def rtm(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    only, wanted = _filter(tx, selection)
    for each in metering_repository.list_readings(tx, selection.span, only):
        if wanted(each.contract_id, each.time):
            yield each.contract_id, each.time, each.mw, each.received


@table(contract_id=TEXT, time=TIME, mw=GIVEN, received=TIME, replaced_by_mw=GIVEN, replaced_at=TIME)
def rtm_replaced(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    only, wanted = _filter(tx, selection)
    for each, new_mw, replaced_at in metering_repository.list_replaced_readings(tx, selection.span, only):
        if wanted(each.contract_id, each.time):
            yield each.contract_id, each.time, each.mw, each.received, new_mw, replaced_at


@table(contract_id=TEXT, time=TIME, mw=GIVEN, available_headroom=GIVEN, version=COUNT)
def settlement_metering(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    only, wanted = _filter(tx, selection)
    for day in OperationalDay.touching(span := selection.span):
        stamps = [(place, time) for place, time in enumerate(day.span.every(MINUTE)) if time in span]
        frozen = contract_days.file_versions_in_run(tx, selection, day) if selection.run is not None else None
        for file in metering_repository.list_files(tx, day, day, only=only, every_version=frozen is not None):
            if frozen is not None and frozen.get(file.contract_id) != file.version:
                continue
            for place, time in stamps:
                if wanted(file.contract_id, time):
                    headroom = file.headroom[place] if file.headroom else None
                    yield file.contract_id, time, file.mw[place], headroom, file.version


@table(
    contract_id=TEXT,
    operational_day=DATE,
    mw=AGREED,
    availability_price=AGREED,
    version=COUNT,
    received=TIME,
    assumed=FLAG,
)
def awards(tx: Transaction, selection: Selection) -> Iterator[ExportRow]:
    (only, wanted), calendar = _filter(tx, selection), calendar_repository.get_calendar(tx)
    for day in OperationalDay(selection.first).through(OperationalDay(selection.last)):
        for (contract_id, _), each in sorted(award_repository.current_awards(tx, day, day, only).items()):
            if wanted(contract_id, day.start):
                terms = (each.mw, each.availability_price)
                yield contract_id, day.date, *terms, each.version, each.received, calendar.assumed(day)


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
    for it in stor_metering_files.list_expected_files(tx, selection):
        whose, received = (it.contract_id, it.provider, it.operational_day), (it.first_received, it.last_received)
        yield *whose, it.status, it.due, *received, it.versions, it.disputed, it.dispute and it.dispute.accepted_by


def _filter(tx: Transaction, selection: Selection) -> tuple[list[str] | None, Callable[[str, datetime], bool]]:
    """The contracts to read, and a test of whether one was the provider's at a time."""
    held, provider = selection.contracts(tx), selection.provider
    if provider is None:
        return None if selection.contract is None else list(held), lambda *_: True
    return list(held), lambda key, moment: key in held and held[key].at(moment).provider == provider
