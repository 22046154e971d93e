"""The dates, contract, provider and run for which settlement figures are wanted."""

from collections.abc import Iterator

from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.files.extracts import ExtractScope
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import ContractHistory
from asdp.time.days import SettlementDay


class Selection(ExtractScope):
    """Reads the days and the contracts that a scope covers."""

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
