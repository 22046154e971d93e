"""Judge an EDL submission: one record, such as `NDZ, UNIT, 90`. The rules are EDL's, and the layout is our own."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from asdp.bm.rules.data import Level, Parameter, Register, Segment, Steps, UnitData, ValidationResult
from asdp.bm.submissions.formats.edt_files import reject_file
from asdp.bm.submissions.formats.parsing import (
    MAX_RECORD,
    FindingCollector,
    MalformedRecord,
    decode_lines,
    is_record,
    parse_edl_time,
    parse_fields,
    parse_number,
    printable,
    quote,
    split_fields,
)
from asdp.bm.submissions.rules import common, edt_edl
from asdp.bm.submissions.rules.common import RuleFault, TimeLimits
from asdp.time.span import NEVER

MAX_BYTES = MAX_RECORD


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    if len(content) > MAX_BYTES:
        return reject_file(f"The message is over the limit of {MAX_BYTES} bytes.")
    lines = decode_lines(content)
    numbers = [line for line, text in enumerate(lines, 1) if is_record(text)]
    if len(numbers) != 1:
        return reject_file(f"An EDL message holds one record, and this has {len(numbers)}.")
    given = split_fields(lines[numbers[0] - 1])
    name = _unit_name(given)
    refusals = list(common.ownership_faults(name, agent, register))
    if (unit := common.get_owned_unit(name, agent, register)) and not unit.has_edl:
        refusals.append(("V_GEN_3", f"{name} has no EDL link."))
    return _verdict(given, notified, refusals, lines, numbers[0])


def validate_record(fields: Sequence[str], *, notified: datetime, register: Register | None) -> ValidationResult:
    """The type, the unit and the values, from anyone. The unit needs no EDL link, since they may come by telephone."""
    refusals = list(common.ownership_faults(_unit_name(fields), None, register))
    return _verdict(fields, notified, refusals, [", ".join(fields)], 1)


def _unit_name(given: Sequence[str]) -> str:
    return printable(given[1].strip(), 40) if len(given) > 1 else ""


def _verdict(
    given: Sequence[str], notified: datetime, refusals: list[RuleFault], lines: list[str], line: int
) -> ValidationResult:
    name, data = _unit_name(given), UnitData()
    try:
        kind = given[0].strip() if given else ""
        faults = refusals + _take(kind, given[2:], TimeLimits.at(notified, by_edt=False), data)
    except MalformedRecord as error:
        faults = [(error.code, error.why)]
    findings = FindingCollector(lines)
    for fault in faults:
        findings.add(name or None, line, fault)
    return ValidationResult(findings=findings.in_order()) if faults else ValidationResult({name: data})


def _take(kind: str, given: Sequence[str], arrival: TimeLimits, data: UnitData) -> list[RuleFault]:
    """The rules that the values break. What is put in `data` is sound only if there are none."""
    if kind not in edt_edl.REVISABLE:
        raise MalformedRecord(f"The record type is {quote(kind)}, and EDL carries only {', '.join(edt_edl.REVISABLE)}.")
    if kind in edt_edl.LEVEL_RULES:
        values = parse_fields(edt_edl.LEVEL_FIELDS, (parse_edl_time, parse_number, parse_edl_time, parse_number), given)
        data.levels[Level(kind)] = [Segment(*values)]
        return list(edt_edl.LEVEL_RULES[Level(kind)].faults(arrival, *values))
    if kind in edt_edl.RAMPS:
        size = len(edt_edl.RAMP_FIELDS)
        values = parse_fields(edt_edl.RAMP_FIELDS, [parse_number] * size, [*given, *[""] * (size - len(given))])
        rates, elbows = ([each for each in values[first::2] if each is not None] for first in (0, 1))
        data.dynamics[Parameter(kind)] = Steps(tuple(map(Decimal, rates)), tuple(elbows))
        return list(edt_edl.ramp_faults(kind, values))
    [value] = parse_fields([kind], [parse_number], given or [""])
    if kind in (Level.SEL, Level.SIL):
        data.levels[Level(kind)] = [Segment(arrival.minute, value, NEVER, value)]
    else:
        data.dynamics[Parameter(kind)] = value
    return list(edt_edl.value_faults(kind, value))
