"""The tests' usual contract, as a value."""

from dataclasses import fields
from datetime import timedelta
from decimal import Decimal

from asdp.stor.rules.contract import CallbackUrls, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from tests.support.unit import TERMS
from tests.support.xml import DAY, LOGIN

CONTRACT = Contract(
    id="U-1",
    provider=LOGIN[0],
    service_type=ServiceType.STOR_OPT,
    start_date=DAY,
    end_date=DAY + timedelta(days=1),
    prequalified_mw=Decimal(TERMS["prequalified_mw"]),
    dynamics=Dynamics(**{field.name: Decimal(TERMS[field.name]) for field in fields(Dynamics)}),
    telephone=TERMS["telephone"],
    urls=CallbackUrls(**{field.name: f"http://provider.invalid/{field.name}" for field in fields(CallbackUrls)}),
)
