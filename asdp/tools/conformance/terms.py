"""The windows and contracts of a run, which are arranged so that it can start at any hour."""

from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.calendar import Calendar, Window, WindowKind
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.messages import Message
from asdp.stor.rules.provider_side import placeholder_contract
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR

PREQUALIFIED_MW = Decimal(10_000)

_TERM_DAYS = 400
_LONGEST_USUAL_RUN = HOUR


@dataclass(frozen=True)
class OpenCalendar(Calendar):
    """The built-in windows, but each is firm and its gates stay open until it ends."""

    def windows(self, day: OperationalDay) -> tuple[Window, ...]:
        usual = super().windows(day)
        return tuple(replace(it, kind=WindowKind.FIRM, mw_gate=it.end, price_gate=it.end) for it in usual)


CALENDAR = OpenCalendar()


def to_declare(now: datetime) -> list[Window]:
    return list(dict.fromkeys(CALENDAR.window_at(each) for each in (now, now + _LONGEST_USUAL_RUN)))


def contract(message: Message, now: datetime) -> Contract:
    first, last = (OperationalDay.containing(now) + days for days in (-_TERM_DAYS, _TERM_DAYS))
    return placeholder_contract(message, start_date=first.date, end_date=last.date, prequalified_mw=PREQUALIFIED_MW)
