"""What the providers and the operator wrote down for themselves, and what the platform has afterwards."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple


class Arrival(NamedTuple):
    contract: str
    action: str
    dui: str
    """Without an emergency's prefix."""


@dataclass
class Command:
    """One Idempotency-Key, sent until it was taken or refused."""

    contract: str
    action: str
    key: str
    began: float
    ended: float | None = None
    duis: list[str] = field(default_factory=list)
    """One for each 202."""
    tries: int = 0
    raced: bool = False


@dataclass
class Records:
    # Only what got a 200.
    readings: set = field(default_factory=set)
    """(contract, time, MW)"""
    declarations: dict = field(default_factory=dict)
    """(contract, window's start, MW, price), and the stamp that its confirmation will repeat."""
    files: set = field(default_factory=set)
    """(contract, day, every minute's MW)"""
    answers: set = field(default_factory=set)
    """The Arrivals that a unit confirmed as ACCEPTED."""

    # What reached the providers.
    instructions: list[Arrival] = field(default_factory=list)
    """In the order of their arrival."""
    confirmed_declarations: set = field(default_factory=set)
    """(contract, window's start, stamp), of the valid ones."""
    confirmed_files: set = field(default_factory=set)
    """(contract, day), of the accepted ones."""

    commands: list[Command] = field(default_factory=list)
    failures: Counter = field(default_factory=Counter)
    """Calls that were neither taken nor refused by a rule, by HTTP status or in words. 0 is no reply."""

    def taken(self, action):
        """Each command that got a 202, as the instruction that it promised."""
        return [
            (it, Arrival(it.contract, action, it.duis[0])) for it in self.commands if it.duis and it.action == action
        ]


@dataclass
class Stored:
    readings: set
    declarations: set
    files: set
    instructions: list[Arrival]
    delivered: set
    accepted: set
