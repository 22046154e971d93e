"""Each day's windows and their gates (section 3.5)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from functools import lru_cache

from asdp.stor.rules.seasons import Pattern, Season, built_in_pattern, is_published
from asdp.stor.rules.terms import TERMS, Terms
from asdp.time.days import OperationalDay
from asdp.time.local import at_local
from asdp.time.span import DAY, Span, just_after


class WindowKind(StrEnum):
    FIRM = "firm"
    OPTIONAL = "optional"


class GateKind(StrEnum):
    MW = "mw"
    PRICE = "price"


@dataclass(frozen=True, slots=True, kw_only=True)
class Window:
    start: datetime
    end: datetime
    kind: WindowKind
    mw_gate: datetime
    price_gate: datetime
    assumed: bool = field(default=False, compare=False)
    """No season covers its day, so its times are borrowed from another year (ruling 52)."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def optional(self) -> bool:
        return self.kind is WindowKind.OPTIONAL


@dataclass(frozen=True, slots=True)
class Gate:
    closes: datetime
    kind: GateKind
    window: Window


@dataclass(frozen=True)
class Calendar:
    """The built-in seasons, overridden on the days that `seasons` cover."""

    seasons: tuple[Season, ...] = ()
    terms: Terms = TERMS

    def windows(self, day: OperationalDay) -> tuple[Window, ...]:
        """In time order, with no gap from the day's start to its end."""
        if season := self.season(day):
            return _windows(day, season.pattern(day), self.terms, assumed=False)
        return _windows(day, built_in_pattern(day), self.terms, assumed=not is_published(day))

    def firm_windows(self, span: Span) -> list[Window]:
        """Return every firm window of the operational days that a span touches."""
        return [each for day in OperationalDay.touching(span) for each in self.windows(day) if not each.optional]

    def season(self, day: OperationalDay) -> Season | None:
        """Return the registered season that covers a day, if any."""
        return next((each for each in self.seasons if day in each), None)

    def assumed(self, day: OperationalDay) -> bool:
        """True if neither a registered season nor the published calendar covers the day."""
        return self.windows(day)[0].assumed

    def window_at(self, moment: datetime) -> Window:
        return next(each for each in self.windows(OperationalDay.containing(moment)) if moment < each.end)

    def matching(self, span: Span) -> Window | None:
        window = self.window_at(span.start)
        return window if window.span == span else None

    def next_gates(self, now: datetime) -> list[Gate]:
        """Those that close together, next."""
        ahead = list(self.gates(since=just_after(now), term=Span(now, now + 2 * DAY)))
        return [gate for gate in ahead if gate.closes == ahead[0].closes]

    def gates(self, *, since: datetime, term: Span) -> Iterator[Gate]:
        """The gates of a term's windows that close at or after `since`, in time order."""
        first, last = OperationalDay.containing(max(since, term.start)), OperationalDay.containing(term.end)
        for day in (first - 1).through(last):
            # A day's first gates close during the day before it.
            windows = (each for each in self.windows(day) + self.windows(day + 1) if each.start in term)
            gates = (
                gate
                for window in windows
                for gate in (Gate(window.mw_gate, GateKind.MW, window), Gate(window.price_gate, GateKind.PRICE, window))
            )
            open_until = Span(max(since, day.start), day.end)
            yield from sorted((gate for gate in gates if gate.closes in open_until), key=lambda gate: gate.closes)


@lru_cache(maxsize=2048)
def _windows(day: OperationalDay, pattern: Pattern, terms: Terms, *, assumed: bool) -> tuple[Window, ...]:
    def window(start: datetime, end: datetime, kind: WindowKind) -> Window:
        price_gate = start - terms.gate_lead
        mw_gate = price_gate if kind is WindowKind.FIRM else at_local(day.date, terms.optional_gate)
        return Window(start=start, end=end, kind=kind, mw_gate=mw_gate, price_gate=price_gate, assumed=assumed)

    windows, reached = [], day.start
    for opens, closes in pattern:
        start, end = day.at(opens), day.end if closes == day.starts_at else day.at(closes)
        windows += [window(reached, start, WindowKind.OPTIONAL), window(start, end, WindowKind.FIRM)]
        reached = end
    windows.append(window(reached, day.end, WindowKind.OPTIONAL))
    return tuple(each for each in windows if each.start < each.end)
