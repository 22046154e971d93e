"""The fields of a Replacement Reserve bid."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

from asdp.bm.rules.data import AGENT_NAME, UNIT_NAME, Level, Register, RrBid, SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats import parsing
from asdp.bm.submissions.formats.parsing import (
    MAX_RECORD,
    FileFailed,
    FindingCollector,
    MalformedRecord,
    decode_lines,
    numbered_records,
    printable,
    quote,
)
from asdp.bm.submissions.rules import common, edt_edl
from asdp.bm.submissions.rules.common import RuleFault, TimeLimits
from asdp.bm.submissions.rules.edt_edl import UnitRecords

_LABEL = re.compile(r"[A-Za-z0-9_-]{1,9}")


def _quarter_hour(field: str) -> datetime | None:
    if (start := parsing.parse_rr_time(field)) and start.minute % 15:
        raise MalformedRecord("which does not start a quarter hour")
    return start


def _price(field: str) -> Decimal | None:
    if (price := parsing.parse_decimal(field)) and round(price, 2) != price:
        raise MalformedRecord("which has more than 2 decimal places")
    return price


def _one_of(choices: Sequence[str], field: str) -> str | None:
    if (word := field.strip().upper()) and word not in choices:
        raise MalformedRecord(f"which is not {' or '.join(choices)}")
    return word or None


def _label(field: str) -> str | None:
    if (label := field.strip()) and not _LABEL.fullmatch(label):
        raise MalformedRecord("which is not up to 9 letters, digits, - or _")
    return label or None


_READERS: dict[str, parsing.FieldParser] = {
    "Time from": _quarter_hour,
    "Direction": partial(_one_of, ("UP", "DOWN")),
    "Level": parsing.parse_decimal,
    "Minimum level": parsing.parse_decimal,
    "Divisible": partial(_one_of, ("TRUE", "FALSE")),
    "Price": _price,
    "Bid ID": _label,
    "Associated bid type": partial(_one_of, ("LINK", "MULT", "EXCL")),
    "Associated bid set": _label,
}
_OPTIONAL = ("Minimum level", "Associated bid type", "Associated bid set")


def _parse_rr_bid(given: Sequence[str]) -> RrBid:
    """From the fields after the unit's name. Any beyond the last are ignored."""
    names = list(_READERS)
    values = parsing.parse_fields(names, list(_READERS.values()), [*given, *[""] * len(names)][: len(names)])
    if lacking := [name for name, value in zip(names, values, strict=True) if value is None and name not in _OPTIONAL]:
        raise MalformedRecord(f"An RR bid must have these, and there is nothing in: {', '.join(lacking).lower()}.")
    bid = RrBid(*values)
    group = bid.associated_set and bid.associated_set.upper()
    return bid._replace(divisible=values[names.index("Divisible")] == "TRUE", associated_set=group)


MAX_BYTES = 16 * 1024 * 1024
MAX_UNITS = 10_000
MAX_UNIT_NAME = 9
MAX_RR_BIDS = 20_000
RECORD_TYPES = (*map(str, edt_edl.LEVEL_RULES), "BOD", *edt_edl.RAMPS, *edt_edl.SINGLE_VALUES, "RRB")
NEED_REGISTER = {
    "V_GEN_3": "that the unit is the agent's",
    "V_GEN_4": "that the unit is registered",
    "V_PN_1": "that a PN is within the unit's Connection Entry Capacity",
    "V_BOD_11": "that a unit with bid-offer data has EDL",
}
"""What goes unchecked when there is no register."""

_UNUSED = "Dynamic parameters sent by EDT never take effect. They need EDL or EDT*."

_Take = Callable[[int, Sequence[str]], Iterator[RuleFault]]
"""Reads the fields after a line's header, gathers them, and gives the V_ rules that they break."""


class _Header(NamedTuple):
    kind: str
    unit: str
    faults: tuple[RuleFault, ...]
    take: _Take


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    """`agent` is the login. Without it, a unit must belong to the agent that its record names."""
    try:
        if len(content) > MAX_BYTES:
            raise FileFailed(f"The file is over the limit of {MAX_BYTES // 1024**2} MB.")
        return _File(decode_lines(content), agent, TimeLimits.at(notified, by_edt=True), register).judge()
    except FileFailed as error:
        return ValidationResult(findings=[SubmissionFinding("V_GEN_5", error.why, line=error.line)])


