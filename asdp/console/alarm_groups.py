"""Group the open alarms, so that one provider's fault is one card for the operator to deal with."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from markupsafe import Markup
from propcache.api import cached_property

from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.rendering import macro
from asdp.core.auth.permissions import Actor, AnyRole
from asdp.core.db.database import Transaction
from asdp.core.db.derived import keep
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import Alarm, Severity
from asdp.market import AlarmKind, Markets
from asdp.stor.contracts import service as contract_service
from asdp.stor.market import UNIT_PAGE
from asdp.stor.rules.alarms import StorAlarm
from asdp.time.span import MINUTE

_OUTAGE = (StorAlarm.HEARTBEAT_LOST, StorAlarm.MESSAGE_UNDELIVERED)
_MOST_ON_A_CARD = 100
_MANY = 500
_FEW = 10


@dataclass(frozen=True)
class AlarmGroup:
    """One provider's alarms of one kind, or all the signs of its outage."""

    key: str
    alarms: list[Alarm]
    kind: AlarmKind

    @cached_property
    def critical(self) -> bool:
        """True if an unacknowledged alarm is critical or, once all are acknowledged, if any is."""
        unacknowledged = [alarm for alarm in self.alarms if alarm.acknowledged_at is None]
        return any(alarm.severity == Severity.CRITICAL for alarm in unacknowledged or self.alarms)

    @cached_property
    def since(self) -> datetime:
        return min(alarm.raised_at for alarm in self.alarms)

    @cached_property
    def latest_new(self) -> Alarm | None:
        """The latest alarm that nobody has acknowledged, if it joined the group a minute or more after the first."""
        later = self.since + MINUTE
        joined = (alarm for alarm in self.alarms if alarm.acknowledged_at is None and alarm.raised_at >= later)
        return max(joined, key=lambda alarm: (alarm.raised_at, alarm.id), default=None)

    @cached_property
    def subjects(self) -> list[str]:
        return list(dict.fromkeys(alarm.subject for alarm in self.alarms))

    @cached_property
    def unacknowledged(self) -> list[int]:
        return [alarm.id for alarm in self.alarms if alarm.acknowledged_at is None]


def _list_groups(tx: Transaction, markets: Markets) -> list[AlarmGroup]:
    """Return the groups, with the unacknowledged first, then the critical, then the newest."""
    by_key = defaultdict(list)
    for alarm in sorted(alarms.list_open(tx), key=lambda alarm: alarm.severity != Severity.CRITICAL):
        by_key[f"{'outage' if alarm.kind in _OUTAGE else alarm.kind} {alarm.party}"].append(alarm)
    return sorted(
        (AlarmGroup(key, members, _group_kind(members, markets)) for key, members in by_key.items()),
        key=lambda group: (not group.unacknowledged, not group.critical, -max(alarm.id for alarm in group.alarms)),
    )


def _group_kind(members: Iterable[Alarm], markets: Markets) -> AlarmKind:
    kinds = set(map(markets.alarm_kind, {alarm.kind for alarm in members}))
    return kinds.pop() if len(kinds) == 1 else AlarmKind("Out of contact", UNIT_PAGE)


def put_alarms(tx: Transaction, live: Fragments, actor: Actor, markets: Markets, *, cards: bool) -> None:
    """Add the top bar's count of alarms and, with `cards`, a card for each group."""
    live.add(keep(tx, _render_tally, markets))
    if cards:
        live.put_list("alarms", keep(tx, _render_cards, markets, actor.role))


def _render_tally(tx: Transaction, markets: Markets) -> Fragment:
    return fragment("tally", "alarms.tally", keep(tx, _list_groups, markets))


def _render_cards(tx: Transaction, markets: Markets, role: AnyRole) -> list[Fragment]:
    """Return a card for each group. Once the first cards have listed many alarms, each of the rest lists only a few."""
    groups, actor = keep(tx, _list_groups, markets), Actor("", role)
    telephones = keep(tx, contract_service.telephones) if groups else {}
    cards, listed = [], 0
    for group in groups:
        shown = group.alarms[: _MOST_ON_A_CARD if listed < _MANY else _FEW]
        details = [_render_details(alarm, group.kind, telephones.get(alarm.subject), actor) for alarm in shown]
        cards.append(fragment(f"alarms {group.key}", "alarms.group", group, details, actor))
        listed += len(shown)
    return cards


@lru_cache(maxsize=10_000)
def _render_details(alarm: Alarm, kind: AlarmKind, telephone: str | None, actor: Actor) -> Markup:
    return macro("alarms.alarm_details")(alarm, kind, telephone, actor)
