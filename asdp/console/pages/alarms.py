"""Alarms, in groups."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.console.fragments import Fragments, fragment
from asdp.console.replies import done, page
from asdp.console.visits import Before, OperatorOrSupport, Posted, Staff
from asdp.core import alarms
from asdp.core.alarms import Alarm, Severity
from asdp.core.database import Transaction
from asdp.core.paging import Page
from asdp.core.roles import Actor
from asdp.core.values import MAX_ID, Body
from asdp.stor.rules.troubles import Trouble
from asdp.stor.store import contracts

router = APIRouter()

TITLES: dict[str, str] = {
    Trouble.INSTRUCTION_UNDELIVERED: "Instruction unanswered",
    Trouble.CONFIRMATION_TIMEOUT: "Confirmation timed out",
    Trouble.LATE_CONFIRMATION: "Confirmed too late",
    Trouble.START_REJECTED: "START rejected",
    Trouble.CEASE_REFUSED: "Cease refused",
    Trouble.ERROR_LOCK: "Locked by an error",
    Trouble.HEARTBEAT_LOST: "Heartbeat lost",
    Trouble.UNDER_DELIVERY: "Under-delivery",
    Trouble.UNINSTRUCTED_OUTPUT: "Output with no instruction",
    Trouble.SETTLEMENT_FILE_MISSING: "Settlement file missing",
    Trouble.MESSAGE_UNDELIVERED: "Messages undelivered",
}
_OUTAGE = (Trouble.HEARTBEAT_LOST, Trouble.MESSAGE_UNDELIVERED)
_HISTORY = 50


@dataclass(frozen=True)
class Group:
    """One provider's alarms of one kind, or all the signs of its outage."""

    key: str
    alarms: list[Alarm]

    @property
    def title(self) -> str:
        kinds = {alarm.kind for alarm in self.alarms}
        return TITLES[kinds.pop()] if len(kinds) == 1 else "Out of contact"

    @property
    def critical(self) -> bool:
        return any(alarm.severity == Severity.CRITICAL for alarm in self.alarms)

    @property
    def units(self) -> int:
        return len({alarm.subject for alarm in self.alarms})

    @property
    def unacknowledged(self) -> list[int]:
        return [alarm.id for alarm in self.alarms if alarm.acknowledged_at is None]


class _Ids(Body):
    ids: list[Annotated[int, Field(ge=0, le=MAX_ID)]]


def grouped(found: Iterable[Alarm]) -> list[Group]:
    """What nobody has seen comes first, then the critical, then the newest."""
    by_key = defaultdict(list)
    for alarm in found:
        by_key[f"{'outage' if alarm.kind in _OUTAGE else alarm.kind} {alarm.party}"].append(alarm)
    groups = (
        Group(key, sorted(own, key=lambda alarm: alarm.severity != Severity.CRITICAL)) for key, own in by_key.items()
    )
    return sorted(groups, key=lambda it: (not it.unacknowledged, not it.critical, -max(each.id for each in it.alarms)))


def put_groups(tx: Transaction, live: Fragments, actor: Actor) -> None:
    found = alarms.still_open(tx)
    telephones = contracts.telephones(tx) if found else {}
    groups = (fragment(f"alarms {each.key}", "alarms.group", each, telephones, actor) for each in grouped(found))
    live.put_list("alarms", groups)


@router.get("/alarms")
def alarms_page(visit: Staff, before: Before = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        put_groups(tx, live, visit.actor)
        past = alarms.history(tx, Page(_HISTORY, before))
        live.put_list("history", (fragment(f"alarm {it.id}", "alarms.past", it, TITLES[it.kind]) for it in past))
        live.put("older", "common.older", "alarms?", past, _HISTORY)

    return page(visit, "alarms.html", changing=fill)


@router.post("/alarms/acknowledge")
def acknowledge(visit: OperatorOrSupport, form: Posted) -> Response:
    """Only those that were on the screen, so that one raised since is not silenced unseen."""
    ids = sorted(set(_Ids.model_validate({"ids": form["ids"].split()}).ids))
    for alarm_id in ids:  # One at a time: holding several could deadlock with a dispatch that is clearing them.
        visit.store.commit(alarms.acknowledge, alarm_id, actor=visit.actor.name)
    return done(f"{len(ids):,} alarm{'' if len(ids) == 1 else 's'} acknowledged.")
