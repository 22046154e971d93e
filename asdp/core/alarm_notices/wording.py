"""Put alarms' changes into the words of a notice."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from asdp.core.monitoring.alarm_changes import AlarmChange, Change
from asdp.time.text import iso

_IN_FULL = 5
"""Of changes that are alike, this many are given with their messages. The rest are only named."""
_NOT_PLAIN = re.compile(r"[^\w .,:/-]")
"""Not every service's title is escaped, so a title has none of these characters from a subject."""


class KindOfAlarm(Protocol):
    @property
    def title(self) -> str: ...

    def address(self, subject: str, about: str = "") -> str: ...


class Notice(NamedTuple):
    title: str
    body: str
    tone: str
    """Apprise's type of notification: `failure`, `warning`, `info` or `success`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Wording:
    kind_of: Callable[[str], KindOfAlarm]
    console_url: str | None
    sandbox: bool

    def write(self, changes: Sequence[AlarmChange], *, room: int) -> list[Notice]:
        """Return a notice that names every subject, with critical alarms first. One longer than `room` is in parts."""
        alike = defaultdict(list)
        for change in changes:
            alike[_label(change), change.kind].append(change)
        groups = sorted(alike.values(), key=lambda group: not group[0].became_critical)
        bodies = [""]
        for group in groups:
            for separator, piece, heading in self._pieces(group):
                if bodies[-1] and len(bodies[-1]) + len(separator) + len(piece) > room:
                    bodies.append("")
                bodies[-1] += (separator if bodies[-1] else heading) + piece
        title, tone = "Sandbox: " * self.sandbox + self._title(changes, groups), _tone(changes)
        if len(bodies) == 1:
            return [Notice(title, bodies[0], tone)]
        return [Notice(f"{title} ({part} of {len(bodies)})", body, tone) for part, body in enumerate(bodies, 1)]

    def _title(self, changes: Sequence[AlarmChange], groups: Sequence[Sequence[AlarmChange]]) -> str:
        first = groups[0][0]
        subject = _NOT_PLAIN.sub("?", first.subject)[:60]
        more = f", and {len(changes) - 1:,} more" * (len(changes) > 1)
        return f"{_label(first)}: {subject}: {self.kind_of(first.kind).title}{more}"

    def _pieces(self, group: Sequence[AlarmChange]) -> Iterator[tuple[str, str, str]]:
        """Yield texts that must not be split, each with what goes before it within a part, and at a part's start."""
        kind, label = self.kind_of(group[0].kind), _label(group[0])
        for change in group[:_IN_FULL]:
            party = f" ({change.party})" * (change.party not in ("", change.subject))
            when = f"alarm {change.alarm_id}, {iso(change.at.replace(microsecond=0))}"
            text = _one_line(f"{label}: {change.subject}{party}: {kind.title} ({when}). {change.message}")
            link = f" {self.console_url}/{kind.address(change.subject, change.about)}" if self.console_url else ""
            yield "\n\n", text + link, ""
        heading = f"{label}: {kind.title}, also for "
        for position, (subject, times) in enumerate(Counter(change.subject for change in group[_IN_FULL:]).items()):
            yield (
                ", " if position else f"\n\n{heading}",
                _one_line(subject) + f" ({times} times)" * (times > 1),
                heading,
            )


def _label(change: AlarmChange) -> str:
    if change.change == Change.CLOSED:
        return "Closed"
    return change.severity.capitalize() if change.change == Change.OPENED else f"Now {change.severity}"


def _tone(changes: Sequence[AlarmChange]) -> str:
    if any(change.became_critical for change in changes):
        return "failure"
    happened = {change.change for change in changes}
    return "warning" if Change.OPENED in happened else "info" if Change.DOWNGRADED in happened else "success"


def _one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)
