"""A file's faults, given to the fleet's units and announced as they begin and end."""

from collections import deque
from collections.abc import Iterable
from datetime import datetime

from asdp.time.span import NEVER
from asdp.time.text import format_duration
from asdp.tools.simulator.fleet import Fleet
from asdp.tools.simulator.journal import Journal
from asdp.tools.simulator.plan import PlannedFault


class Script:
    def __init__(self, faults: Iterable[PlannedFault], fleet: Fleet, *, first_window: datetime) -> None:
        self._now, start, lines = fleet.now, fleet.now(), []
        for fault in faults:
            episode = fault.episode(start=start, first_window=first_window)
            for contract_id in fault.contract_ids:
                fleet.units[contract_id].episodes.append(episode)
            span, name = episode.span, f"{fault.entry.unit}: the fault {episode.mishap}"
            lines.append(
                (span.start, f"{name} begins" + (f", for {format_duration(span.length)}" if span.end < NEVER else ""))
            )
            lines.append((span.end, f"{name} ends"))
        self._to_come = deque(sorted(lines, key=lambda line: line[0]))

    def announce(self, journal: Journal) -> None:
        while self._to_come and self._to_come[0][0] <= self._now():
            moment, text = self._to_come.popleft()
            journal.note(text, moment)
