"""Sums of rows. Nothing is rounded again, so a total always equals its rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from asdp.stor.settlement.rules.amounts import NO_POUNDS, ZERO
from asdp.stor.settlement.rules.periods import Period


@dataclass(slots=True)
class Totals:
    periods: int = 0
    provisional_periods: int = 0
    awarded_min: Decimal = ZERO
    paid_min: Decimal = ZERO
    no_heartbeat_min: Decimal = ZERO
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    availability_gbp: Decimal = NO_POUNDS
    utilisation_gbp: Decimal = NO_POUNDS

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp

    def add(self, periods: Iterable[Period]) -> Self:
        for each in periods:
            self.periods += 1
            self.provisional_periods += each.provisional
            if each.availability:
                self.awarded_min += each.availability.awarded_min
                self.paid_min += each.availability.paid_min
                self.no_heartbeat_min += each.availability.no_heartbeat_min
                self.availability_gbp += each.availability.gbp
            if each.shares:
                self.instructed_mwh += each.instructed_mwh
                self.delivered_mwh += each.delivered_mwh
                self.utilisation_gbp += each.utilisation_gbp
        return self
