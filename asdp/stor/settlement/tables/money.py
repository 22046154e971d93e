"""The tables that are drawn from accounts, and so can come from a run."""

from collections.abc import Iterator
from operator import attrgetter

from asdp.core.db.database import Transaction
from asdp.core.files.columns import AGREED, COUNT, DATE, FIGURE, FLAG, GIVEN, MONEY, TEXT, TIME, Row
from asdp.stor.settlement import ledger
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.stor.settlement.selection import Selection
from asdp.stor.settlement.tables.table import table
from asdp.time.days import SettlementDay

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
def volumes(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for account in ledger.accounts(tx, selection):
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
def payments(tx: Transaction, selection: Selection) -> Iterator[Row]:
    for account in ledger.accounts(tx, selection):
        for it in account.periods:
            awarded: Row = (None, None, ZERO, ZERO, ZERO, None)
            if paid := it.availability:
                minutes = (paid.awarded_min, paid.paid_min, paid.no_heartbeat_min)
                awarded = (paid.awarded_mw, paid.price, *minutes, ";".join(paid.unpaid_because) or None)
            used: Row = (None, None)
            if it.shares:
                prices = {each.price for each in it.shares}
                used = (prices.pop() if len(prices) == 1 else None, ";".join(each.dui for each in it.shares))
            pounds = (it.availability_gbp, it.utilisation_gbp, it.provisional, it.provider)
            marks = (it.file_mwh, it.rtm_mwh, it.disputed, paid.assumed if paid else None)
            where = (account.contract_id, account.settlement_date, it.number)
            yield *where, *pounds, *awarded, it.delivered_mwh, *used, *marks


@table(contract_id=TEXT, **_PERFORMANCE)
def performance(tx: Transaction, selection: Selection) -> Iterator[Row]:
    figures = attrgetter(*_PERFORMANCE)
    for account in ledger.accounts(tx, selection):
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
def changes(tx: Transaction, selection: Selection) -> Iterator[Row]:
    figures = attrgetter(*_COMPARED)
    for account, earlier, it in ledger.changed(tx, selection):
        where = (account.contract_id, account.settlement_date, it.after.number, it.after.provider)
        before = figures(it.before) if it.before else [None] * len(_COMPARED)
        yield *where, earlier, it.gbp, it.why, *figures(it.after), *before
