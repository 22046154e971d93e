"""The lines that a running simulation prints. What recurs is counted, and not printed each time."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from asdp.tools.simulator.news import News, Sort

QUIET_S = 300
"""Of real time, because a fast clock brings more news and no more time to read it."""

_UNITS_NAMED = 3
_PARTICULARS = re.compile(r"'[^']*'|[\d.]+")


@dataclass
class _Recurring:
    first: str
    since_s: float
    shown: set[str] = field(default_factory=set)
    unshown: int = 0


class Journal:
    def __init__(self, write: Callable[[str], None], now: Callable[[], datetime]) -> None:
        self._write, self._now = write, now
        self._recurring: dict[str, _Recurring] = {}
        self._unanswered: set[str] = set()

    def note(self, text: str, at: datetime | None = None) -> None:
        self._write(f"{at or self._now():%Y-%m-%d %H:%M:%S}Z  {text}")

    def tell(self, news: News) -> None:
        sort, contract_id, text = news
        line = f"{contract_id}: {text}" if contract_id else text
        if sort is Sort.NO_REPLY:
            if not self._unanswered:
                self.note(f"The platform is away, and the fleet will keep trying. {text}")
            self._unanswered.add(contract_id)
        elif sort is Sort.REPLY:
            if contract_id in self._unanswered:
                self._unanswered.clear()
                self.note("The platform is back.")
        elif sort is Sort.INSTRUCTION:
            self.note(line)
        else:
            kind = text if sort is Sort.ROUTINE else _PARTICULARS.sub("", text)
            recurring = self._recurring.setdefault(kind, _Recurring(text, time.monotonic()))
            if contract_id in recurring.shown or len(recurring.shown) == _UNITS_NAMED:
                recurring.unshown += 1
            else:
                recurring.shown.add(contract_id)
                self.note(line)

    def sum_up(self, *, older_than_s: float = QUIET_S) -> None:
        for kind, each in list(self._recurring.items()):
            if time.monotonic() - each.since_s >= older_than_s:
                del self._recurring[kind]
                if each.unshown:
                    self.note(f"{each.unshown:,} more like this: {each.first}")
