"""What the control room did before a new demo began: its acceptances, and its dispatches of STOR.

Everything has ended by the time that the demo is ready, so that the desk is clear.
"""

import random
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, time
from functools import partial
from typing import NamedTuple

from asdp.bm.acceptances.rules import profile_builder
from asdp.bm.acceptances.rules.acceptance import AcceptanceState, Flags
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.dispatch import CeaseKind
from asdp.time.days import OperationalDay, SettlementDay, at_local
from asdp.time.span import MINUTE, Span
from asdp.tools.demo.harness import ACTOR, Harness
from asdp.tools.demo.units import AGENT, BATTERY, CCGT, EARLY_CONTRACTS, OCGT, PUMP, WIND, DemoPlant


class Event(NamedTuple):
    at: datetime
    play: Callable[[], Awaitable[object]]


class _Move(NamedTuple):
    plant: DemoPlant
    mw: int
    """Above its notified level, or below it if negative."""
    minutes: int = 75
    so_flag: bool = False


_CURTAIL = _Move(WIND, -30, so_flag=True)
_MOVES = {
    "00:00": (_Move(CCGT, 20), _Move(WIND, -12, so_flag=True)),
    "02:00": (_Move(WIND, -45),),
    "03:30": (_Move(CCGT, -25), _Move(WIND, -18, 40, so_flag=True)),
    "06:30": (_Move(CCGT, 70), _Move(BATTERY, 20, 40), _CURTAIL),
    "08:00": (_Move(CCGT, 40), _Move(OCGT, 45, 40, so_flag=True), _Move(WIND, -15, so_flag=True)),
    "10:00": (_Move(CCGT, -50), _Move(BATTERY, 30, 4)),
    "12:00": (_Move(CCGT, -40), _CURTAIL),
    "14:30": (_Move(CCGT, 35, 45), _Move(BATTERY, -15)),
    "17:00": (_Move(CCGT, 35), _Move(PUMP, 60), _Move(OCGT, 45, 45, so_flag=True), _Move(BATTERY, -20, 4), _CURTAIL),
    "19:00": (_Move(CCGT, 30, 50), _Move(WIND, -10, so_flag=True)),
    "21:30": (_Move(CCGT, -45), _Move(BATTERY, -20)),
}
"""The acceptances of every day, by the local time at which they are issued."""
_STOR_TIMES = (time(8), time(17))
_STOR_LENGTH = 50 * MINUTE
_STOR_RECOVERY = 15 * MINUTE


def list_events(harness: Harness, today: OperationalDay, span: Span) -> Iterator[Event]:
    """Yield what is done within a span, in no order."""
    for day in SettlementDay.touching(span):
        for local, moves in _MOVES.items():
            if (at := at_local(day.date, time.fromisoformat(local))) in span:
                yield Event(at, partial(harness.database.commit_async, _accept, moves, span.end))
    for at in (day.at(local) for day in (today - 1, today) for local in _STOR_TIMES):
        if at + _STOR_LENGTH + _STOR_RECOVERY <= span.end:
            yield Event(at, partial(_instruct_stor, harness, dispatch_service.dispatch))
            cease = partial(dispatch_service.cease, kind=CeaseKind.NORMAL)
            yield Event(at + _STOR_LENGTH, partial(_instruct_stor, harness, cease))


def _accept(tx: Transaction, moves: Sequence[_Move], ends_by: datetime) -> None:
    """Issue and confirm acceptances. One that a unit's data does not allow that day is left out."""
    by_name = snapshots.lock_and_load(tx, [move.plant.name for move in moves])
    for plant, mw, minutes, so_flag in moves:
        snapshot = by_name[plant.name]
        varied = mw * random.Random(f"{plant.name} {tx.now}").uniform(0.9, 1.2)
        target = min(max(round(snapshot.committed_at(tx.now + 10 * MINUTE) + varied), plant.mil), plant.mel)
        hold = min(minutes, (ends_by - tx.now) // MINUTE - 15)
        built = profile_builder.build_to_level(snapshot, target, hold) if hold > 0 else None
        if built and built.points[-1].time <= ends_by and snapshot.is_committed(*built.points[-1]):
            with suppress(Refused):
                number = instructions.issue(tx, snapshot, built.points, Flags(so_flag=so_flag), actor=ACTOR).number
                instructions.answer_for_agent(tx, AGENT, plant.name, number, AcceptanceState.CONFIRMED, note="")


async def _instruct_stor(harness: Harness, instruct: Callable[..., object]) -> None:
    await harness.fleet.meter(lambda unit: unit.contract.id in EARLY_CONTRACTS)
    await harness.database.commit_async(lambda tx: [instruct(tx, name, actor=ACTOR) for name in EARLY_CONTRACTS])
    await harness.context.outbox.wait_until_idle()
    await harness.fleet.send_due_confirmations()
