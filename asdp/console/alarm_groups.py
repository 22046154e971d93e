"""Open alarms as an operator should meet them: one provider's trouble is one thing to deal with."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from asdp.console.alarm_kinds import Kind, kind_of
from asdp.console.live_updates import Fragments, fragment
from asdp.core.auth.permissions import Actor
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import Alarm, Severity
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.alarms import StorAlarm
from asdp.time.span import MINUTE

_OUTAGE = (StorAlarm.HEARTBEAT_LOST, StorAlarm.MESSAGE_UNDELIVERED)


@dataclass(frozen=True)
class AlarmGroup:
    """One provider's alarms of one kind, or all the signs of its outage."""

    key: str
    alarms: list[Alarm]

    @property
    def kind(self) -> Kind:
        kinds = {kind_of(alarm) for alarm in self.alarms}
        return kinds.pop() if len(kinds) == 1 else Kind("Out of contact")

    @property
    def critical(self) -> bool:
        """Once a critical alarm has been seen, a new warning beside it is only a warning."""
        unseen = [alarm for alarm in self.alarms if alarm.acknowledged_at is None]
        return any(alarm.severity == Severity.CRITICAL for alarm in unseen or self.alarms)

    @property
    def latest_new(self) -> Alarm | None:
        """The latest alarm that nobody has acknowledged, if it joined the group a minute or more after the first."""
        since = min(alarm.raised_at for alarm in self.alarms)
        joined = (it for it in self.alarms if it.acknowledged_at is None and it.raised_at >= since + MINUTE)
        return max(joined, key=lambda alarm: (alarm.raised_at, alarm.id), default=None)

    @property
    def units(self) -> int:
        return len({alarm.subject for alarm in self.alarms})

    @property
    def unacknowledged(self) -> list[int]:
        return [alarm.id for alarm in self.alarms if alarm.acknowledged_at is None]


def _grouped(found: Iterable[Alarm]) -> list[AlarmGroup]:
    """What nobody has seen comes first, then the critical, then the newest."""
    by_key = defaultdict(list)
    for alarm in found:
        by_key[f"{'outage' if alarm.kind in _OUTAGE else alarm.kind} {alarm.party}"].append(alarm)
    groups = (
        AlarmGroup(key, sorted(own, key=lambda alarm: alarm.severity != Severity.CRITICAL))
        for key, own in by_key.items()
    )
    return sorted(groups, key=lambda it: (not it.unacknowledged, not it.critical, -max(each.id for each in it.alarms)))


def put_alarms(tx: Transaction, live: Fragments, actor: Actor, *, cards: bool) -> None:
    """The top bar's tally, and a card for each group where the page has those."""
    groups = _grouped(alarms.list_open(tx))
    live.put("tally", "alarms.tally", groups)
    if cards:
        telephones = contract_service.telephones(tx) if groups else {}
        live.put_list("alarms", (fragment(f"alarms {it.key}", "alarms.group", it, telephones, actor) for it in groups))
