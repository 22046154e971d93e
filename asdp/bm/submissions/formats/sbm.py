"""Judge an EDT submission file, unit by unit."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

from asdp.bm.rules.data import Level
from asdp.bm.rules.unit import AGENT_NAME, UNIT_NAME, Register
from asdp.bm.rules.verdict import Finding, Verdict
from asdp.bm.submissions.formats import fields, rrb
from asdp.bm.submissions.formats.fields import MAX_RECORD, Misformatted, quoted
from asdp.bm.submissions.formats.findings import Findings, echo
from asdp.bm.submissions.formats.lines import FileFailed, lines_of, records
from asdp.bm.submissions.rules.validation import bid_offer, levels, ownership, parameters, rr
from asdp.bm.submissions.rules.validation.bounds import Arrival, Fault
from asdp.bm.submissions.rules.validation.gathering import Gathering

MAX_BYTES = 16 * 1024 * 1024
MAX_UNITS = 10_000
MAX_UNIT_NAME = 9
MAX_RR_BIDS = 20_000
RECORD_TYPES = (*map(str, levels.RULES), "BOD", *parameters.RAMPS, *parameters.SINGLE_VALUES, "RRB")
NEED_REGISTER = {
    "V_GEN_3": "that the unit is the agent's",
    "V_GEN_4": "that the unit is registered",
    "V_PN_1": "that a PN is within the unit's Connection Entry Capacity",
    "V_BOD_11": "that a unit with bid-offer data has EDL",
}
"""What goes unchecked when there is no register."""

_UNUSED = "Dynamic parameters sent by EDT never take effect. They need EDL or EDT*."

_Take = Callable[[int, Sequence[str]], Iterator[Fault]]
"""Reads the fields after a line's header, gathers them, and gives the V_ rules that they break."""


class _Header(NamedTuple):
    kind: str
    unit: str
    faults: tuple[Fault, ...]
    take: _Take


