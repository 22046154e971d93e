"""A store with a month of made-up history. It is written directly, because SOAP would take hours."""

import random
from dataclasses import replace
from datetime import date, time
from decimal import Decimal

from rig import PASSWORD, provider_of

from asdp import app
from asdp.core.auth.login import Login
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.settings import Settings
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import CallbackUrls, Contract, Dynamics
from asdp.stor.rules.dispatch import (
    CeaseKind,
    Dispatch,
    DispatchState,
    InstructionOutcome,
    InstructionRecord,
    dispatch_profile,
)
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.offer import Award, Declaration
from asdp.stor.rules.realtime import Heartbeat
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND

FIRST, LAST = OperationalDay(date(2026, 6, 1)), OperationalDay(date(2026, 6, 30))
NOW = (LAST + 2).at(time(12))
MW = Decimal(10)

_KILOWATTS = [Decimal(count).scaleb(-3) for count in range(11_000)]
_CONTRACT = Contract(
    id="C0",
    provider=provider_of(0),
    service_type=ServiceType.STOR_OPT,
    start_date=FIRST.date,
    end_date=LAST.date,
    prequalified_mw=MW,
    dynamics=Dynamics(**dict.fromkeys(Dynamics.__annotations__, Decimal("4.3"))),
    telephone="none",
    urls=CallbackUrls(**dict.fromkeys(CallbackUrls.__annotations__, "http://127.0.0.1:1/")),
)


def build(settings: Settings, count: int) -> Decimal:
    """Each contract has an award, declarations, a dispatch and a noisy file every day. Gives the MWh metered.

    One more, C0, has a term that is still to come, and is there to send real-time readings.
    """
    chance, mw_minutes = random.Random(count), Decimal(0)
    fleet = [replace(_CONTRACT, id=f"C{number}") for number in range(1, count + 1)]
    later = replace(_CONTRACT, start_date=(LAST + 9).date, end_date=(LAST + 9).date)
    with app.open_platform_database(settings, sandbox=True) as (database, secret_key):
        installation.set_clock(database, (FIRST - 1).start, speed=0)
        credentials = contract_service.ProviderCredentials.hash_and_encrypt(
            secret_key, login=Login(provider_of(0), PASSWORD), callback=Login("bench", "bench")
        )
        with database.write() as tx:
            contract_service.put_provider(tx, provider_of(0), credentials, actor="bench")
            contract_service.save_contracts(tx, [*fleet, later], {}, actor="bench")
        for day in FIRST.through(LAST):
            with database.write() as tx:
                price = Decimal(chance.randint(50, 900)) / 100
                won = [Award(contract_id=each.id, day=day, mw=MW, availability_price=price) for each in fleet]
                mw_minutes += sum(_one_day(tx, each, day, chance) for each in fleet)
                award_service.save_awards(tx, won, fleet, actor="bench")
        installation.set_clock(database, NOW, speed=0)
        database.commit(
            metering_repository.save_heartbeats, {each.id: (Heartbeat(heard_at=NOW), None) for each in fleet}
        )
    return mw_minutes / 60


def _one_day(tx: Transaction, contract: Contract, day: OperationalDay, chance: random.Random) -> Decimal:
    price = Decimal(chance.randint(9000, 50_000)) / 100
    declared = [
        Declaration(window_start=each.start, window_end=each.end, mw=MW, price=price, received=tx.now)
        for each in Calendar().windows(day)
    ]
    availability_repository.add_declarations(tx, contract.id, declared)
    started = day.start + chance.randint(0, 22 * 3600) * SECOND
    ceased = started + chance.randint(600, 5400) * SECOND
    answered = {"sent": True, "delivered": True, "outcome": InstructionOutcome.ACCEPTED}
    dispatch = Dispatch(
        dui=f"{contract.id}-{day}",
        contract_id=contract.id,
        provider=contract.provider,
        mw=MW,
        price=price,
        baseline_mw=Decimal(0),
        dynamics=contract.dynamics,
        started=started,
        state=DispatchState.FINISHED,
        instruction=InstructionRecord(number=1, issued=started, stamp=started, outcome_at=started + SECOND, **answered),
        window_end=day.end,
        start_accepted=True,
        ceased=ceased,
    )
    dispatch_repository.add_dispatch(tx, dispatch)
    stop = InstructionRecord(
        number=2, cease=CeaseKind.NORMAL, issued=ceased, stamp=ceased, outcome_at=ceased + SECOND, **answered
    )
    dispatch_repository.save_dispatch(tx, replace(dispatch, instruction=stop))
    power, mw = dispatch_profile(dispatch), chance.choices(_KILOWATTS[:200], k=day.span.length // MINUTE)
    for place in range((started - day.start) // MINUTE + 1, (ceased - day.start) // MINUTE + 6):
        mw[place] = _KILOWATTS[round(power.mw_at(day.start + (place - 0.5) * MINUTE) * chance.randint(950, 1050))]
    file = metering_repository.SettlementFile(
        contract_id=contract.id, day=day, version=1, received=day.end, late=False, mw=mw, headroom=None
    )
    metering_repository.add_file(tx, file)
    # The term's first stamp is about the minute before it, and its last one is used twice.
    return sum(mw) - mw[0] * (day == FIRST) + mw[-1] * (day == LAST)
