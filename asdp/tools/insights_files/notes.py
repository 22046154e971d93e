"""Say what was assumed, once for all the periods that it was assumed for."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from enum import StrEnum
from itertools import groupby

from asdp.bm.settlement.rules.results import Assumption
from asdp.decimals import format_count
from asdp.time.days import SettlementDay

_MOST_NAMED = 4


class Doubt(StrEnum):
    """What the files may lack, where the rules cannot tell."""

    NO_ACCEPTANCE = "No row of BOALF touches the period, so it is taken to have no acceptance"
    EARLY_EDGE = "BOALF has little or nothing from before the period, so acceptances already under way may be missing"
    LATE_EDGE = (
        "BOALF has no row that starts just after the period, so the last acceptances may be missing or cut short"
    )
    BRIDGED = "BOALF has a gap within an acceptance, so the gap is crossed in a straight line"
    LOSS_OF_LOAD = "LOLPDRM lacks the forecast made at gate closure, so the nearest one is used"
    NO_OFFERS = "The stack has no offers. Insights gives offers and bids separately, and the price needs both"
    NO_BIDS = "The stack has no bids. Insights gives offers and bids separately, and the price needs both"
    SHARED_ID = "Some adjustments share an id but not a sequenceNumber, so each of them is counted"
    SERVICES = "No balancing services volume (QAS) was given, so it is taken as 0 MWh"


def summarise(by_period: Mapping[datetime, Iterable[Assumption]]) -> list[str]:
    """Return a sentence for each kind of note. It names the periods, unless it applies to all of them."""
    periods, units = defaultdict[StrEnum, list[datetime]](list), defaultdict[StrEnum, set[str]](set)
    for start, notes in by_period.items():
        for kind, names in notes:
            periods[kind].append(start)
            units[kind].update(names)
    return [
        f"{name_periods(starts)}: " * (len(starts) < len(by_period)) + str(Assumption(kind, tuple(sorted(units[kind]))))
        for kind, starts in periods.items()
    ]


def name_periods(starts: Collection[datetime]) -> str:
    """Return, for example, "2026-01-14 periods 1 to 3, 7; 2026-01-15 period 1"."""
    numbered = [(day := SettlementDay.containing(start), day.period_number(start)) for start in sorted(starts)]
    consecutive = groupby(enumerate(numbered), lambda item: (item[1][0], item[1][1] - item[0]))
    runs = [(day, [number for _, (_, number) in run]) for (day, _), run in consecutive]
    texts = []
    for day, of_day in groupby(runs[:_MOST_NAMED], lambda run: run[0]):
        ranges = [numbers for _, numbers in of_day]
        named = ", ".join(f"{each[0]} to {each[-1]}" if len(each) > 1 else str(each[0]) for each in ranges)
        texts.append(f"{day} period{'s' * (sum(map(len, ranges)) > 1)} {named}")
    others = sum(len(numbers) for _, numbers in runs[_MOST_NAMED:])
    return "; ".join(texts) + (f" and {format_count(others, 'other')}" if others else "")
