"""Price a settlement stack, or settle PNs, pairs and acceptances, from files."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path

from asdp.bm.settlement.rules.inputs import InputError, PeriodData, UnitData
from asdp.bm.settlement.rules.results import Assumed, Assumption, SettledPeriod
from asdp.bm.settlement.rules.settle import settle
from asdp.bm.settlement.rules.stack import price_stack
from asdp.core.errors import Invalid
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, Span, floor_to
from asdp.tools.insights_files import datasets, periods, profiles
from asdp.tools.insights_files.datasets import BOALF, BOD, PN, STACK
from asdp.tools.insights_files.names import UnitNames
from asdp.tools.insights_files.notes import Doubt, name_periods
from asdp.tools.insights_files.reader import Files


@dataclass(frozen=True)
class Choice:
    """Which periods are wanted. None stands for all."""

    day: date | None = None
    period: int | None = None

    def among(self, starts: Iterable[datetime]) -> set[datetime]:
        days = ((start, SettlementDay.containing(start)) for start in starts)
        return {at for at, day in days if self.day in (None, day.date) and self.period in (None, day.period_number(at))}

    def __str__(self) -> str:
        return (
            " ".join([str(self.day)] * bool(self.day) + [f"period {self.period}"] * bool(self.period)) or "any period"
        )


@dataclass
class Settlement:
    periods: list[SettledPeriod]
    notes: list[str]
    """What was left out or assumed in reading the files."""
    doubts: dict[datetime, list[Assumption]]
    """What the files may lack for each period."""
    unit: str | None = None
    """The chosen unit, as the results name it."""
    untouched: Collection[datetime] = field(default_factory=tuple)
    """The periods that were left out because they have no acceptance."""


def price_files(paths: Sequence[Path], choice: Choice) -> Settlement:
    """Tag and price each period of a stack, with any price adjustments and MID."""
    files = Files(paths, (STACK, datasets.NETBSAD, datasets.SYSTEM_PRICES, datasets.MID))
    if not files.rows[STACK]:
        raise _lacking(files, paths, [STACK], "To start from PN, BOD and BOALF, run `asdp bm settle`.")
    stack, describe = periods.read_stack(files.rows[STACK]), _price_inputs(files)
    files.notes += periods.note_likely_slips(files.rows[STACK])
    files.errors.raise_if_any()
    if not (starts := sorted(choice.among(stack))):
        raise Invalid(f"the stack has no row for {choice}. It has {name_periods(stack)}")
    rows = files.rows[STACK].select("id", "acceptanceId", "bidOfferPairId", "transmissionLossMultiplier")
    lacking = {(unit, number, pair) for _, unit, number, pair, tlm in rows if tlm is None and number is not None}
    result = Settlement([], files.notes, {})
    for start in starts:
        price = price_stack(stack[start], describe(start))
        sides = (Doubt.NO_OFFERS, price.buys), (Doubt.NO_BIDS, price.sells)
        doubts = result.doubts[start] = [Assumption(doubt) for doubt, side in sides if not side]
        ids = [(action.id, action.is_buy) for action in stack[start] if action.is_adjustment and action.volume]
        doubts += [Assumption(Doubt.SHARED_ID)] * (len(set(ids)) < len(ids))
        if units := {action.id for action in stack[start] if action[:3] in lacking}:
            doubts.append(Assumption(Assumed.LOSS_MULTIPLIER, tuple(sorted(units))))
        result.periods.append(SettledPeriod(price, [], {}, price.assumptions))
    return result


def settle_files(paths: Sequence[Path], choice: Choice, unit: str | None = None, *, alone: bool = False) -> Settlement:
    """Settle each chosen period that has PNs, pairs and acceptances.

    `alone` leaves out every unit but `unit`, which is quicker, and makes the prices meaningless.
    """
    files = Files(paths, [dataset for dataset in datasets.DATASETS if dataset.columns])
    empty = [dataset for dataset in (PN, BOD, BOALF) if not files.rows[dataset]]
    if absent := [dataset for dataset in empty if not files.rows[dataset].is_given]:
        raise _lacking(files, paths, absent, "To start from a stack, run `asdp bm price`." * bool(files.rows[STACK]))
    if empty and not choice.period:
        raise _lacking(files, paths, empty, "To settle a period with none, give --period.")
    names = UnitNames(files)
    unit = None if unit is None else names.find(unit)
    starts, untouched, doubts = _choose_periods(files, choice)
    units = _read_units(files, names, unit if alone else None)
    data, indicative = _read_period_data(files, names, starts)
    files.errors.raise_if_any()
    try:
        settled = settle(units, data)
    except InputError as error:
        raise Invalid(str(error)) from None
    bridged = _bridged_units(units)
    for period, inputs in zip(settled, data, strict=True):
        start = period.price.start
        if start in bridged:
            doubts[start].append(Assumption(Doubt.BRIDGED, tuple(sorted(bridged[start]))))
        if start in indicative and any(row.action.stor_flag for row in period.price.buys):
            doubts[start].append(Assumption(Doubt.LOSS_OF_LOAD))
        if not inputs.balancing_services_mwh and any(period.non_delivery.values()):
            doubts[start].append(Assumption(Doubt.SERVICES))
    return Settlement(settled, files.notes, doubts, unit, untouched)


def _lacking(files: Files, paths: Sequence[Path], lacking: Sequence[datasets.Dataset], advice: str) -> Invalid:
    wanted = " or of ".join(f"{each.name} (with the column {each.marks[0]})" for each in lacking)
    where = str(paths[0]) if len(paths) == 1 else "the files"
    return Invalid("\n".join([f"there is no row of {wanted} in {where}. {advice}".rstrip(), *files.notes[:10]]))


def _choose_periods(
    files: Files, choice: Choice
) -> tuple[list[datetime], set[datetime], dict[datetime, list[Assumption]]]:
    """Return the periods to settle, those left out for having no acceptance, and the doubts about each of the first."""
    notified, priced, accepted = (profiles.covered_periods(files.rows[dataset]) for dataset in (PN, BOD, BOALF))
    # A file with only a header says that there are none, so it rules out no period.
    complete = choice.among(notified & priced if notified and priced else notified or priced or accepted)
    starts = complete if choice.period else complete & accepted
    if not starts:
        covers = (PN, notified), (BOD, priced), (BOALF, accepted)
        has = [f"{dataset.name} has {name_periods(its) or 'no rows'}." for dataset, its in covers]
        raise Invalid("\n".join([f"the files do not have PN, BOD and BOALF for {choice}.", *has]))
    if incomplete := choice.among(accepted) - complete:
        lacking = " or no ".join(each.name for each, its in ((PN, notified), (BOD, priced)) if its and incomplete - its)
        files.notes.append(f"Left out {name_periods(incomplete)}: the files have acceptances but no {lacking}.")
    row_starts = sorted(set(files.rows[BOALF].columns["timeFrom"]))
    doubts = {start: list(_edge_doubts(start, row_starts)) for start in starts & accepted}
    doubts |= {start: [Assumption(Doubt.NO_ACCEPTANCE)] for start in starts - accepted}
    return sorted(starts), complete - starts, doubts


def _edge_doubts(start: datetime, row_starts: Sequence[datetime]) -> Iterator[Assumption]:
    """Yield a doubt if a download seems to begin or end at a period. Insights chooses rows by when they start."""
    end = start + SETTLEMENT_PERIOD
    for doubt, first, last in (
        (Doubt.EARLY_EDGE, start - 2 * HOUR, start - HOUR / 4),
        (Doubt.LATE_EDGE, end, end + HOUR),
    ):
        if bisect_left(row_starts, first) == bisect_left(row_starts, last):
            yield Assumption(doubt)


def _read_units(files: Files, names: UnitNames, only: str | None) -> list[UnitData]:
    """Return the data of each unit that has an acceptance."""
    units = {dataset: names.of_rows(files.rows[dataset]) for dataset in (PN, BOD, BOALF)}
    acceptances = profiles.read_acceptances(files.rows[BOALF], units[BOALF], files.notes)
    wanted = acceptances.keys() if only is None else acceptances.keys() & {only}
    fpns = profiles.read_notifications(files.rows[PN], units[PN], wanted)
    pairs = profiles.read_pairs(files.rows[BOD], units[BOD], wanted)
    for dataset, found in ((PN, fpns), (BOD, pairs)):
        if unmatched := names.perhaps_among(wanted - found.keys(), set(units[dataset]) - acceptances.keys()):
            raise Invalid(
                f"{unmatched[0]} has acceptances, but {dataset.name} may have it under its other name, since no file "
                "gives both its bmUnit and its nationalGridBmUnit. Add the unit list, from /reference/bmunits/all"
            )
    return [UnitData(name, fpns.get(name, ()), pairs.get(name, ()), acceptances[name]) for name in wanted]


def _price_inputs(files: Files) -> Callable[[datetime], PeriodData]:
    """Return a function that gives a period's price adjustments and market index data."""
    adjustments = periods.read_price_adjustments(files.rows[datasets.SYSTEM_PRICES])
    adjustments |= periods.read_price_adjustments(files.rows[datasets.NETBSAD])
    if files.rows[datasets.SYSTEM_PRICES]:
        files.notes.append("The system prices are read only for the price adjustments that no NETBSAD gives.")
    index = periods.read_market_index(files.rows[datasets.MID])
    return lambda start: PeriodData(start, None, *adjustments.get(start, (None, None)), index.get(start, ()))


