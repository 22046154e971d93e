"""The rows of each of STOR's reports, for a settlement period or a whole day."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

from asdp.core.db.database import Transaction
from asdp.core.files.export import COUNT, DATE, FIGURE, FLAG, TEXT, TIME, Columns, ExportRow, write_json
from asdp.decimals import apportion, rounded
from asdp.reporting import datasets
from asdp.reporting.fields import columns_of
from asdp.reporting.timetable import Dataset
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.reports import repository
from asdp.stor.reports.rules import Consent, MsidPair, ReportInput
from asdp.stor.settlement import extract_tables
from asdp.stor.settlement.extract_tables import ELEXON_PLACES, date_and_period
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.service import contract_days, measurement
from asdp.stor.settlement.service.kept_days import Detail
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
_PERIOD = columns_of(datasets.InPeriod)
_DISBSAD = extract_tables.disbsad.columns
_NETBSAD = columns_of(datasets.NETBSAD.row)
_RTM = _PERIOD | {"startTime": TIME, "meteredVolume": FIGURE, "assets": COUNT, "assetsMetered": COUNT}
_CONSENTS = {"importConsentFlag": FLAG, "exportConsentFlag": FLAG}
_ABSVD = _PERIOD | _MSIDS | {"deliveredVolume": FIGURE} | _CONSENTS | {"provisional": FLAG}


def pairs_to_json(contract_id: str, pairs: Iterable[MsidPair]) -> str:
    """Return the rows that register a contract's MSID pairs (Q6.4.8)."""

    def consent_columns(consent: Consent | None) -> ExportRow:
        return (consent.given, consent.start_date, consent.end_date) if consent else (None, None, None)

    def row(pair: MsidPair) -> ExportRow:
        consents = chain.from_iterable(map(consent_columns, pair.consents))
        return *_msids(contract_id, pair), pair.start_date, pair.end_date, *consents

    return "".join(write_json(_PAIR_DATA, map(row, pairs)))


def _list_instructed(tx: Transaction, span: Span, *, forecast: bool = False) -> list[InstructedDispatch]:
    """Return the dispatches in a span. The reports on a day that has none share one query."""
    day = SettlementDay.containing(span.start)
    has_any = tx.cached(("has dispatches", day), lambda: bool(dispatch_repository.list_during(tx, day.span)))
    return measurement.list_instructed(tx, span, forecast=forecast) if has_any else []


def _nonbm(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    yield extract_tables.nonbm_row(span, _list_instructed(tx, span))


def _disbsad(tx: Transaction, span: Span, *, forecast: bool = False) -> Iterator[ExportRow]:
    day = SettlementDay.containing(span.start)
    instructed = _list_instructed(tx, span, forecast=forecast)
    for number in day.period_numbers(span):
        yield from extract_tables.disbsad_rows(day.periods[number - 1], instructed)


def _netbsad(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    day = SettlementDay.containing(span.start)
    entered = tx.cached(("price adjustments", day), lambda: repository.get_price_adjustments(tx, day.date))
    for number in day.period_numbers(span):
        yield day.date, number, *entered.get(number, repository.PriceAdjustment())


def _rtm(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    histories = tx.cached("contract histories", lambda: contract_repository.get_histories(tx))
    in_term = [contract_id for contract_id, history in histories.items() if history.in_term(span.start)]
    mw_minutes = ZERO
    metered = 0
    for means in measurement.read_real_time_means(tx, span, in_term):
        known = [mean for mean in means if mean is not None]
        mw_minutes += sum(known)
        metered += bool(known)
    yield *date_and_period(span), span.start, rounded(mw_minutes, over=60), len(in_term), metered


def _instructions(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    day = SettlementDay.containing(span.start).date
    return extract_tables.instructions.rows(tx, Selection(day, day))


def _absvd(tx: Transaction, span: Span) -> Iterator[ExportRow]:
    """Yield the volume delivered through each MSID pair (Q6.4.9). A period with no instructed power has no row."""
    day = SettlementDay.containing(span.start)
    dispatched = {dispatch.contract_id for _, dispatch in dispatch_repository.list_during(tx, span)}
    registered = repository.list_msid_pairs(tx, dispatched)
    in_force = {key: [pair for pair in pairs if pair.in_force_on(day.date)] for key, pairs in registered.items()}
    histories = contract_repository.get_histories(tx, [key for key, pairs in in_force.items() if pairs])
    for settled in contract_days.calculate(tx, [day], histories, Detail.PAYMENTS):
        pairs = in_force[settled.contract_id]
        for number, paid in settled.groups_by_number.items():
            if paid.shares:
                volumes = apportion(paid.delivered_mwh, [pair.weight for pair in pairs], ELEXON_PLACES)
                for pair, volume in zip(pairs, volumes, strict=True):
                    consents = (consent.holds_on(day.date) if consent else None for consent in pair.consents)
                    yield day.date, number, *_msids(settled.contract_id, pair), volume, *consents, paid.provisional


def _msids(contract_id: str, pair: MsidPair) -> ExportRow:
    return contract_id, pair.gsp_group, pair.import_msid, pair.export_msid


def _as_json(
    columns: Columns, rows: Callable[[Transaction, Span], Iterable[ExportRow]]
) -> Callable[[Transaction, Span], str]:
    return lambda tx, span: "".join(write_json(columns, rows(tx, span)))


_DISPATCHES = (ReportInput.DISPATCHES,)
_VOLUME_INPUTS = (ReportInput.DISPATCHES, ReportInput.METERING_FILES, ReportInput.MSID_PAIRS)

NONBM = Dataset("NONBM", "Non-BM STOR volume", _as_json(extract_tables.nonbm.columns, _nonbm), _DISPATCHES)
DISBSAD = Dataset("DISBSAD", "Balancing services actions", _as_json(_DISBSAD, _disbsad), _DISPATCHES)
DISBSAD_AHEAD = Dataset("DISBSAD", DISBSAD.title, _as_json(_DISBSAD, partial(_disbsad, forecast=True)))
NETBSAD = Dataset("NETBSAD", "Price adjustments", _as_json(_NETBSAD, _netbsad), (ReportInput.PRICE_ADJUSTMENTS,))
RTM = Dataset("RTM", "Real-time metering", _as_json(_RTM, _rtm))
STOR_INSTRUCTIONS = Dataset(
    "STOR_INSTRUCTIONS", "STOR instructions", _as_json(extract_tables.instructions.columns, _instructions), _DISPATCHES
)
ABSVD = Dataset("ABSVD", "Volumes by MSID pair", _as_json(_ABSVD, _absvd), _VOLUME_INPUTS, even_if_empty=False)
MSID_PAIRS = "MSID_PAIRS"
