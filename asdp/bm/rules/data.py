"""BM units, the data submitted for them, and the result of validating a submission.

Times are whole minutes in UTC.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

AGENT_NAME = re.compile(r"[A-Za-z0-9_-]{1,9}")
"""Agents' names are kept in upper case, as file names are."""
UNIT_NAME = re.compile(r"[A-Za-z0-9_-]{2,32}")
"""An EDT file has room for the first nine characters only, so a longer name needs EDT*."""


class DefaultRule(StrEnum):
    """How gaps in a unit's profiles for the next day are filled: by copying the day before, or with zero."""

    COPY = "C"
    ZERO = "Z"


@dataclass(frozen=True, slots=True, kw_only=True)
class BmUnit:
    """A Balancing Mechanism unit, as it is registered."""

    name: str
    agent: str
    cec_mw: Decimal
    """The Connection Entry Capacity, or the value agreed in its place."""
    has_edl: bool = True
    interconnector: bool = False
    default_rule: DefaultRule = DefaultRule.COPY
    elexon_id: str | None = None
    """Its id in settlement, such as T_DRAXX-1."""
    lead_party: str | None = None
    """The name of the party that is paid for it."""
    fuel: str | None = None

    @property
    def settlement_id(self) -> str:
        """Its Elexon id, or its name if it has none. No two units share one."""
        return self.elexon_id or self.name


Register = Mapping[str, BmUnit]
"""The registered units, by name."""


class Level(StrEnum):
    """The kinds of data that are a profile of MW.

    These are the Physical Notification, the Quiescent Physical Notification, the Maximum Export and Import Limits, and
    the Stable Export and Import Limits.
    """

    PN = "PN"
    QPN = "QPN"
    MEL = "MEL"
    MIL = "MIL"
    SEL = "SEL"
    SIL = "SIL"


class Parameter(StrEnum):
    """The dynamic parameters that hold from their notification until the next. SEL and SIL are levels."""

    RURE = "RURE"
    RDRE = "RDRE"
    RURI = "RURI"
    RDRI = "RDRI"
    NDZ = "NDZ"
    NTO = "NTO"
    NTB = "NTB"
    MZT = "MZT"
    MNZT = "MNZT"
    MDV = "MDV"
    MDP = "MDP"
    LTCS = "LTCS"


WITHHELD_ID = 0
"""Stands for another agent's submission, in what an agent reads."""


class Origin(NamedTuple):
    """When stored data was notified, and in which submission. Defaulted data has no submission."""

    notified: datetime
    submission_id: int | None

    @property
    def defaulted(self) -> bool:
        return self.submission_id is None


class Segment(NamedTuple):
    """A straight line of MW between two times. A stable limit with no end is flat, and ends at `NEVER`."""

    start: datetime
    level_from: int
    end: datetime
    level_to: int
    origin: Origin | None = None
    """None until the segment has been stored."""


class Pair(NamedTuple):
    """A bid-offer pair: a band of MW above or below the PN, with its two prices in £/MWh."""

    number: int
    mw: int
    offer: Decimal
    bid: Decimal


class PairSet(NamedTuple):
    """All of a unit's bid-offer pairs for some whole settlement periods, in order of number."""

    start: datetime
    end: datetime
    pairs: tuple[Pair, ...]
    origin: Origin | None = None


class Steps(NamedTuple):
    """Ramp rates and their elbows, or times to cancel and their breakpoints, in the order submitted."""

    values: tuple[Decimal, ...]
    breakpoints: tuple[int, ...] = ()
    """Each lies between two values, so there is one fewer."""


class RrBid(NamedTuple):
    """A Replacement Reserve bid for the quarter hour from `start`."""

    start: datetime
    direction: str
    mw: Decimal
    min_mw: Decimal | None
    divisible: bool
    price: Decimal
    bid_id: str
    associated_type: str | None
    associated_set: str | None


@dataclass(slots=True)
class UnitData:
    """The data that one submission gives for one unit. Within a list, no two segments or sets overlap."""

    levels: dict[Level, list[Segment]] = field(default_factory=dict)
    pair_sets: list[PairSet] = field(default_factory=list)
    dynamics: dict[Parameter, int | Steps] = field(default_factory=dict)
    rr_bids: list[RrBid] = field(default_factory=list)


class SubmissionFinding(NamedTuple):
    """One rule that one record breaks."""

    code: str
    why: str
    """A plain sentence, with the values that were wrong."""
    unit: str | None = None
    """None where the whole submission fails, or the record names no unit that can be read."""
    line: int | None = None
    record: str = ""
    """The record, as it was submitted."""


STAFF_WARNINGS = ("BC1.4.6", "Q3.2.3(e)(iii)")
"""The codes of the warnings that depend on other units' PNs, which may be other agents'. No agent is given them."""


def warnings_for_agent(warnings: Iterable[SubmissionFinding]) -> list[SubmissionFinding]:
    return [warning for warning in warnings if warning.code not in STAFF_WARNINGS]


class SubmissionOutcome(StrEnum):
    WAITING = "waiting"
    ACCEPTED = "accepted"
    PARTLY_ACCEPTED = "partly_accepted"
    REJECTED = "rejected"


@dataclass(slots=True)
class ValidationResult:
    """The data accepted from a submission, and the reasons for rejecting the rest."""

    accepted: dict[str, UnitData] = field(default_factory=dict)
    """The data of each unit that has no finding."""
    findings: list[SubmissionFinding] = field(default_factory=list)
    """In the order of their lines."""
    warnings: list[SubmissionFinding] = field(default_factory=list)
    """Findings that reject nothing."""

    @property
    def outcome(self) -> SubmissionOutcome:
        if not self.findings:
            return SubmissionOutcome.ACCEPTED
        return SubmissionOutcome.PARTLY_ACCEPTED if self.accepted else SubmissionOutcome.REJECTED

    @property
    def rejected(self) -> list[str]:
        return sorted({finding.unit for finding in self.findings if finding.unit})
