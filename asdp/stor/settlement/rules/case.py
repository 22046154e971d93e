"""Everything that one contract's settlement day is worked out from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.offer import Award
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.meter import Meter, unfiled_is_provisional
from asdp.stor.settlement.rules.performance import Measured
from asdp.stor.settlement.rules.policy import Policy
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Case:
    contract_id: str
    day: SettlementDay
    until: datetime
    """The last whole minute that has passed."""
    policy: Policy
    tenures: ContractHistory
    meter: Meter
    file_versions: Mapping[OperationalDay, int]
    dispatches: Sequence[Measured]
    """Those that started on the day or instruct power in it, oldest first."""
    calendar: Calendar
    awards: Sequence[Award]
    """For the operational day that starts on this date, and for the one before if a firm window runs on from it."""
    windows: Sequence[AwardedWindow]
    locks: Sequence[Span]
    outages: Sequence[Span]

    def provisional(self, period: Span) -> bool:
        """True while a period awaits its file, or the outcome of a dispatch that could lose its window's pay."""
        if any(each.undecided and each.span.overlaps(period) for each in self.windows):
            return True
        filed = self.meter.periods[self.day.period_number(period.start) - 1].filed
        return not filed and unfiled_is_provisional(period, self.file_versions, self.tenures, self.until)
