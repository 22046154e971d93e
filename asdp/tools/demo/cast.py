"""The demo's providers and units. All are made up, and the same on every run."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial

from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay
from asdp.tools.simulator.simulated import Offer

_UNITS_EACH = 6
_DAYS_AWARDED = 31
# The prefix of each provider's contracts, then its ranges of MW, £/MWh, response time and MNZT in minutes.
_PROVIDERS = {
    "Demo Batteries": ("BAT", (5, 50), (95, 170), (1, 2), (1, 2)),
    "Demo Hydro": ("HYD", (4, 20), (110, 190), (2, 4), (3, 5)),
    "Demo Gas Engines": ("GAS", (4, 20), (140, 260), (3, 8), (10, 20)),
    "Demo Turbines": ("OCG", (20, 60), (180, 320), (8, 15), (15, 30)),
    "Demo Demand Response": ("DSR", (3, 15), (220, 450), (5, 15), (15, 30)),
    "Demo Standby Diesels": ("DSL", (3, 10), (330, 600), (2, 6), (5, 15)),
}


def demo_units(today: OperationalDay, *, stored: Mapping[str, Contract]) -> Iterator[tuple[Contract, Offer]]:
    """Yield each unit's contract and offer. One that is already `stored` keeps its terms, and only its end moves.

    One that has passed to another provider is no longer the demo's, and is left out.
    """
    for row, (provider, (prefix, *ranges)) in enumerate(_PROVIDERS.items()):
        for number in range(1, _UNITS_EACH + 1):
            contract_id = f"{prefix}-{number}"
            chance = random.Random(contract_id)
            mw, price, response, mnzt = (Decimal(chance.randint(*bounds)) for bounds in ranges)
            ramp = round(mw / response + Decimal("0.05"), 1)
            contract = Contract(
                id=contract_id,
                provider=provider,
                service_type=ServiceType.STOR_OPT,
                start_date=today.date,
                end_date=(today + 730).date,
                prequalified_mw=mw,
                dynamics=Dynamics(
                    response_time_min=response,
                    cease_time_min=response,
                    recovery_min=mnzt,
                    mnzt_min=mnzt,
                    ramp_up_mw_per_min=ramp,
                    ramp_down_mw_per_min=ramp,
                ),
                telephone=f"01632 960{row + 1}{number:02}",  # A range that Ofcom keeps for fiction.
                urls=NO_URLS,
            )
            if kept := stored.get(contract_id):
                if kept.provider != provider:
                    continue
                contract = replace(kept, end_date=max(kept.end_date, contract.end_date))
            yield contract, partial(_offer, contract, price)


def demo_awards(contracts: Sequence[Contract], today: OperationalDay) -> Iterator[Award]:
    """Two of each three units win, every day."""
    for day in today.through(today + _DAYS_AWARDED - 1):
        cleared = Decimal(random.Random(str(day)).randint(100, 900)) / 100
        for each in (contract for place, contract in enumerate(contracts) if place % 3 != 2):
            yield Award(contract_id=each.id, day=day, mw=each.prequalified_mw // 1, availability_price=cleared)


def _offer(contract: Contract, price: Decimal, window: Window) -> tuple[Decimal, Decimal]:
    pence = random.Random(f"{contract.id} {window.start}").randint(-20, 20) * 25
    return contract.prequalified_mw // 1, price + Decimal(pence) / 100 + (15 if window.optional else 0)
