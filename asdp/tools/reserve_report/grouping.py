"""Group neighbouring windows that have the same findings, so that one mistake is told once."""

import re
from collections.abc import Callable, Iterable

from asdp.slow_reserve.rules.days import WINDOW
from asdp.slow_reserve.rules.results import JudgedWindow

_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d:\d\d(:\d\d)?Z?( on \d{4}-\d\d-\d\d)?")


def group_alike(rows: Iterable[JudgedWindow], also: Callable[[JudgedWindow], object]) -> list[list[JudgedWindow]]:
    """Return runs of consecutive windows in one day whose findings differ only in time, and which agree in `also`."""
    groups: list[list[JudgedWindow]] = []
    last_key, last_end = None, None
    for row in rows:
        findings = [
            (each.code, each.is_default, _TIME.sub("", each.reason), max((each.time or 0) - row.start, 0))
            for each in row.findings
        ]
        key = (row.unit, row.product, row.day, row.verdict, row.contracted_mw, findings, also(row))
        if (key, row.start) != (last_key, last_end):
            groups.append([])
        groups[-1].append(row)
        last_key, last_end = key, row.start + WINDOW
    return groups
