"""Read contracts' meters for a settlement day: from their files, and from real-time readings where those fall short."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

from asdp.core.db.database import Transaction
from asdp.stor.metering.repository import files, readings
from asdp.stor.metering.repository.files import Excerpt
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.rules.meter import Meter, Metered, filed_periods, held_means, readings_needed
from asdp.time.days import SettlementDay
from asdp.time.span import MINUTE, Span, floor_to

_UNKNOWN = Metered((None,) * 30, filed=False)


def excerpts(
    tx: Transaction, span: Span, held: Mapping[str, ContractHistory], versions: Mapping[date, int] | None = None
) -> dict[str, Excerpt]:
    """The stamps from the span's first moment to its last, both included."""
    found = files.excerpts(tx, Span(span.start, span.end + MINUTE), held, versions)
    for contract_id, tenures in held.items():
        for end in {each.term.end for each in tenures.versions if span.start < each.term.end <= span.end}:
            place, mw = (end - span.start) // MINUTE, found[contract_id].mw
            if mw[place] is None and not tenures.in_term(end):  # No file can hold the stamp that closes a term.
                mw[place] = mw[place - 1]
    return found


def meters(tx: Transaction, day: SettlementDay, filed: Mapping[str, Excerpt]) -> dict[str, Meter]:
    periods = {contract_id: filed_periods(excerpt.mw[1:]) for contract_id, excerpt in filed.items()}
    lacking = defaultdict(list)
    for contract_id, own in periods.items():
        if gaps := [span for span, each in zip(day.periods, own, strict=True) if each is None]:
            lacking[Span(gaps[0].start, gaps[-1].end)].append(contract_id)
    for span, contract_ids in lacking.items():
        first = day.period_number(span.start) - 1
        for contract_id, means in real_time(tx, span, contract_ids):
            for place in range(len(means) // 30):
                stand_in = Metered(means[place * 30 : place * 30 + 30], filed=False)
                periods[contract_id][first + place] = periods[contract_id][first + place] or stand_in
    return {contract_id: Meter([each or _UNKNOWN for each in own]) for contract_id, own in periods.items()}


def real_time(tx: Transaction, span: Span, contract_ids: list[str]) -> Iterator[tuple[str, list[Decimal | None]]]:
    """Each minute's mean, for those that sent any reading. A minute that is not over has none."""
    past = span.within(Span(span.start, floor_to(MINUTE, tx.now)))
    to_come = [None] * ((span.end - past.end) // MINUTE)
    for contract_id, own in readings.of_contracts(tx, contract_ids, readings_needed(past)):
        yield contract_id, held_means(own, past) + to_come
