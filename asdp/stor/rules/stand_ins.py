"""A contract and a dispatch for judging a message with no store. They hold only what the rules of a message read."""

from datetime import date, datetime
from decimal import Decimal

from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, CeaseKind, Dispatch, Order, State
from asdp.stor.rules.messages import Action, Instruction, Message

_ANY_DYNAMICS = Dynamics(**dict.fromkeys(Dynamics.__annotations__, Decimal(1)))


def contract_of(message: Message, *, start_date: date, end_date: date, prequalified_mw: Decimal) -> Contract:
    return Contract(
        id=message.contract_id,
        provider="",
        service_type=message.service_type,
        start_date=start_date,
        end_date=end_date,
        prequalified_mw=prequalified_mw,
        dynamics=_ANY_DYNAMICS,
        telephone="",
        urls=NO_URLS,
    )


def dispatch_of(instruction: Instruction, sent: datetime) -> Dispatch:
    """As it stands once the instruction has been sent."""
    dui, starting = instruction.dui.removeprefix(EMERGENCY_PREFIX), instruction.action is Action.START
    cease = None if starting else CeaseKind.NORMAL if dui == instruction.dui else CeaseKind.EMERGENCY
    return Dispatch(
        dui=dui,
        contract_id=instruction.contract_id,
        provider="",
        mw=instruction.mw or Decimal(0),
        price=Decimal(0),
        baseline_mw=Decimal(0),
        dynamics=_ANY_DYNAMICS,
        started=sent,
        window_end=sent,
        state=State.STARTING if starting else State.STOPPING,
        order=Order(number=1 if starting else 2, cease=cease, issued=sent, stamp=sent, sent=True),
    )
