"""What providers sent, as they sent it."""

from collections.abc import Callable, Iterator
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.core.files.columns import AGREED, COUNT, DATE, FLAG, GIVEN, TEXT, TIME, Row
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.metering.repository import files, readings
from asdp.stor.settlement import filings, ledger
from asdp.stor.settlement.selection import Selection
from asdp.stor.settlement.tables.table import table
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE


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
def declarations(tx: Transaction, selection: Selection) -> Iterator[Row]:
    (_, wanted), calendar = _filter(tx, selection), calendar_repository.calendar(tx)
    for contract_id, each in availability_repository.starting_in(tx, selection.span, selection.contract):
        if wanted(contract_id, each.window_start):
            window, emergency = (each.window_start, each.window_end), each.withdrawn_from is not None
            assumed = calendar.assumed(OperationalDay.containing(each.window_start))
            yield contract_id, *window, each.mw, each.price, each.received, emergency, each.withdrawn_from, assumed


@table(contract_id=TEXT, time=TIME, mw=GIVEN, received=TIME)
def rtm(tx: Transaction, selection: Selection) -> Iterator[Row]:
    only, wanted = _filter(tx, selection)
    for each in readings.within(tx, selection.span, only):
        if wanted(each.contract_id, each.time):
            yield each.contract_id, each.time, each.mw, each.received


@table(contract_id=TEXT, time=TIME, mw=GIVEN, received=TIME, replaced_by_mw=GIVEN, replaced_at=TIME)
def rtm_replaced(tx: Transaction, selection: Selection) -> Iterator[Row]:
    only, wanted = _filter(tx, selection)
    for each, new_mw, replaced_at in readings.replaced_within(tx, selection.span, only):
        if wanted(each.contract_id, each.time):
            yield each.contract_id, each.time, each.mw, each.received, new_mw, replaced_at


@table(contract_id=TEXT, time=TIME, mw=GIVEN, available_headroom=GIVEN, version=COUNT)
def settlement_metering(tx: Transaction, selection: Selection) -> Iterator[Row]:
    only, wanted = _filter(tx, selection)
    for day in OperationalDay.touching(span := selection.span):
        stamps = [(place, time) for place, time in enumerate(day.span.every(MINUTE)) if time in span]
        frozen = ledger.file_versions(tx, selection, day) if selection.run is not None else None
        for file in files.of_days(tx, day, day, only=only, every_version=frozen is not None):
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
def awards(tx: Transaction, selection: Selection) -> Iterator[Row]:
    (only, wanted), calendar = _filter(tx, selection), calendar_repository.calendar(tx)
    for day in OperationalDay(selection.first).through(OperationalDay(selection.last)):
        for (contract_id, _), each in sorted(award_repository.standing(tx, day, day, only).items()):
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
def metering_files(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for it in filings.filings(tx, selection):
        whose, received = (it.contract_id, it.provider, it.operational_day), (it.first_received, it.last_received)
        yield *whose, it.status, it.due, *received, it.versions, it.disputed, it.dispute and it.dispute.accepted_by


def _filter(tx: Transaction, selection: Selection) -> tuple[list[str] | None, Callable[[str, datetime], bool]]:
    """The contracts to read, and a test of whether one was the provider's at a time."""
    held, provider = selection.contracts(tx), selection.provider
    if provider is None:
        return None if selection.contract is None else list(held), lambda *_: True
    return list(held), lambda key, moment: key in held and held[key].at(moment).provider == provider
