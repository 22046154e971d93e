"""What each of STOR's reports holds, for a settlement period or a whole day."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

from asdp.core.concurrency.batching import batched
from asdp.core.db.database import Transaction
from asdp.core.files.columns import COUNT, DATE, FIGURE, FLAG, GIVEN, TEXT, TIME, Columns, Row
from asdp.core.files.text import as_json
from asdp.reporting.timetable import Dataset
from asdp.stor.contracts.repository import tenures
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.settlement import cases, instructed, meters
from asdp.stor.settlement.repository import adjustments, pairs
from asdp.stor.settlement.rules.amounts import ZERO, apportioned, rounded
from asdp.stor.settlement.rules.pairs import Consent, Pair
from asdp.stor.settlement.rules.periods import periods
from asdp.stor.settlement.selection import Selection
from asdp.stor.settlement.tables import instructed as tables
from asdp.stor.settlement.tables.instructed import ELEXON_PLACES, PERIOD, numbered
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
_NETBSAD = PERIOD | {"buyPricePriceAdjustment": GIVEN, "sellPricePriceAdjustment": GIVEN}
_RTM = PERIOD | {"startTime": TIME, "meteredVolume": FIGURE, "assets": COUNT, "assetsMetered": COUNT}
_ABSVD = (
    PERIOD
    | _MSIDS
    | {"deliveredVolume": FIGURE, "importConsentFlag": FLAG, "exportConsentFlag": FLAG, "provisional": FLAG}
)


def pair_data(contract_id: str, listed: Iterable[Pair]) -> str:
    """Q6.4.8."""

    def consent(given: Consent | None) -> Row:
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
    return "".join(as_json(_PAIR_DATA, rows))


def _nonbm(tx: Transaction, span: Span) -> Iterator[Row]:
    yield tables.nonbm_row(span, instructed.during(tx, span))


def _disbsad(tx: Transaction, span: Span, *, forecast: bool) -> Iterator[Row]:
    day, given = SettlementDay.containing(span.start), instructed.during(tx, span, forecast=forecast)
    for number in day.period_numbers(span):
        yield from tables.disbsad_rows(day.periods[number - 1], given)


def _netbsad(tx: Transaction, span: Span) -> Iterator[Row]:
    day = SettlementDay.containing(span.start)
    entered = adjustments.of(tx, day.date)
    for number in day.period_numbers(span):
        yield day.date, number, *entered.get(number, adjustments.Adjustment())


def _rtm(tx: Transaction, span: Span) -> Iterator[Row]:
    in_term = [contract_id for contract_id, own in tenures.of(tx).items() if own.in_term(span.start)]
    total, heard = ZERO, 0
    for ids in batched(in_term, cases.BATCH):
        for _, means in meters.real_time(tx, span, ids):
            known = [each for each in means if each is not None]
            total, heard = total + sum(known), heard + bool(known)
    yield *numbered(span), span.start, rounded(total, over=60), len(in_term), heard


def _instructions(tx: Transaction, span: Span) -> Iterator[Row]:
    day = SettlementDay.containing(span.start).date
    return tables.instructions.rows(tx, Selection(day, day))


def _absvd(tx: Transaction, span: Span) -> Iterator[Row]:
    """Q6.4.9. A period with no instructed power has no row."""
    day = SettlementDay.containing(span.start)
    registered = pairs.every(tx, {each.contract_id for _, each in dispatches.during(tx, span)})
    in_force = {key: [it for it in own if it.in_force_on(day.date)] for key, own in registered.items()}
    held = tenures.of(tx, [key for key, own in in_force.items() if own])
    for case in chain.from_iterable(cases.of_day(tx, day, held)):
        own = in_force[case.contract_id]
        for period in (each for each in periods(case) if each.shares):
            volumes = apportioned(period.delivered_mwh, [each.weight for each in own], ELEXON_PLACES)
            for pair, volume in zip(own, volumes, strict=True):
                consents = (it.holds_on(day.date) if it else None for it in (pair.import_consent, pair.export_consent))
                whose = _msids(case.contract_id, pair)
                yield day.date, period.number, *whose, volume, *consents, period.provisional


def _msids(contract_id: str, pair: Pair) -> Row:
    return contract_id, pair.gsp_group, pair.import_msid, pair.export_msid


def _written(
    columns: Columns, rows: Callable[[Transaction, Span], Iterable[Row]]
) -> Callable[[Transaction, Span], str]:
    return lambda tx, span: "".join(as_json(columns, rows(tx, span)))


_DISPATCHES = (ReportInput.DISPATCHES,)

NONBM = Dataset("NONBM", "Non-BM STOR volume", _written(tables.nonbm.columns, _nonbm), _DISPATCHES)
DISBSAD = Dataset(
    "DISBSAD",
    "Balancing services actions",
    _written(tables.disbsad.columns, partial(_disbsad, forecast=False)),
    _DISPATCHES,
)
DISBSAD_AHEAD = Dataset("DISBSAD", DISBSAD.title, _written(tables.disbsad.columns, partial(_disbsad, forecast=True)))
NETBSAD = Dataset("NETBSAD", "Price adjustments", _written(_NETBSAD, _netbsad), (ReportInput.PRICE_ADJUSTMENTS,))
RTM = Dataset("RTM", "Real-time metering", _written(_RTM, _rtm))
STOR_INSTRUCTIONS = Dataset(
    "STOR_INSTRUCTIONS", "STOR instructions", _written(tables.instructions.columns, _instructions), _DISPATCHES
)
ABSVD = Dataset(
    "ABSVD",
    "Volumes by MSID pair",
    _written(_ABSVD, _absvd),
    (ReportInput.DISPATCHES, ReportInput.METERING_FILES, ReportInput.MSID_PAIRS),
    even_if_empty=False,
)
MSID_PAIRS = "MSID_PAIRS"
