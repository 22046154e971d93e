"""Make a sandbox's STOR unit ready to dispatch, with no message from its provider."""

from decimal import Decimal

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.monitoring import audit
from asdp.decimals import format_decimal
from asdp.stor.availability import service as availability_service
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.metering import kept_heartbeats
from asdp.stor.rules.offer import Declaration
from asdp.time.days import OperationalDay
from asdp.time.span import SECOND
from asdp.time.text import format_span


def make_ready(tx: Transaction, contract_id: str, *, mw: int | None, price: Decimal, actor: str) -> None:
    """Declare the rest of today's windows and tomorrow's, each as if before its gate, and supply one reading."""
    installation.require_sandbox(tx, "makes a unit ready")
    calendar_repository.lock_windows(tx, shared=True)
    contract = contract_repository.get_contract(tx, contract_id, lock=True)
    declared = Decimal(mw or int(contract.prequalified_mw))
    if declared > contract.prequalified_mw:
        raise Invalid(f"mw: {contract_id} is prequalified for {format_decimal(contract.prequalified_mw)} MW")
    if tx.now not in contract.term:
        raise Invalid(f"{contract_id} cannot be ready now: its term is {format_span(contract.term)}")
    calendar, today = calendar_repository.get_calendar(tx), OperationalDay.containing(tx.now)
    declarations = [
        Declaration(window.start, window.end, declared, price, min(tx.now, window.mw_gate - SECOND))
        for window in calendar.windows(today) + calendar.windows(today + 1)
        if tx.now < window.end and window.start in contract.term
    ]
    availability_service.add_unchecked(tx, contract, declarations)
    if not any(kept.contract_id == contract_id for kept in kept_heartbeats.list_all(tx)):
        kept_heartbeats.keep(tx, contract_id, actor=actor)
        kept_heartbeats.release(tx, contract_id, actor=actor)
    audit.record(tx, actor=actor, action="unit.ready", subject=contract_id, mw=declared, price=price)
