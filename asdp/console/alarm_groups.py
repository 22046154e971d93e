"""Group the open alarms, so that one provider's fault is one card for the operator to deal with."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from asdp.console.live_updates import Fragments, fragment
from asdp.core.auth.permissions import Actor
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import Alarm, Severity
from asdp.market import AlarmKind, Markets
from asdp.stor.contracts import service as contract_service
from asdp.stor.market import UNIT_PAGE
from asdp.stor.rules.alarms import StorAlarm
from asdp.time.span import MINUTE

_OUTAGE = (StorAlarm.HEARTBEAT_LOST, StorAlarm.MESSAGE_UNDELIVERED)


@dataclass(frozen=True)
class AlarmGroup:
    """One provider's alarms of one kind, or all the signs of its outage."""

    key: str
    alarms: list[Alarm]
    kind: AlarmKind

    @property
    def critical(self) -> bool:
        """True if an unacknowledged alarm is critical or, once all are acknowledged, if any is."""
        unacknowledged = [alarm for alarm in self.alarms if alarm.acknowledged_at is None]
        return any(alarm.severity == Severity.CRITICAL for alarm in unacknowledged or self.alarms)

    @property
    def latest_new(self) -> Alarm | None:
        """The latest alarm that nobody has acknowledged, if it joined the group a minute or more after the first."""
        since = min(alarm.raised_at for alarm in self.alarms)
        joined = (alarm for alarm in self.alarms if alarm.acknowledged_at is None and alarm.raised_at >= since + MINUTE)
        return max(joined, key=lambda alarm: (alarm.raised_at, alarm.id), default=None)

    @property
    def units(self) -> int:
        return len({alarm.subject for alarm in self.alarms})

    @property
    def unacknowledged(self) -> list[int]:
        return [alarm.id for alarm in self.alarms if alarm.acknowledged_at is None]


def _group_alarms(open_alarms: Iterable[Alarm], markets: Markets) -> list[AlarmGroup]:
    """Return the groups, with the unacknowledged first, then the critical, then the newest."""
    by_key = defaultdict(list)
    for alarm in sorted(open_alarms, key=lambda alarm: alarm.severity != Severity.CRITICAL):
        by_key[f"{'outage' if alarm.kind in _OUTAGE else alarm.kind} {alarm.party}"].append(alarm)
    return sorted(
        (AlarmGroup(key, members, _group_kind(members, markets)) for key, members in by_key.items()),
        key=lambda group: (not group.unacknowledged, not group.critical, -max(alarm.id for alarm in group.alarms)),
    )


def _group_kind(members: Iterable[Alarm], markets: Markets) -> AlarmKind:
    kinds = {markets.alarm_kind(alarm.kind) for alarm in members}
    return kinds.pop() if len(kinds) == 1 else AlarmKind("Out of contact", UNIT_PAGE)


def put_alarms(tx: Transaction, live: Fragments, actor: Actor, markets: Markets, *, cards: bool) -> None:
    """Add the top bar's count of alarms and, with `cards`, a card for each group."""
    groups = _group_alarms(alarms.list_open(tx), markets)
    live.put("tally", "alarms.tally", groups)
    if cards:
        telephones = contract_service.telephones(tx) if groups else {}
        rendered = (fragment(f"alarms {group.key}", "alarms.group", group, telephones, actor) for group in groups)
        live.put_list("alarms", rendered)