def judge(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> Verdict:
    """`agent` is the login. Without it, a unit must belong to the agent that its record names."""
    try:
        if len(content) > MAX_BYTES:
            raise FileFailed(f"The file is over the limit of {MAX_BYTES // 1024**2} MB.")
        return _File(lines_of(content), agent, Arrival.at(notified, by_edt=True), register).judge()
    except FileFailed as error:
        return Verdict(findings=[Finding("V_GEN_5", error.why, line=error.line)])


class _File:
    def __init__(self, lines: list[str], agent: str | None, arrival: Arrival, register: Register | None) -> None:
        self.lines, self.agent, self.arrival, self.register = lines, agent, arrival, register
        self.findings = Findings(lines)
        self.units: dict[str, Gathering] = defaultdict(Gathering)
        self.has_rr_bids: bool | None = None
        self.unused: dict[str, Finding] = {}
        self.rr_bids_read = count(1)
        # A file says the same few times and numbers over and over.
        time, number, price = (lru_cache(1 << 14)(each) for each in (fields.edt_time, fields.number, fields.decimal))
        self.level_readers = (time, number, time, number)
        self.pair_readers = (time, time, number, number, number, price, price)

    def judge(self) -> Verdict:
        findings, header_of = self.findings, lru_cache(1 << 14)(self._header)
        for line, record in records(self.lines):
            given = fields.split(record)
            if len(given) < 3 or not (header := header_of(given[0], given[1], given[2])).unit:
                return self._of_no_unit(line, ("V_GEN_4", "It has no BM unit's name.") if given[3:] else None)
            if findings.full and not findings.wanted(header.unit):
                continue
            try:
                if len(record) > MAX_RECORD:
                    raise Misformatted(f"It is longer than the limit of {MAX_RECORD} characters.")
                faults = (*header.faults, *header.take(line, given[3:]))
            except Misformatted as error:
                if not UNIT_NAME.fullmatch(header.unit):
                    return self._of_no_unit(line, (error.code, error.why))
                self.units[header.unit].incomplete.add(header.kind)
                faults = ((error.code, error.why),)
            for fault in faults:
                findings.add(header.unit, line, fault)
        return self._verdict()

    def _verdict(self) -> Verdict:
        accepted = {}
        for unit, gathering in self.units.items():
            data, faults = gathering.close()
            for line, fault in faults:
                if not self.findings.wanted(unit):
                    break
                self.findings.add(unit, line, fault)
            if unit not in self.findings.rejected:
                accepted[unit] = data
        return Verdict(accepted, self.findings.in_order(), list(self.unused.values()))

    def _of_no_unit(self, line: int, fault: Fault | None) -> Verdict:
        """It could be any unit's record, so none is known to be complete."""
        code, why = fault or ("V_GEN_5", "A record needs a type, an agent, a BM unit and data, with commas between.")
        own = Finding(code, why, None, line, echo(self.lines[line - 1]))
        whole = Finding("V_GEN_5", f"No BM unit can be read from line {line}, so none is accepted.", line=line)
        return Verdict(findings=[own, whole])

    def _header(self, kind: str, agent: str, unit: str) -> _Header:
        kind, agent, unit = kind.strip(), agent.strip(), echo(unit.strip(), 40)
        if kind in RECORD_TYPES:
            if self.has_rr_bids not in (None, kind == "RRB"):
                raise FileFailed("The file has both RR bids and other records. RR bids need a file of their own.")
            self.has_rr_bids = kind == "RRB"
        if unit not in self.units and len(self.units) == MAX_UNITS:
            raise FileFailed(f"The file names more than the limit of {MAX_UNITS:,} BM units.")
        owner = self.agent or (agent.upper() if AGENT_NAME.fullmatch(agent) else None)
        faults = list(ownership.faults(unit, owner, self.register))
        if len(unit) > MAX_UNIT_NAME:
            faults.append(("V_GEN_4", f"An EDT file allows a BM unit's name {MAX_UNIT_NAME} characters at most."))
        if owner is None:
            faults.append(("V_GEN_3", f"{quoted(agent)} is not an agent's name: up to 9 letters, digits, - or _."))
        elif agent.upper() != owner:
            faults.append(("V_GEN_3", f"The record names the agent {quoted(agent)}, but {owner} sent it."))
        return _Header(kind, unit, tuple(faults), self._taker(kind, unit, owner))

    def _taker(self, kind: str, name: str, owner: str | None) -> _Take:
        gathering, unit, arrival = self.units[name], ownership.owned(name, owner, self.register), self.arrival

        def level(level: Level, rules: levels.Rules, line: int, given: Sequence[str]) -> Iterator[Fault]:
            values = fields.read(levels.FIELDS, self.level_readers, given)
            gathering.add_level(level, line, *values)
            return rules.faults(arrival, *values)

        def pair(line: int, given: Sequence[str]) -> Iterator[Fault]:
            values = fields.read(bid_offer.FIELDS, self.pair_readers, given)
            gathering.add_pair(line, *values)
            return bid_offer.faults(unit, arrival, *values)

        def rr_bid(_line: int, given: Sequence[str]) -> Iterator[Fault]:
            if next(self.rr_bids_read) > MAX_RR_BIDS:
                raise FileFailed(f"The file has more than the limit of {MAX_RR_BIDS:,} RR bids.")
            gathering.rr_bids.append(bid := rrb.read(given))
            return rr.faults(arrival, bid.start)

        def other(line: int, _given: Sequence[str]) -> Iterator[Fault]:
            if kind not in RECORD_TYPES:
                raise Misformatted(f"The record type is {quoted(kind)}, and must be one of {', '.join(RECORD_TYPES)}.")
            self.unused.setdefault(name, Finding("Section 2", _UNUSED, name, line))
            return iter(())  # Section 2: a dynamic parameter is accepted unchecked, and is never used.

        if kind in levels.RULES:
            return partial(level, Level(kind), levels.rules_for(Level(kind), unit))
        return pair if kind == "BOD" else rr_bid if kind == "RRB" else other
