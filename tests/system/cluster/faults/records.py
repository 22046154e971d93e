"""What the platform's users wrote down for themselves, and what the platform has afterwards."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

CUT_OFF = (0, 502, 504)
"""The statuses of a call that a fault interrupted. 0 is no reply."""
NO_ANSWER = (*CUT_OFF, 503)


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


class Upload(NamedTuple):
    agent: str
    name: str
    content: bytes


class Limit(NamedTuple):
    """A unit's MEL for one minute, and the submission that gave it."""

    submission: int
    unit: str
    minute: str
    mw: int


class StoredUpload(NamedTuple):
    submission: int
    upload: Upload
    notices: list[str]
    """The extensions of its notices, in order."""
    limits: set[Limit]
    """What its content says."""


class Acceptance(NamedTuple):
    unit: str
    number: int
    points: tuple
    """No two of a unit's acceptances have the same."""

    @property
    def subject(self):
        return f"{self.unit}/{self.number}"


class Run(NamedTuple):
    number: int
    note: str
    """No two runs have the same."""
    periods: int


class Import(NamedTuple):
    kind: str
    serial: int
    dry_run: bool
    answered: bool
    found: set[int]
    """The serial numbers in the rows of this kind, when they were read straight afterwards."""


@dataclass
class Records:
    # Only what was acknowledged.
    readings: set = field(default_factory=set)
    """(contract, time, MW)"""
    declarations: dict = field(default_factory=dict)
    """(contract, window's start, MW, price), and the stamp that its confirmation will repeat."""
    files: set = field(default_factory=set)
    """(contract, day, every minute's MW)"""
    answers: set = field(default_factory=set)
    """The Arrivals that a unit confirmed as ACCEPTED."""
    uploads: list[Upload] = field(default_factory=list)
    acceptances: set[Acceptance] = field(default_factory=set)
    collected_acceptances: set[Acceptance] = field(default_factory=set)
    confirmed_acceptances: set[Acceptance] = field(default_factory=set)
    runs: list[Run] = field(default_factory=list)

    # What reached the providers.
    instructions: list[Arrival] = field(default_factory=list)
    """In the order of their arrival."""
    confirmed_declarations: set = field(default_factory=set)
    """(contract, window's start, stamp), of the valid ones."""
    confirmed_files: set = field(default_factory=set)
    """(contract, day), of the accepted ones."""

    commands: list[Command] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    cut_off: Counter = field(default_factory=Counter)
    """How many uploads, acceptances, runs and imports got no answer to their first try."""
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
    uploads: list[StoredUpload] = field(default_factory=list)
    """In the order of their arrival."""
    last_sequences: dict[str, int] = field(default_factory=dict)
    limits: set[Limit] = field(default_factory=set)
    acceptances: list[Acceptance] = field(default_factory=list)
    confirmed_acceptances: set[Acceptance] = field(default_factory=set)
    counting: set[str] = field(default_factory=set)
    """The subjects of the acceptances that count."""
    published: list[str] = field(default_factory=list)
    """The subjects of the reports of acceptances."""
    runs: dict[Run, int] = field(default_factory=dict)
    """Each run that is listed, and how many periods its extract has."""
    imported: dict[str, set[int]] = field(default_factory=dict)
    """The serial numbers in the rows of each kind."""
