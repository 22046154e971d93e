"""Make a sandbox's BM unit ready for acceptances, with no submission from its agent."""

from decimal import Decimal

from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Origin, Pair, PairSet, Parameter, Segment, Steps, UnitData, ValidationResult
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import Channel, Deflated
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.monitoring import audit
from asdp.decimals import format_decimal
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, NEVER, Span

_CONTENT = Deflated.of(b"<!-- The sandbox made this data up, to make the unit ready. -->\n")
_RATES = (Parameter.RURE, Parameter.RDRE, Parameter.RURI, Parameter.RDRI)
_MINUTES = {Parameter.NDZ: 2, Parameter.NTO: 2, Parameter.NTB: 2, Parameter.MZT: 0, Parameter.MNZT: 0}


def make_ready(tx: Transaction, name: str, *, mw: int | None, price: Decimal, actor: str) -> None:
    """Store the data of an idle battery for the rest of today and for tomorrow, as if it had met the gate."""
    installation.require_sandbox(tx, "makes a unit ready")
    register_repository.lock_units(tx, [name])
    unit = register_repository.get_unit(tx, name)
    mw = mw or int(unit.cec_mw)
    if not 0 < mw <= unit.cec_mw:
        raise Invalid(f"mw: the capacity of {name} is {format_decimal(unit.cec_mw)} MW")
    if not unit.has_edl:
        raise Invalid(f"{name} has no EDL link, so it cannot be instructed")
    span = Span(gates.window(tx.now).start, (OperationalDay.containing(tx.now) + 1).end)
    result = ValidationResult(accepted={name: _battery_data(span, mw, price)})
    notified = gates.gate_closure(span.start) - MINUTE
    number = submissions.add_submission(
        tx, _CONTENT, agent=unit.agent, channel=Channel.EDT_STAR, name="", notified=notified
    )
    submissions.save_result(tx, number, result, [])
    unit_data.add_submitted(tx, Origin(notified, number), unit_data.pack_unit_data(result.accepted), stored=False)
    audit.record(tx, actor=actor, action="bm_unit.ready", subject=name, mw=mw, price=price)


def _battery_data(span: Span, mw: int, price: Decimal) -> UnitData:
    flat = {Level.PN: 0, Level.MEL: mw, Level.MIL: -mw}
    levels = {kind: [Segment(span.start, level, span.end, level)] for kind, level in flat.items()}
    levels |= {kind: [Segment(span.start, 0, NEVER, 0)] for kind in (Level.SEL, Level.SIL)}
    pairs = (Pair(-1, -mw, price, price), Pair(1, mw, price, price))
    rate = Steps((Decimal(min(mw, 999)),))
    return UnitData(levels, [PairSet(span.start, span.end, pairs)], {**dict.fromkeys(_RATES, rate), **_MINUTES})
