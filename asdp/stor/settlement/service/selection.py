"""The dates, contract, provider and run for which settlement figures are wanted."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import ContractHistory
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from asdp.time.text import YEARS

MAX_DAYS = 366


@dataclass(frozen=True, slots=True)
class Selection:
    """A range of settlement dates, with both ends included, and optional filters."""

    first: date
    last: date
    contract: str | None = None
    provider: str | None = None
    run: int | Literal["latest"] | None = None
    """The run whose frozen figures are wanted. With none, they are calculated from what is known now."""

    def __post_init__(self) -> None:
        if self.first.year not in YEARS or self.last.year not in YEARS:
            raise Invalid(f"dates are within the years {YEARS[0]} to {YEARS[-1]}")
        if self.last < self.first:
            raise Invalid(f"the range ends on {self.last}, before it starts on {self.first}")
        if (days := (self.last - self.first).days + 1) > MAX_DAYS:
            raise Invalid(f"the range has {days:,} days, and the limit is {MAX_DAYS}")

    @property
    def span(self) -> Span:
        return Span(SettlementDay(self.first).start, SettlementDay(self.last).end)

    def days(self, tx: Transaction) -> Iterator[SettlementDay]:
        """Return the selected days that have begun."""
        return SettlementDay(self.first).through(min(SettlementDay(self.last), SettlementDay.containing(tx.now)))

    def contracts(self, tx: Transaction) -> dict[str, ContractHistory]:
        """Return the history of each selected contract. Another provider's contract is treated as not existing."""
        if self.provider is not None and self.provider not in contract_repository.callback_usernames(tx):
            raise NotFound(f"there is no provider {self.provider!r}")
        histories = contract_repository.get_histories(tx, None if self.contract is None else [self.contract])
        if self.provider is not None:
            histories = {key: history for key, history in histories.items() if history.ever_held_by(self.provider)}
        if self.contract is not None and not histories:
            subject = f"{self.provider} has" if self.provider else "there is"
            raise NotFound(f"{subject} no contract {self.contract!r}")
        return histories

    def includes(self, contract_id: str, provider: str) -> bool:
        return self.contract in (None, contract_id) and self.provider in (None, provider)
