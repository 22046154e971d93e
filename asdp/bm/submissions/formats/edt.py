"""Validate an EDT submission file (.SBM), accepting or rejecting each unit by itself."""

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
from asdp.bm.submissions.formats.parsing import MAX_RECORD, FileFailed, MalformedRecord, printable, quote
from asdp.bm.submissions.rules import common, edt_edl
from asdp.bm.submissions.rules.common import RuleFault, TimeLimits
from asdp.bm.submissions.rules.edt_edl import UnitRecords
from asdp.core.concurrency.priority import giving_way

MAX_BYTES = 16 * 1024 * 1024
MAX_LINES = 1_000_000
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
"""The rules that are skipped when there is no register, with what each checks."""

_LABEL = re.compile(r"[A-Za-z0-9_-]{1,9}")
_DYNAMICS_WARNING = "Dynamic parameters sent by EDT never take effect. They need EDL or EDT*."

_cached = lru_cache(1 << 14)
"""A file repeats the same few headers, times and numbers, so each parser is cached for the length of a file."""

_RecordHandler = Callable[[int, Sequence[str]], Iterator[RuleFault]]
"""Parses the fields after a line's header, keeps the record, and yields the V_ rules that it breaks."""


class _Header(NamedTuple):
    """What follows from a record's first three fields: its type, its agent and its unit."""

    kind: str
    unit: str
    faults: tuple[RuleFault, ...]
    handle: _RecordHandler


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    """Validate a file from the logged-in `agent`. With no agent, each unit must belong to the one its record names."""
    try:
        if why := exceeded_limit(content):
            raise FileFailed(why)
        lines = parsing.decode_lines(content)
        return _FileValidator(lines, agent, TimeLimits.at(notified, by_edt=True), register).validate()
    except FileFailed as error:
        return ValidationResult(findings=[SubmissionFinding("V_GEN_5", error.why, line=error.line)])


def exceeded_limit(content: bytes) -> str | None:
    """Return why a file is too large to be split into lines, if it is."""
    if len(content) > MAX_BYTES:
        return f"The file is over the limit of {MAX_BYTES // 1024**2} MB."
    if content.count(b"\n") > MAX_LINES or content.count(b"\r") > 2 * MAX_LINES:  # A line may end in CR CR LF.
        return f"The file has more than the limit of {MAX_LINES:,} lines."
    return None


