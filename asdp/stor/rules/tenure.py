"""Who held a contract, and for what term, as it stood at the time. So no edit reaches back into past money."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.time.days import OperationalDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True)
class Tenure:
    since: datetime
    provider: str
    term: Span


@dataclass(frozen=True, slots=True)
class Tenures:
    """One contract's, oldest first. The first also stands for the time before it was registered."""

    each: tuple[Tenure, ...]

    def at(self, moment: datetime) -> Tenure:
        for tenure in reversed(self.each):
            if tenure.since <= moment:
                return tenure
        return self.each[0]

    def in_term(self, moment: datetime) -> bool:
        return moment in self.at(moment).term

    def had_term_on(self, day: OperationalDay) -> bool:
        return any(map(self.in_term, (day.start, *(each.since for each in self.each if each.since in day.span))))

    def filer(self, day: OperationalDay) -> str:
        """Whose the day's metering file is: whoever held the contract as the day ended."""
        return self.at(day.end - timedelta.resolution).provider

    def owes_file(self, day: OperationalDay) -> bool:
        """None is owed from before it was registered, or by a provider that no longer holds it."""
        return self.each[0].since < day.end and self.filer(day) == self.each[-1].provider and self.had_term_on(day)

    def ever_held_by(self, provider: str) -> bool:
        return any(each.provider == provider for each in self.each)
