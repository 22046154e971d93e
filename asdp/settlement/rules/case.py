"""Everything that one contract's settlement day is worked out from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.settlement.rules.availability import AwardedWindow
from asdp.settlement.rules.energy import Instructed
from asdp.settlement.rules.meter import Meter
from asdp.settlement.rules.policy import Policy
from asdp.stor.rules.tenure import Tenures
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    contract_id: str
    day: SettlementDay
    until: datetime
    """The last whole minute that has passed."""
    policy: Policy
    tenures: Tenures
    meter: Meter
    file_versions: Mapping[OperationalDay, int]
    dispatches: Sequence[tuple[Instructed, Decimal]]
    """Oldest first, each with its baseline in MW."""
    windows: Sequence[AwardedWindow]
    locks: Sequence[Span]
    outages: Sequence[Span]

    def provisional(self, period: Span) -> bool:
        """Where no file is owed, there is nothing to wait for but the period's end."""
        if self.meter.periods[self.day.period_number(period.start) - 1].filed:
            return False
        days = {OperationalDay.containing(period.start), OperationalDay.containing(period.end)}
        awaited = any(day not in self.file_versions and self.tenures.owes_file(day) for day in days)
        return self.until < period.end or (awaited and self.tenures.in_term(period.start))
