"""Validate an EDL message: one record, such as `NDZ, UNIT, 90`. The rules are EDL's, and the layout is our own."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from asdp.bm.rules.data import Level, Parameter, Register, Segment, Steps, UnitData, ValidationResult
from asdp.bm.submissions.formats import parsing
from asdp.bm.submissions.formats.edt_files import reject_file
from asdp.bm.submissions.formats.parsing import MalformedRecord, parse_edl_time, parse_fields, parse_number, quote
from asdp.bm.submissions.rules import common, edt_edl
from asdp.bm.submissions.rules.common import RuleFault, TimeLimits
from asdp.time.span import NEVER

MAX_BYTES = parsing.MAX_RECORD


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    """Validate a message. Rules that need the agent or the register are skipped without it."""
    if len(content) > MAX_BYTES:
        return reject_file(f"The message is over the limit of {MAX_BYTES} bytes.")
    lines = parsing.decode_lines(content)
    numbers = [line for line, text in enumerate(lines, 1) if parsing.is_record(text)]
    if len(numbers) != 1:
        return reject_file(f"An EDL message holds one record, and this has {len(numbers)}.")
    fields = parsing.split_fields(lines[numbers[0] - 1])
    name = _unit_name(fields)
    unit_faults = list(common.ownership_faults(name, agent, register))
    if (unit := common.get_owned_unit(name, agent, register)) and not unit.has_edl:
        unit_faults.append(("V_GEN_3", f"{name} has no EDL link."))
    return _validate_fields(fields, notified, unit_faults, lines, numbers[0])


def validate_record(fields: Sequence[str], *, notified: datetime, register: Register | None) -> ValidationResult:
    """Validate a record given as fields (type, unit and values), without checking who sent it.

    The unit needs no EDL link, since the record may have come by telephone.
    """
    unit_faults = list(common.ownership_faults(_unit_name(fields), None, register))
    return _validate_fields(fields, notified, unit_faults, [", ".join(fields)], 1)


def _unit_name(fields: Sequence[str]) -> str:
    return parsing.printable(fields[1].strip(), 40) if len(fields) > 1 else ""


def _validate_fields(
    fields: Sequence[str], notified: datetime, unit_faults: list[RuleFault], lines: list[str], line: int
) -> ValidationResult:
    name = _unit_name(fields)
    data = UnitData()
    try:
        kind = fields[0].strip() if fields else ""
        faults = unit_faults + _parse_values(kind, fields[2:], TimeLimits.at(notified, by_edt=False), data)
    except MalformedRecord as error:
        faults = [(error.code, error.why)]
    findings = parsing.FindingCollector(lines)
    for fault in faults:
        findings.add(name or None, line, fault)
    return ValidationResult(findings=findings.in_order()) if faults else ValidationResult({name: data})


def _parse_values(kind: str, fields: Sequence[str], limits: TimeLimits, data: UnitData) -> list[RuleFault]:
    """Parse a record's values into `data`, and return the rules that they break. If any, `data` must not be used."""
    if kind not in edt_edl.REVISABLE:
        raise MalformedRecord(f"The record type is {quote(kind)}, and EDL carries only {', '.join(edt_edl.REVISABLE)}.")
    if kind in edt_edl.LEVEL_RULES:
        values = parse_fields(edt_edl.LEVEL_FIELDS, (parse_edl_time, parse_number) * 2, fields)
        data.levels[Level(kind)] = [Segment(*values)]
        return list(edt_edl.LEVEL_RULES[Level(kind)].faults(limits, *values))
    if kind in edt_edl.RAMPS:
        size = len(edt_edl.RAMP_FIELDS)
        values = parse_fields(edt_edl.RAMP_FIELDS, [parse_number] * size, [*fields, *[""] * (size - len(fields))])
        rates, elbows = ([value for value in values[first::2] if value is not None] for first in (0, 1))
        data.dynamics[Parameter(kind)] = Steps(tuple(map(Decimal, rates)), tuple(elbows))
        return list(edt_edl.ramp_faults(kind, values))
    [value] = parse_fields([kind], [parse_number], fields or [""])
    if kind in (Level.SEL, Level.SIL):
        data.levels[Level(kind)] = [Segment(limits.minute, value, NEVER, value)]
    else:
        data.dynamics[Parameter(kind)] = value
    return list(edt_edl.value_faults(kind, value))