def _read_period_data(
    files: Files, names: UnitNames, starts: Sequence[datetime]
) -> tuple[list[PeriodData], set[datetime]]:
    """Return each period's other inputs, and the periods whose loss of load probability is not the final one."""
    rows, describe = files.rows, _price_inputs(files)
    adjustments = periods.read_adjustments(rows[datasets.DISBSAD])
    loss_of_load = periods.read_loss_of_load(rows[datasets.LOLPDRM])
    multipliers = periods.LossMultipliers(rows[datasets.TLM], names.of_rows(rows[datasets.TLM]))
    from_stack = periods.read_stack_multipliers(rows[STACK])
    metered = periods.read_metered(rows[datasets.METERED], names.of_rows(rows[datasets.METERED]))
    services = periods.read_service_volumes(rows[datasets.QAS], names.of_rows(rows[datasets.QAS]))
    if rows[STACK]:
        files.notes.append("The settlement stack is read only for the loss multipliers that no other file gives.")
    data = [
        describe(start)._replace(
            adjustments=adjustments.get(start),
            loss_of_load_probability=loss_of_load[start][0] if start in loss_of_load else None,
            loss_multipliers=names.respell(from_stack.get(start, {})) | multipliers.at(start),
            metered_mwh=metered.get(start, {}),
            balancing_services_mwh=services.get(start, {}),
        )
        for start in starts
    ]
    return data, {start for start, (_, is_final) in loss_of_load.items() if not is_final}


def _bridged_units(units: Iterable[UnitData]) -> dict[datetime, set[str]]:
    """Return the units that have a gap between the rows of an acceptance, by the periods that the gap touches."""
    bridged = defaultdict[datetime, set[str]](set)
    for unit in units:
        for acceptance in unit.acceptances:
            for earlier, later in pairwise(acceptance.segments):
                if earlier.end < later.start:
                    for start in Span(floor_to(SETTLEMENT_PERIOD, earlier.end), later.start).every(SETTLEMENT_PERIOD):
                        bridged[start].add(unit.name)
    return bridged
