"""The inputs that can change a past report, and Metering System Identifier (MSID) pairs.

An MSID pair is the meters that assign a contract's energy to suppliers (Q6.4.8).
"""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import StrEnum


class ReportInput(StrEnum):
    """A kind of data that, when it changes, has the reports that were made from it drafted again."""

    DISPATCHES = "dispatches"
    METERING_FILES = "metering_files"
    MSID_PAIRS = "msid_pairs"
    PRICE_ADJUSTMENTS = "price_adjustments"


GSP_GROUPS = tuple(f"_{letter}" for letter in "ABCDEFGHJKLMNP")

_CHECK_PRIMES = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)


@dataclass(frozen=True, slots=True, kw_only=True)
class Consent:
    """A customer's consent for its supplier to be told the volume."""

    given: bool
    start_date: date
    end_date: date

    def holds_on(self, day: date) -> bool:
        return self.given and self.start_date <= day <= self.end_date


@dataclass(frozen=True, slots=True, kw_only=True)
class MsidPair:
    gsp_group: str
    import_msid: str
    export_msid: str | None
    start_date: date
    end_date: date
    weight: Decimal
    """A contract has one meter reading, which is split among its pairs in proportion to their weights."""
    import_consent: Consent
    export_consent: Consent | None

    @property
    def msids(self) -> list[str]:
        return [msid for msid in (self.import_msid, self.export_msid) if msid]

    @property
    def consents(self) -> tuple[Consent, Consent | None]:
        return self.import_consent, self.export_consent

    def in_force_on(self, day: date) -> bool:
        return self.start_date <= day <= self.end_date

    def shares_a_day_with(self, other: "MsidPair") -> bool:
        return self.start_date <= other.end_date and other.start_date <= self.end_date


def check_digit(msid: str) -> str:
    """Return what an MSID's 13th digit should be."""
    return str(sum(int(digit) * prime for digit, prime in zip(msid, _CHECK_PRIMES, strict=False)) % 11 % 10)
