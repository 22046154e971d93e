"""Save what is entered only for STOR's reports: pairs of Metering System Identifiers (MSIDs), and price adjustments."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date

from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Invalid, Refused
from asdp.reporting.repository import pending_reports, publications
from asdp.reporting.repository.publications import ReportDraft
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.reports import repository
from asdp.stor.reports.datasets import MSID_PAIRS, pairs_to_json
from asdp.stor.reports.repository import PriceAdjustment
from asdp.stor.reports.rules import MsidPair, ReportInput
from asdp.time.days import SettlementDay
from asdp.time.span import Span


def editable_pairs(contract_id: str) -> Editable:
    return Editable(
        kind="list of MSID pairs",
        name=f"of {contract_id}",
        lock=lambda tx: contract_repository.get_contract(tx, contract_id, lock=True),
        read=lambda tx: {"pairs": repository.get_msid_pairs(tx, contract_id)},
    )


def editable_adjustments(day: date) -> Editable:
    return Editable(
        kind="list of price adjustments",
        name=f"for {day}",
        lock=lambda tx: tx.advisory_lock("price adjustments"),
        read=lambda tx: {
            f"period_{number}": prices._asdict()
            for number, prices in repository.get_price_adjustments(tx, day).items()
            if any(prices)
        },
    )


def put_pairs(tx: Transaction, contract_id: str, pairs: Sequence[MsidPair], *, actor: str) -> None:
    """Replace all of a contract's pairs, and report them."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    tx.advisory_lock("msid pairs")
    registered = repository.list_msid_pairs(tx)
    changed = set(registered.pop(contract_id, [])) ^ set(pairs)
    _require_unshared(registered | {contract_id: pairs})
    with audited(tx, editable_pairs(contract_id), actor=actor, action="msid_pairs.put", subject=contract_id):
        repository.save_msid_pairs(tx, contract_id, pairs)
    spans = (Span(SettlementDay(pair.start_date).start, SettlementDay(pair.end_date).end) for pair in changed)
    pending_reports.invalidate(tx, ReportInput.MSID_PAIRS, spans)
    draft = ReportDraft(
        dataset=MSID_PAIRS,
        recipient="SVAA",
        stage="registration",
        subject=contract_id,
        due=tx.now,
        rows=pairs_to_json(contract_id, pairs),
        even_if_empty=False,
    )
    publications.publish(tx, [draft])


def put_adjustments(
    tx: Transaction, day: SettlementDay, by_period: Mapping[int, PriceAdjustment], *, actor: str
) -> None:
    """Replace a day's price adjustments. A period that is left out has none."""
    numbers = range(1, len(day.periods) + 1)
    if unknown := sorted(set(by_period).difference(numbers)):
        raise Invalid(f"{day} has no period {unknown[0]}: it has {len(numbers)}")
    with audited(tx, editable_adjustments(day.date), actor=actor, action="price_adjustments.put", subject=str(day)):
        every_period = {number: by_period.get(number, PriceAdjustment()) for number in numbers}
        repository.save_price_adjustments(tx, day.date, every_period)
    pending_reports.invalidate(tx, ReportInput.PRICE_ADJUSTMENTS, [day.span])


def _require_unshared(by_contract: Mapping[str, Sequence[MsidPair]]) -> None:
    """Raise `Refused` if a meter is in two pairs on one day, since its energy would be reported twice."""
    seen: dict[str, list[tuple[str, MsidPair]]] = defaultdict(list)
    for contract_id, pair in ((key, pair) for key, pairs in by_contract.items() for pair in pairs):
        for msid in pair.msids:
            for holder, other in seen[msid]:
                if pair.shares_a_day_with(other):
                    why = f"MSID {msid} is in a pair of {holder} from {other.start_date} to {other.end_date}"
                    raise Refused(why, reasons=["msid_taken"])
            seen[msid].append((contract_id, pair))
