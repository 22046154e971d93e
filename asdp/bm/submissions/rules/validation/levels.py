"""Sections 3.3, 3.4, 3.6 and 3.7 of the validation rules: one PN, QPN, MEL or MIL record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from math import floor

from asdp.bm.rules.data import Level
from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.rules.validation.bounds import Arrival, Fault, Number, Range, nulls, out_of_order, written

FIELDS = ("Time from", "Level from", "Time to", "Level to")


@dataclass(frozen=True, slots=True)
class Rules:
    """The four kinds share their rules, each under its own codes."""

    mw: Range
    in_range: str
    not_null: str
    in_order: str
    gate_open: str
    within_maximum_date: str
    not_past: str | None = None

    def faults(
        self,
        arrival: Arrival,
        start: datetime | None,
        level_from: Number | None,
        end: datetime | None,
        level_to: Number | None,
    ) -> Iterator[Fault]:
        if level_from is not None and not self.mw.admits(level_from):
            yield self.in_range, self.mw.refusal("Level from", level_from)
        if level_to is not None and not self.mw.admits(level_to):
            yield self.in_range, self.mw.refusal("Level to", level_to)
        if start is None or level_from is None or end is None or level_to is None:
            yield self.not_null, nulls(FIELDS, (start, level_from, end, level_to))
        if start and end and start >= end:
            yield self.in_order, out_of_order(start, end)
        if start and arrival.by_edt and start < arrival.window_end:
            yield self.gate_open, arrival.after_gate_closure(start)
        if end and end > arrival.maximum_date:
            yield self.within_maximum_date, arrival.beyond_maximum_date(end)
        if start and self.not_past and start < arrival.minute:
            why = f"Time from is {written(start)}, which is before the notification time, {written(arrival.minute)}."
            yield self.not_past, why


RULES = {
    Level.PN: Rules(Range(-9999, None, "MW"), "V_PN_1", "V_PN_2", "V_PN_3", "V_PN_4", "V_PN_5"),
    Level.QPN: Rules(Range(-9999, 0, "MW"), "V_QPN_1", "V_QPN_2", "V_QPN_3", "V_QPN_4", "V_QPN_5"),
    Level.MEL: Rules(Range(0, 9999, "MW"), "V_MEL_1", "V_MEL_2", "V_MEL_3", "V_MEL_4", "V_MEL_5", "V_MEL_6"),
    Level.MIL: Rules(Range(-9999, 0, "MW"), "V_MIL_1", "V_MIL_2", "V_MIL_3", "V_MIL_4", "V_MIL_5", "V_MIL_6"),
}


def rules_for(kind: Level, unit: Unit | None) -> Rules:
    """V_PN_1 has its upper limit from the register."""
    if kind is Level.PN and unit:
        return replace(RULES[kind], mw=Range(-9999, floor(unit.cec_mw), "MW, the unit's Connection Entry Capacity"))
    return RULES[kind]