class _FileValidator:
    def __init__(self, lines: list[str], agent: str | None, limits: TimeLimits, register: Register | None) -> None:
        self.lines = lines
        self.agent = agent
        self.limits = limits
        self.register = register
        self.findings = parsing.FindingCollector(lines)
        self.units: dict[str, UnitRecords] = defaultdict(UnitRecords)
        self.has_rr_bids: bool | None = None
        self.warnings: dict[str, SubmissionFinding] = {}
        self.rr_bids_read = count(1)
        time = _cached(parsing.parse_edt_time)
        number = _cached(parsing.parse_number)
        price = _cached(parsing.parse_decimal)
        self.level_parsers = (time, number, time, number)
        self.pair_parsers = (time, time, number, number, number, price, price)

    def validate(self) -> ValidationResult:
        findings = self.findings
        parse_header = _cached(self._parse_header)
        for line, record in giving_way(parsing.numbered_records(self.lines)):
            fields = parsing.split_fields(record)
            if len(fields) < 3 or not (header := parse_header(fields[0], fields[1], fields[2])).unit:
                return self._reject_all(line, ("V_GEN_4", "It has no BM unit's name.") if fields[3:] else None)
            if findings.full and not findings.has_room_for(header.unit):
                continue
            try:
                if len(record) > MAX_RECORD:
                    raise MalformedRecord(f"It is longer than the limit of {MAX_RECORD} characters.")
                faults = (*header.faults, *header.handle(line, fields[3:]))
            except MalformedRecord as error:
                if not UNIT_NAME.fullmatch(header.unit):
                    return self._reject_all(line, (error.code, error.why))
                self.units[header.unit].incomplete.add(header.kind)
                faults = ((error.code, error.why),)
            for fault in faults:
                findings.add(header.unit, line, fault)
        parse_header.cache_clear()  # Its handlers hold the units' records.
        return self._result()

    def _result(self) -> ValidationResult:
        accepted = {}
        for unit in giving_way(list(self.units)):
            data, faults = self.units.pop(unit).finish()  # Freeing every unit's records at once would hold up others.
            for line, fault in faults:
                if not self.findings.has_room_for(unit):
                    break
                self.findings.add(unit, line, fault)
            if unit not in self.findings.rejected:
                accepted[unit] = data
        return ValidationResult(accepted, self.findings.in_order(), list(self.warnings.values()))

    def _reject_all(self, line: int, fault: RuleFault | None) -> ValidationResult:
        """Reject the file for a line with no readable unit. It could be any unit's, so none is known to be complete."""
        code, why = fault or ("V_GEN_5", "A record needs a type, an agent, a BM unit and data, with commas between.")
        finding = SubmissionFinding(code, why, None, line, printable(self.lines[line - 1]))
        summary = f"No BM unit can be read from line {line}, so none is accepted."
        return ValidationResult(findings=[finding, SubmissionFinding("V_GEN_5", summary, line=line)])

    def _parse_header(self, kind: str, agent: str, unit: str) -> _Header:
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
        return _Header(kind, unit, tuple(faults), self._make_handler(kind, unit, owner))

    def _make_handler(self, kind: str, name: str, owner: str | None) -> _RecordHandler:
        records = self.units[name]
        unit = common.get_owned_unit(name, owner, self.register)
        limits = self.limits

        def level(level: Level, rules: edt_edl.LevelRules, line: int, fields: Sequence[str]) -> Iterator[RuleFault]:
            values = parsing.parse_fields(edt_edl.LEVEL_FIELDS, self.level_parsers, fields)
            records.add_level(level, line, *values)
            return rules.faults(limits, *values)

        def pair(line: int, fields: Sequence[str]) -> Iterator[RuleFault]:
            values = parsing.parse_fields(edt_edl.BID_OFFER_FIELDS, self.pair_parsers, fields)
            records.add_pair(line, *values)
            return edt_edl.bid_offer_faults(unit, limits, *values)

        def rr_bid(_line: int, fields: Sequence[str]) -> Iterator[RuleFault]:
            if next(self.rr_bids_read) > MAX_RR_BIDS:
                raise FileFailed(f"The file has more than the limit of {MAX_RR_BIDS:,} RR bids.")
            bid = _parse_rr_bid(fields)
            records.rr_bids.append(bid)
            return edt_edl.rr_bid_faults(limits, bid.start)

        def other(line: int, _fields: Sequence[str]) -> Iterator[RuleFault]:
            if kind not in RECORD_TYPES:
                known = ", ".join(RECORD_TYPES)
                raise MalformedRecord(f"The record type is {quote(kind)}, and must be one of {known}.")
            self.warnings.setdefault(name, SubmissionFinding("Section 2", _DYNAMICS_WARNING, name, line))
            return iter(())  # Section 2: a dynamic parameter is accepted unchecked, and is never used.

        if kind in edt_edl.LEVEL_RULES:
            return partial(level, Level(kind), edt_edl.level_rules_for(Level(kind), unit))
        return {"BOD": pair, "RRB": rr_bid}.get(kind, other)


def _parse_quarter_hour(field: str) -> datetime | None:
    if (start := parsing.parse_rr_time(field)) and start.minute % 15:
        raise MalformedRecord("which does not start a quarter hour")
    return start


def _parse_price(field: str) -> Decimal | None:
    if (price := parsing.parse_decimal(field)) and round(price, 2) != price:
        raise MalformedRecord("which has more than 2 decimal places")
    return price


def _parse_choice(choices: Sequence[str], field: str) -> str | None:
    if (word := field.strip().upper()) and word not in choices:
        raise MalformedRecord(f"which is not {' or '.join(choices)}")
    return word or None


def _parse_label(field: str) -> str | None:
    if (label := field.strip()) and not _LABEL.fullmatch(label):
        raise MalformedRecord("which is not up to 9 letters, digits, - or _")
    return label or None


_RR_BID_PARSERS: dict[str, parsing.FieldParser] = {
    "Time from": _parse_quarter_hour,
    "Direction": partial(_parse_choice, ("UP", "DOWN")),
    "Level": parsing.parse_decimal,
    "Minimum level": parsing.parse_decimal,
    "Divisible": partial(_parse_choice, ("TRUE", "FALSE")),
    "Price": _parse_price,
    "Bid ID": _parse_label,
    "Associated bid type": partial(_parse_choice, ("LINK", "MULT", "EXCL")),
    "Associated bid set": _parse_label,
}
_RR_BID_OPTIONAL = ("Minimum level", "Associated bid type", "Associated bid set")


def _parse_rr_bid(fields: Sequence[str]) -> RrBid:
    """Parse a Replacement Reserve bid from the fields after the unit's name. Extra fields are ignored."""
    names = list(_RR_BID_PARSERS)
    values = parsing.parse_fields(names, list(_RR_BID_PARSERS.values()), [*fields, *[""] * len(names)][: len(names)])
    empty = (name for name, value in zip(names, values, strict=True) if value is None)
    if missing := [name for name in empty if name not in _RR_BID_OPTIONAL]:
        raise MalformedRecord(f"An RR bid must have these, and there is nothing in: {', '.join(missing).lower()}.")
    bid = RrBid(*values)
    group = bid.associated_set and bid.associated_set.upper()
    return bid._replace(divisible=values[names.index("Divisible")] == "TRUE", associated_set=group)
