"""Simulated units that can be made to go wrong, to train an operator."""

from collections.abc import Iterable
from typing import Protocol


class Drills(Protocol):
    def drills(self) -> dict[str, str]:
        """Each fault's name, and what it does in a few words."""

    def drilling(self) -> dict[str, list[str]]:
        """Every simulated contract, and the faults that it has now."""

    def drill(self, contract_id: str, names: Iterable[str]) -> None:
        """From now on it has these faults and no others."""