class _File:
    def __init__(self, lines: list[str], agent: str | None, arrival: TimeLimits, register: Register | None) -> None:
        self.lines, self.agent, self.arrival, self.register = lines, agent, arrival, register
        self.findings = FindingCollector(lines)
        self.units: dict[str, UnitRecords] = defaultdict(UnitRecords)
        self.has_rr_bids: bool | None = None
        self.unused: dict[str, SubmissionFinding] = {}
        self.rr_bids_read = count(1)
        # A file says the same few times and numbers over and over.
        time, number, price = (
            lru_cache(1 << 14)(each) for each in (parsing.parse_edt_time, parsing.parse_number, parsing.parse_decimal)
        )
        self.level_readers = (time, number, time, number)
        self.pair_readers = (time, time, number, number, number, price, price)

    def judge(self) -> ValidationResult:
        findings, header_of = self.findings, lru_cache(1 << 14)(self._header)
        for line, record in numbered_records(self.lines):
            given = parsing.split_fields(record)
            if len(given) < 3 or not (header := header_of(given[0], given[1], given[2])).unit:
                return self._of_no_unit(line, ("V_GEN_4", "It has no BM unit's name.") if given[3:] else None)
            if findings.full and not findings.wanted(header.unit):
                continue
            try:
                if len(record) > MAX_RECORD:
                    raise MalformedRecord(f"It is longer than the limit of {MAX_RECORD} characters.")
                faults = (*header.faults, *header.take(line, given[3:]))
            except MalformedRecord as error:
                if not UNIT_NAME.fullmatch(header.unit):
                    return self._of_no_unit(line, (error.code, error.why))
                self.units[header.unit].incomplete.add(header.kind)
                faults = ((error.code, error.why),)
            for fault in faults:
                findings.add(header.unit, line, fault)
        return self._verdict()

    def _verdict(self) -> ValidationResult:
        accepted = {}
        for unit, gathering in self.units.items():
            data, faults = gathering.close()
            for line, fault in faults:
                if not self.findings.wanted(unit):
                    break
                self.findings.add(unit, line, fault)
            if unit not in self.findings.rejected:
                accepted[unit] = data
        return ValidationResult(accepted, self.findings.in_order(), list(self.unused.values()))

    def _of_no_unit(self, line: int, fault: RuleFault | None) -> ValidationResult:
        """It could be any unit's record, so none is known to be complete."""
        code, why = fault or ("V_GEN_5", "A record needs a type, an agent, a BM unit and data, with commas between.")
        own = SubmissionFinding(code, why, None, line, printable(self.lines[line - 1]))
        whole = SubmissionFinding(
            "V_GEN_5", f"No BM unit can be read from line {line}, so none is accepted.", line=line
        )
        return ValidationResult(findings=[own, whole])

    def _header(self, kind: str, agent: str, unit: str) -> _Header:
        kind, agent, unit = kind.strip(), agent.strip(), printable(unit.strip(), 40)
        if kind in RECORD_TYPES:
            if self.has_rr_bids not in (None, kind == "RRB"):
                raise FileFailed("The file has both RR bids and other records. RR bids need a file of their own.")
            self.has_rr_bids = kind == "RRB"
        if unit not in self.units and len(self.units) == MAX_UNITS:
            raise FileFailed(f"The file names more than the limit of {MAX_UNITS:,} BM units.")
        owner = self.agent or (agent.upper() if AGENT_NAME.fullmatch(agent) else None)
        faults = list(common.ownership_faults(unit, owner, self.register))
        if len(unit) > MAX_UNIT_NAME:
            faults.append(("V_GEN_4", f"An EDT file allows a BM unit's name {MAX_UNIT_NAME} characters at most."))
        if owner is None:
            faults.append(("V_GEN_3", f"{quote(agent)} is not an agent's name: up to 9 letters, digits, - or _."))
        elif agent.upper() != owner:
            faults.append(("V_GEN_3", f"The record names the agent {quote(agent)}, but {owner} sent it."))
        return _Header(kind, unit, tuple(faults), self._taker(kind, unit, owner))

    def _taker(self, kind: str, name: str, owner: str | None) -> _Take:
        gathering, unit, arrival = self.units[name], common.get_owned_unit(name, owner, self.register), self.arrival

        def level(level: Level, rules: edt_edl.LevelRules, line: int, given: Sequence[str]) -> Iterator[RuleFault]:
            values = parsing.parse_fields(edt_edl.LEVEL_FIELDS, self.level_readers, given)
            gathering.add_level(level, line, *values)
            return rules.faults(arrival, *values)

        def pair(line: int, given: Sequence[str]) -> Iterator[RuleFault]:
            values = parsing.parse_fields(edt_edl.BID_OFFER_FIELDS, self.pair_readers, given)
            gathering.add_pair(line, *values)
            return edt_edl.bid_offer_faults(unit, arrival, *values)

        def rr_bid(_line: int, given: Sequence[str]) -> Iterator[RuleFault]:
            if next(self.rr_bids_read) > MAX_RR_BIDS:
                raise FileFailed(f"The file has more than the limit of {MAX_RR_BIDS:,} RR bids.")
            gathering.rr_bids.append(bid := _parse_rr_bid(given))
            return edt_edl.rr_bid_faults(arrival, bid.start)

        def other(line: int, _given: Sequence[str]) -> Iterator[RuleFault]:
            if kind not in RECORD_TYPES:
                raise MalformedRecord(
                    f"The record type is {quote(kind)}, and must be one of {', '.join(RECORD_TYPES)}."
                )
            self.unused.setdefault(name, SubmissionFinding("Section 2", _UNUSED, name, line))
            return iter(())  # Section 2: a dynamic parameter is accepted unchecked, and is never used.

        if kind in edt_edl.LEVEL_RULES:
            return partial(level, Level(kind), edt_edl.level_rules_for(Level(kind), unit))
        return pair if kind == "BOD" else rr_bid if kind == "RRB" else other
