"""MSID pairs: the meters through which a contract's energy reaches its suppliers' accounts (Q6.4.8)."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

GSP_GROUPS = tuple(f"_{letter}" for letter in "ABCDEFGHJKLMNP")

_CHECK_PRIMES = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)


@dataclass(frozen=True, slots=True, kw_only=True)
class Consent:
    """The customer's, for its supplier to be told the volume."""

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
    """A contract has one meter reading, which is split among its pairs in proportion to these."""
    import_consent: Consent
    export_consent: Consent | None

    @property
    def msids(self) -> list[str]:
        return [each for each in (self.import_msid, self.export_msid) if each]

    def in_force_on(self, day: date) -> bool:
        return self.start_date <= day <= self.end_date

    def shares_a_day_with(self, other: "MsidPair") -> bool:
        return self.start_date <= other.end_date and other.start_date <= self.end_date


def check_digit(msid: str) -> str:
    """What the 13th digit should be."""
    return str(sum(int(digit) * prime for digit, prime in zip(msid, _CHECK_PRIMES, strict=False)) % 11 % 10)
