"""A simulated fleet that is kept busy, and writes down what it sent and what reached it."""

import asyncio
import itertools
import time
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal

from asdp.core.soap.asgi import read_body
from asdp.core.soap.envelope import parse_envelope
from asdp.provider import Fault, Login
from asdp.stor.endpoints.catalogue import find_service, load_services
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.time.days import OperationalDay
from asdp.time.span import SECOND, floor_to
from asdp.tools.simulator.fleet import Fleet
from asdp.tools.simulator.unit import SimulationContext
from tests.support.xml import CALLBACK_LOGIN, DAY, at, stamps_of
from tests.system.cluster.faults.records import Arrival

PASSWORD = "a provider's s3cret"
NAMES = ("acme", "borealis", "cedar")
UNITS = 120

_CAUGHT = 3
_SILENT_S = 7
_MW = Decimal(10)
_NIMBLE = Dynamics(
    response_time_min=Decimal(1),
    cease_time_min=Decimal(1),
    recovery_min=Decimal(0),
    mnzt_min=Decimal(0),
    ramp_up_mw_per_min=Decimal(1200),
    ramp_down_mw_per_min=Decimal(1200),
)
_TOMORROW = (at("06:00", 1), at("13:00", 1))
_OVERTAKEN = (
    "Invalid DUI",
    "Unexpected 'START' instruction type received",
    "Unexpected 'STOP' instruction type received",
)


class Providers:
    def __init__(self, platform_url, own_url, now, records, chance):
        world = SimulationContext(url=platform_url, now=now, calendar=Calendar, on_event=lambda _: None)
        self.fleet, self._records, self._chance = Fleet(own_url, world), records, chance
        self._catching, self._caught, self._released = False, set(), asyncio.Event()

    async def enlist(self):
        """Their terms began long ago, so that each file can be for a day of its own."""
        for number in range(UNITS):
            contract = Contract(
                id=f"U-{number}",
                provider=NAMES[number % len(NAMES)],
                service_type=messages.ServiceType.STOR_OPT,
                start_date=DAY - timedelta(days=200),
                end_date=DAY + timedelta(days=2),
                prequalified_mw=_MW,
                dynamics=_NIMBLE,
                telephone="01632 960001",
                urls=NO_URLS,
            )
            login = Login(contract.provider, PASSWORD)
            unit = await self.fleet.add(contract, lambda _: (_MW, Decimal(100)), login, Login(*CALLBACK_LOGIN))
            unit.client._send = self._noted(unit.client._send)
        return list(self.fleet.units.values())

    async def catch_starts(self):
        """Returns at the worst moment for a fault: a few STARTs have arrived, and their 200s have not left.

        Nor are they confirmed until their leases are well over, or the platform would have no cause to repeat them.
        """
        self._catching, self._released = True, asyncio.Event()
        enough, deadline = len(self._caught) + _CAUGHT, time.monotonic() + 1.5
        while len(self._caught) < enough and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        self._catching = False
        asyncio.get_running_loop().call_later(0.8, self._released.set)

    async def __call__(self, scope, receive, send):
        """It is slow with its 200s, so that a fault finds messages in flight."""
        body = await read_body(scope, receive)
        envelope = parse_envelope(body)
        self._note_received(message := find_service(load_services(None), envelope).read(envelope))
        if caught := self._catching and getattr(message, "action", None) is messages.Action.START:
            self._caught.add(_arrival(message))
        released = self._released

        async def again():
            return {"type": "http.request", "body": body}

        async def slowly(event):
            if event["type"] == "http.response.start":
                await (released.wait() if caught else asyncio.sleep(self._chance.uniform(0.05, 0.4)))
            await send(event)

        await self.fleet(scope, again, slowly)

    async def work(self, stop):
        """Every unit meters each 15 s, but each at its own moment, so that there is never a lull."""
        units, serial = list(self.fleet.units.values()), itertools.count(1)

        async def meter(unit, _):
            await unit.meter(floor_to(15 * SECOND, self.fleet.now()))

        async def declare(unit, _):
            await unit.client.declare(unit.contract.id, [_TOMORROW], mw=_MW, price=next(serial))

        async def file(unit, turn):
            day = DAY - timedelta(days=2 + turn)
            await unit.client.file(unit.contract.id, day, [next(serial)] + [1] * (len(stamps_of(day)) - 1))

        async def attempt(act, unit, turn):
            with suppress(Fault):
                await act(unit, turn)

        async def keep_up(act, gap_s):
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                turn, index = divmod(number, len(units))
                calls.create_task(attempt(act, units[index], turn))
                await asyncio.sleep(gap_s)

        async with asyncio.TaskGroup() as calls:
            for act, gap_s in ((meter, 15 / len(units)), (declare, 0.3), (file, 1.2)):
                calls.create_task(keep_up(act, gap_s))

    def _noted(self, send):
        async def noting(message):
            if isinstance(message, messages.DispatchConfirmation) and _arrival(message) in self._caught:
                await asyncio.sleep(_SILENT_S)
            try:
                details = await send(message)
            except Fault as fault:
                # A cease may overtake the answer to its START, and the next dispatch that to a repeated STOP.
                if not (isinstance(message, messages.DispatchConfirmation) and fault.message in _OVERTAKEN):
                    self._records.failures[f"{fault}" if fault.status == 500 else fault.status] += 1
                raise
            self._note_taken(message)
            return details

        return noting

    def _note_taken(self, message):
        records, contract = self._records, message.contract_id
        match message:
            case messages.RealtimeMetering():
                records.readings.add((contract, message.time, message.mw))
            case messages.Availability():
                for each in message.windows:
                    records.declarations[contract, each.start, each.bids[0].mw, each.bids[0].price] = message.stamp
            case messages.SettlementMetering():
                day = OperationalDay.containing(message.readings[0].time).date
                records.files.add((contract, day, tuple(float(each.mw) for each in message.readings)))
            case messages.DispatchConfirmation(response=messages.Response.ACCEPTED):
                records.answers.add(_arrival(message))
            case _:
                records.failures[f"{_arrival(message)} was answered {message.error_code}"] += 1

    def _note_received(self, message):
        records, contract = self._records, message.contract_id
        match message:
            case messages.Instruction():
                records.instructions.append(_arrival(message))
            case messages.AvailabilityConfirmation():
                valid = (each for each in message.windows if each.validation is messages.Validation.VALID)
                records.confirmed_declarations.update((contract, each.start, message.stamp) for each in valid)
            case messages.SettlementMeteringConfirmation(confirmation=messages.Confirmation.ACCEPTED):
                records.confirmed_files.add((contract, OperationalDay.containing(message.start).date))


def _arrival(message):
    return Arrival(message.contract_id, str(message.action), message.dui.removeprefix("E-"))
