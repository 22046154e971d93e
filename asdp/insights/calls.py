"""A request to the Insights API: its parameters, read as its clients write them, and the ids of BM units."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

from propcache import cached_property

from asdp.bm.register import repository as register_repository
from asdp.core.db import derived
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid
from asdp.time.days import SettlementDay
from asdp.time.span import DAY, HOUR, Span, just_after
from asdp.time.text import iso, parse_time

MAX_RANGE = 31 * DAY
PUBLISHED = ("publishDateTimeFrom", "publishDateTimeTo")

_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_UNESCAPED_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (?=\d\d:?\d\d$)", re.ASCII)
"""A URL's `+` means a space, so this is how `+01:00` arrives unless it was escaped."""


class BadParameter(Invalid):
    status = 400


class UnitIds(dict[str, str]):
    """Each BM unit's Elexon id, by its name. A unit that has none goes by its name."""

    def __missing__(self, name: str) -> str:
        return name


class _Register(NamedTuple):
    ids: UnitIds
    names: dict[str, str]
    """By Elexon id and by name, in upper case."""


class Call:
    """Parameters come from the path or the query, and their names ignore case. An empty one counts as absent."""

    def __init__(self, database: Database, parameters: Iterable[tuple[str, str]]) -> None:
        self.database = database
        self._given = defaultdict[str, list[str]](list)
        for name, value in parameters:
            if value.strip():
                self._given[name.lower()].append(value.strip())

    @cached_property
    def now(self) -> datetime:
        return self.database.clock.now()

    @property
    def unit_ids(self) -> Mapping[str, str]:
        return self._register.ids

    def has(self, *names: str) -> bool:
        """Return True if any of these parameters was given."""
        return any(name.lower() in self._given for name in names)

    def texts(self, name: str) -> list[str]:
        """Return every value of a parameter that may be repeated."""
        return self._given.get(name.lower(), [])

    def text(self, name: str) -> str:
        """Return a required parameter, as do the methods that follow. Ask `has` first about an optional one."""
        if not (values := set(self.texts(name))):
            raise BadParameter(f"{name} is required")
        if len(values) > 1:
            raise BadParameter(f"{name} can have only one value, and has {len(values)}")
        return values.pop()

    def choice(self, name: str, *choices: str) -> str:
        """Return one of the choices, whatever case it was given in."""
        return _parse_choice(name, self.text(name), choices)

    def choices(self, name: str, *choices: str) -> list[str]:
        """Return the choices that a parameter was repeated for, or all of them if it is absent."""
        given = {_parse_choice(name, text, choices) for text in self.texts(name)}
        return [choice for choice in choices if choice in given or not given]

    def integer(self, name: str, lowest: int = 0, highest: int = 2**31 - 1) -> int:
        return _parse_integer(name, self.text(name), lowest, highest)

    def integers(self, name: str, lowest: int, highest: int) -> list[int]:
        return [_parse_integer(name, text, lowest, highest) for text in self.texts(name)]

    def time(self, name: str) -> datetime:
        """Return a time. One with no zone is in UTC, and a date stands for its midnight in UTC."""
        text = self.text(name)
        whole = f"{text}T00:00Z" if _DATE.fullmatch(text) else _UNESCAPED_PLUS.sub(r"\1+", text.upper())
        try:
            return parse_time(whole)
        except ValueError as error:
            raise _refusal(name, text, str(error)) from None

    def day(self, name: str) -> SettlementDay:
        """Return a settlement day. If a time was given, it is the date as written that counts."""
        self.time(name)
        return SettlementDay(date.fromisoformat(self.text(name)[:10]))

    def period(self, day_name: str = "settlementDate", period_name: str = "settlementPeriod") -> Span:
        day, number = self.day(day_name), self.integer(period_name, 1, 50)
        if number > len(day.periods):
            raise BadParameter(f"{period_name} is {number}, but {day} has only {len(day.periods)} periods")
        return day.periods[number - 1]

    def span(
        self,
        first: str = "from",
        last: str = "to",
        first_period: str = "settlementPeriodFrom",
        last_period: str = "settlementPeriodTo",
    ) -> Span:
        """Return the times from one parameter to another, with both included. With a period, each is a settlement date.

        A last period that its day lacks stands for the day's end, so that 1 to 50 is always a whole day.
        """
        start = self.period(first, first_period).start if self.has(first_period) else self.time(first)
        if self.has(last_period):
            end = self.day(last).periods[: self.integer(last_period, 1, 50)][-1].end
        else:
            end = just_after(self.time(last))
        return require_range(Span(start, end), first, last)

    def open_span(self, first: str, last: str) -> Span:
        """Return a span whose ends are optional. By default it ends now, and starts a day before its end."""
        if self.has(first) and self.has(last):
            return require_range(Span(self.time(first), just_after(self.time(last))), first, last)
        if self.has(first):
            start = self.time(first)
            return require_range(Span(start, just_after(max(start, self.now))), first, f"{last} (by default, now)")
        end = self.time(last) if self.has(last) else self.now
        return Span(end - DAY, just_after(end))

    def one_unit(self) -> set[str] | None:
        """Return what `units` does, for a route that needs exactly one."""
        self.text("bmUnit")
        return self.units()

    def units(self, name: str = "bmUnit") -> set[str] | None:
        """Return the names of the units that were asked for, by Elexon id or by name, or None if none was."""
        return {self._register.names.get(text.upper(), text) for text in self.texts(name)} or None

    @cached_property
    def _register(self) -> _Register:
        with self.database.read() as tx:
            return derived.cache_of(self.database).run(tx, lambda inner: derived.keep(inner, _read_register)).value


def require_range(span: Span, first: str, last: str) -> Span:
    """Return the span that two parameters gave, unless it runs backwards or is too long."""
    if span.end <= span.start:
        raise BadParameter(f"{last} is before {first}, which is {iso(span.start)}")
    if span.end > just_after(span.start + MAX_RANGE + HOUR):  # A month may hold a change of the clocks.
        raise BadParameter(f"{first} and {last} can be at most {MAX_RANGE.days} days apart. Ask for less at a time")
    return span


def _read_register(tx: Transaction) -> _Register:
    ids = UnitIds(register_repository.list_settlement_ids(tx))
    return _Register(ids, {name.upper(): name for name in ids} | {id_.upper(): name for name, id_ in ids.items()})


def _parse_choice(name: str, text: str, choices: Sequence[str]) -> str:
    if (found := {choice.lower(): choice for choice in choices}.get(text.lower())) is None:
        raise _refusal(name, text, f"it must be {' or '.join(choices)}")
    return found


def _parse_integer(name: str, text: str, lowest: int, highest: int) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", text) or not lowest <= int(text) <= highest:
        raise _refusal(name, text, f"it must be a whole number from {lowest} to {highest}")
    return int(text)


def _refusal(name: str, text: str, why: str) -> BadParameter:
    return BadParameter(f"{name} is {text[:40]!r}: {why}")
