"""The tables of what was instructed, under NESO's and Elexon's column names (rulings 42, 43 and 47)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from asdp.core.db.database import Transaction
from asdp.core.files.columns import AGREED, COUNT, DATE, FIGURE, FLAG, MONEY, TEXT, TIME, Row
from asdp.stor.settlement import instructed
from asdp.stor.settlement.rules.amounts import pennies, rounded
from asdp.stor.settlement.rules.energy import Instructed
from asdp.stor.settlement.selection import Selection
from asdp.stor.settlement.tables.table import table
from asdp.time.days import SettlementDay
from asdp.time.span import Span

SERVICE_TYPE = "Non-BM STOR"
ELEXON_PLACES = 3
PERIOD = {"settlementDate": DATE, "settlementPeriod": COUNT}


def numbered(period: Span) -> Row:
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
def instructions(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for day in selection.days(tx):
        for each in filter(_wanted(selection), instructed.during(tx, day.span, selection.contract)):
            if (it := each.dispatch).start_accepted and it.started >= day.start:
                offer, stamps = (it.mw, it.price), (it.started, it.ceased)
                whose = (it.provider, it.contract_id, "Tendered" if each.tendered else "Non-tendered")
                yield each.entry_id, SERVICE_TYPE, each.power.rises, *offer, each.power.at_zero, *stamps, *whose, it.dui


@table(**PERIOD, startTime=TIME, generation=FIGURE)
def nonbm(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for day in selection.days(tx):
        given = list(filter(_wanted(selection), instructed.during(tx, day.span, selection.contract)))
        yield from (nonbm_row(period, given) for period in day.periods if period.start <= tx.now)


def nonbm_row(period: Span, given: Iterable[Instructed]) -> Row:
    total = sum((each.mwh(period) for each in given if each.minutes.overlaps(period)), Fraction(0))
    return *numbered(period), period.start, rounded(total)


@table(
    **PERIOD,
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
def disbsad(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for day in selection.days(tx):
        given = instructed.during(tx, day.span)
        for period in (each for each in day.periods if each.start <= tx.now):
            yield from disbsad_rows(period, given, _wanted(selection))


def disbsad_rows(
    period: Span, given: Sequence[Instructed], wanted: Callable[[Instructed], bool] = lambda _: True
) -> Iterator[Row]:
    """Actions are numbered before any is left out, so that a filter changes no `id`."""
    volumes = ((each, rounded(each.mwh(period), ELEXON_PLACES)) for each in given if each.minutes.overlaps(period))
    for number, (each, volume) in enumerate((pair for pair in volumes if pair[1]), 1):
        if wanted(each):
            it, cost = each.dispatch, pennies(Fraction(volume) * Fraction(each.dispatch.price))
            whose = (it.provider, it.contract_id, each.tendered, SERVICE_TYPE)
            yield *numbered(period), number, cost, volume, False, True, *whose


def _wanted(selection: Selection) -> Callable[[Instructed], bool]:
    return lambda each: selection.has(each.dispatch.contract_id, each.dispatch.provider)
