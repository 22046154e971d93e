"""Judge an EDL submission: one record, such as `NDZ, UNIT, 90`. The rules are EDL's, and the layout is our own."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from asdp.bm.rules.data import Level, Parameter, Segment, Steps, UnitData
from asdp.bm.rules.unit import Register
from asdp.bm.rules.verdict import Verdict
from asdp.bm.submissions.formats.fields import MAX_RECORD, Misformatted, edl_time, number, quoted, read, split
from asdp.bm.submissions.formats.findings import Findings, echo
from asdp.bm.submissions.formats.lines import is_record, lines_of
from asdp.bm.submissions.formats.notices import failed
from asdp.bm.submissions.rules.validation import levels, ownership, parameters
from asdp.bm.submissions.rules.validation.bounds import Arrival, Fault
from asdp.time.span import NEVER

MAX_BYTES = MAX_RECORD


def judge(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> Verdict:
    if len(content) > MAX_BYTES:
        return failed(f"The message is over the limit of {MAX_BYTES} bytes.")
    lines = lines_of(content)
    numbers = [line for line, text in enumerate(lines, 1) if is_record(text)]
    if len(numbers) != 1:
        return failed(f"An EDL message holds one record, and this has {len(numbers)}.")
    given = split(lines[numbers[0] - 1])
    name = _unit_name(given)
    refusals = list(ownership.faults(name, agent, register))
    if (unit := ownership.owned(name, agent, register)) and not unit.has_edl:
        refusals.append(("V_GEN_3", f"{name} has no EDL link."))
    return _verdict(given, notified, refusals, lines, numbers[0])


def judge_record(fields: Sequence[str], *, notified: datetime, register: Register | None) -> Verdict:
    """The type, the unit and the values, from anyone. The unit needs no EDL link, since they may come by telephone."""
    refusals = list(ownership.faults(_unit_name(fields), None, register))
    return _verdict(fields, notified, refusals, [", ".join(fields)], 1)


def _unit_name(given: Sequence[str]) -> str:
    return echo(given[1].strip(), 40) if len(given) > 1 else ""


def _verdict(given: Sequence[str], notified: datetime, refusals: list[Fault], lines: list[str], line: int) -> Verdict:
    name, data = _unit_name(given), UnitData()
    try:
        kind = given[0].strip() if given else ""
        faults = refusals + _take(kind, given[2:], Arrival.at(notified, by_edt=False), data)
    except Misformatted as error:
        faults = [(error.code, error.why)]
    findings = Findings(lines)
    for fault in faults:
        findings.add(name or None, line, fault)
    return Verdict(findings=findings.in_order()) if faults else Verdict({name: data})


def _take(kind: str, given: Sequence[str], arrival: Arrival, data: UnitData) -> list[Fault]:
    """The rules that the values break. What is put in `data` is sound only if there are none."""
    if kind not in parameters.REVISABLE:
        raise Misformatted(
            f"The record type is {quoted(kind)}, and EDL carries only {', '.join(parameters.REVISABLE)}."
        )
    if kind in levels.RULES:
        values = read(levels.FIELDS, (edl_time, number, edl_time, number), given)
        data.levels[Level(kind)] = [Segment(*values)]
        return list(levels.RULES[Level(kind)].faults(arrival, *values))
    if kind in parameters.RAMPS:
        size = len(parameters.RAMP_FIELDS)
        values = read(parameters.RAMP_FIELDS, [number] * size, [*given, *[""] * (size - len(given))])
        rates, elbows = ([each for each in values[first::2] if each is not None] for first in (0, 1))
        data.dynamics[Parameter(kind)] = Steps(tuple(map(Decimal, rates)), tuple(elbows))
        return list(parameters.ramp_faults(kind, values))
    [value] = read([kind], [number], given or [""])
    if kind in (Level.SEL, Level.SIL):
        data.levels[Level(kind)] = [Segment(arrival.minute, value, NEVER, value)]
    else:
        data.dynamics[Parameter(kind)] = value
    return list(parameters.value_faults(kind, value))
