"""What each of STOR's reports holds, for a settlement period or a whole day."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.files.export import COUNT, DATE, FIGURE, FLAG, GIVEN, TEXT, TIME, Columns, ExportRow, write_json
from asdp.decimals import rounded
from asdp.reporting.timetable import Dataset
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.extract_tables import ELEXON_PERIOD, ELEXON_PLACES, date_and_period
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules.amounts import ZERO, apportion
from asdp.stor.settlement.rules.msid_pairs import Consent, MsidPair
from asdp.stor.settlement.rules.periods import calculate_periods
from asdp.stor.settlement.service import contract_days, measurement
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import SettlementDay
from asdp.time.span import Span

_MSIDS = {"assetId": TEXT, "gspGroupId": TEXT, "importMsid": TEXT, "exportMsid": TEXT}
_PAIR_DATA = {
    **_MSIDS,
    "effectiveFrom": DATE,
    "effectiveTo": DATE,
    "importConsentFlag": FLAG,
    "importConsentFrom": DATE,
    "importConsentTo": DATE,
    "exportConsentFlag": FLAG,
    "exportConsentFrom": DATE,
    "exportConsentTo": DATE,
}
_NETBSAD = ELEXON_PERIOD | {"buyPricePriceAdjustment": GIVEN, "sellPricePriceAdjustment": GIVEN}
_RTM = ELEXON_PERIOD | {"startTime": TIME, "meteredVolume": FIGURE, "assets": COUNT, "assetsMetered": COUNT}
_ABSVD = (
    ELEXON_PERIOD
    | _MSIDS
    | {"deliveredVolume": FIGURE, "importConsentFlag": FLAG, "exportConsentFlag": FLAG, "provisional": FLAG}
)


def pair_data(contract_id: str, listed: Iterable[MsidPair]) -> str:
    """Q6.4.8."""

    def consent(given: Consent | None) -> ExportRow:
        return (given.given, given.start_date, given.end_date) if given else (None, None, None)

    rows = (
        (
            *_msids(contract_id, it),
            it.start_date,
            it.end_date,
            *consent(it.import_consent),
            *consent(it.export_consent),
        )
        for it in listed
    )
    return "".join(write_json(_PAIR_DATA, rows))


def _nonbm(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    yield extract_tables.nonbm_row(span, measurement.list_instructed(tx, span))


def _disbsad(tx: Transaction, span: Span, *, forecast: bool) -> Iterator[ExportRow]:
    day, given = SettlementDay.containing(span.start), measurement.list_instructed(tx, span, forecast=forecast)
    for number in day.period_numbers(span):
        yield from extract_tables.disbsad_rows(day.periods[number - 1], given)


def _netbsad(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    day = SettlementDay.containing(span.start)
    entered = manual_inputs.get_price_adjustments(tx, day.date)
    for number in day.period_numbers(span):
        yield day.date, number, *entered.get(number, manual_inputs.PriceAdjustment())


def _rtm(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    in_term = [
        contract_id for contract_id, own in contract_repository.get_histories(tx).items() if own.in_term(span.start)
    ]
    total, heard = ZERO, 0
    for ids in batched(in_term, contract_days.BATCH_SIZE):
        for _, means in measurement.read_real_time_means(tx, span, ids):
            known = [each for each in means if each is not None]
            total, heard = total + sum(known), heard + bool(known)
    yield *date_and_period(span), span.start, rounded(total, over=60), len(in_term), heard


def _instructions(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    day = SettlementDay.containing(span.start).date
    return extract_tables.instructions.rows(tx, Selection(day, day))


def _absvd(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    """Q6.4.9. A period with no instructed power has no row."""
    day = SettlementDay.containing(span.start)
    registered = manual_inputs.list_msid_pairs(
        tx, {each.contract_id for _, each in dispatch_repository.list_during(tx, span)}
    )
    in_force = {key: [it for it in own if it.in_force_on(day.date)] for key, own in registered.items()}
    held = contract_repository.get_histories(tx, [key for key, own in in_force.items() if own])
    for case in chain.from_iterable(contract_days.load_inputs(tx, day, held)):
        own = in_force[case.contract_id]
        for period in (each for each in calculate_periods(case) if each.shares):
            volumes = apportion(period.delivered_mwh, [each.weight for each in own], ELEXON_PLACES)
            for pair, volume in zip(own, volumes, strict=True):
                consents = (it.holds_on(day.date) if it else None for it in (pair.import_consent, pair.export_consent))
                whose = _msids(case.contract_id, pair)
                yield day.date, period.number, *whose, volume, *consents, period.provisional


def _msids(contract_id: str, pair: MsidPair) -> ExportRow:
    return contract_id, pair.gsp_group, pair.import_msid, pair.export_msid


def _written(
    columns: Columns, rows: Callable[[Transaction, Span], Iterable[ExportRow]]
) -> Callable[[Transaction, Span], str]:
    return lambda tx, span: "".join(write_json(columns, rows(tx, span)))


_DISPATCHES = (ReportInput.DISPATCHES,)

NONBM = Dataset("NONBM", "Non-BM STOR volume", _written(extract_tables.nonbm.columns, _nonbm), _DISPATCHES)
DISBSAD = Dataset(
    "DISBSAD",
    "Balancing services actions",
    _written(extract_tables.disbsad.columns, partial(_disbsad, forecast=False)),
    _DISPATCHES,
)
DISBSAD_AHEAD = Dataset(
    "DISBSAD", DISBSAD.title, _written(extract_tables.disbsad.columns, partial(_disbsad, forecast=True))
)
NETBSAD = Dataset("NETBSAD", "Price adjustments", _written(_NETBSAD, _netbsad), (ReportInput.PRICE_ADJUSTMENTS,))
RTM = Dataset("RTM", "Real-time metering", _written(_RTM, _rtm))
STOR_INSTRUCTIONS = Dataset(
    "STOR_INSTRUCTIONS", "STOR instructions", _written(extract_tables.instructions.columns, _instructions), _DISPATCHES
)
ABSVD = Dataset(
    "ABSVD",
    "Volumes by MSID pair",
    _written(_ABSVD, _absvd),
    (ReportInput.DISPATCHES, ReportInput.METERING_FILES, ReportInput.MSID_PAIRS),
    even_if_empty=False,
)
MSID_PAIRS = "MSID_PAIRS"
