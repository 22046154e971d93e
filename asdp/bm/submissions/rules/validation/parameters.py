"""Sections 3.8 to 3.17 of the validation rules: a dynamic parameter sent by EDL."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.submissions.rules.validation.bounds import Fault, Number, Range

N, M, U, V = 59, 239, -99999, 99999

SINGLE_VALUES = {
    "NDZ": ("V_NDZ_2", Range(0, 999, "minutes")),
    "NTO": ("V_NTO_2", Range(0, N, "minutes")),
    "NTB": ("V_NTB_2", Range(0, N, "minutes")),
    "MZT": ("V_MZT_2", Range(0, 999, "minutes")),
    "MNZT": ("V_MNZT_2", Range(0, 999, "minutes")),
    "SEL": ("V_SEL_2", Range(0, 9999, "MW")),
    "SIL": ("V_SIL_2", Range(-9999, 0, "MW")),
    "MDV": ("V_MDV_2", Range(U, V, "MWh")),
    "MDP": ("V_MDP_2", Range(1, M, "minutes")),
}

RAMP_FIELDS = ("Rate 1", "Elbow 2", "Rate 2", "Elbow 3", "Rate 3")
RATE = Range(Decimal("0.2"), Decimal("999.0"), "MW a minute", places=1)
EXPORTING, IMPORTING = Range(1, 9999, "MW"), Range(-9999, -1, "MW")


class Ramp(NamedTuple):
    elbow: Range
    rising: bool
    combination: str
    rate_in_range: str
    elbow_in_range: str
    elbows_in_order: str


RAMPS = {
    "RURE": Ramp(EXPORTING, True, "V_RURE_2", "V_RURE_3", "V_RURE_4", "V_RURE_5"),
    "RDRE": Ramp(EXPORTING, False, "V_RDRE_2", "V_RDRE_3", "V_RDRE_4", "V_RDRE_5"),
    "RURI": Ramp(IMPORTING, True, "V_RURI_2", "V_RURI_3", "V_RURI_4", "V_RURI_5"),
    "RDRI": Ramp(IMPORTING, False, "V_RDRI_2", "V_RDRI_3", "V_RDRI_4", "V_RDRI_5"),
}
REVISABLE = ("MEL", "MIL", *RAMPS, *SINGLE_VALUES)
"""By EDL or by telephone, even after gate closure."""


def value_faults(kind: str, value: Number | None) -> Iterator[Fault]:
    code, allowed = SINGLE_VALUES[kind]
    if value is None:
        yield code, f"{kind} needs a value, from {allowed.low} to {allowed.high} {allowed.measure}."
    elif not allowed.admits(value):
        yield code, allowed.refusal(kind, value)


def ramp_faults(kind: str, values: Sequence[Number | None]) -> Iterator[Fault]:
    ramp = RAMPS[kind]
    given = {name: value for name, value in zip(RAMP_FIELDS, values, strict=True) if value is not None}
    if tuple(given) not in (RAMP_FIELDS[:1], RAMP_FIELDS[:3], RAMP_FIELDS):
        has = ", ".join(given).lower() or "no value"
        yield ramp.combination, f"It has {has}. It needs one, two or three rates in turn, with an elbow between each."
    for name in RAMP_FIELDS[::2]:
        if name in given and not RATE.admits(given[name]):
            yield ramp.rate_in_range, RATE.refusal(name, given[name])
    for name in RAMP_FIELDS[1::2]:
        if name in given and not ramp.elbow.admits(given[name]):
            yield ramp.elbow_in_range, ramp.elbow.refusal(name, given[name])
    second, third = values[1::2]
    if second is not None and third is not None and not (second < third if ramp.rising else second > third):
        side = "below" if ramp.rising else "above"
        yield ramp.elbows_in_order, f"Elbow 2 is {second} MW, and must be {side} elbow 3, {third} MW."
