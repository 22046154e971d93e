"""Turn files of settlement's inputs into the rows that a platform's `/bm/inputs` takes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from asdp.core.errors import Invalid
from asdp.decimals import format_count, format_decimal, rounded
from asdp.time.days import SettlementDay
from asdp.tools.insights_files import datasets, periods
from asdp.tools.insights_files.reader import Files, Rows

_Row = dict[str, Any]


class InputRows(NamedTuple):
    by_dataset: dict[str, list[_Row]]
    notes: list[str]


def read_inputs(paths: Iterable[Path], register: Sequence[Mapping[str, Any]], day: date | None) -> InputRows:
    """Read market index data, loss multipliers and metered volumes. `register` is the platform's list of units.

    `day` is the date of any loss multiplier that has none.
    """
    files = Files(paths, (datasets.MID, datasets.TLM, datasets.METERED))
    known = {given.upper(): unit["name"] for unit in register for given in (unit["name"], unit["elexon_id"]) if given}
    unknown: set[str] = set()

    def to_rows(figures: periods.ByUnit, field: str) -> Iterator[_Row]:
        for start, by_unit in sorted(figures.items()):
            period = _period(start)
            for unit, figure in by_unit.items():
                if unit.upper() in known:
                    yield period | {"nationalGridBmUnit": unit, field: _text(figure)}
                else:
                    unknown.add(unit)

    losses, metered = files.rows[datasets.TLM], files.rows[datasets.METERED]
    by_dataset = {
        "MID": list(_market_index(files.rows[datasets.MID])),
        "TLM": list(to_rows(_multipliers(losses, _name_units(losses, known), day), "transmissionLossMultiplier")),
        "METERED_VOLUMES": list(to_rows(periods.read_metered(metered, _name_units(metered, known)), "quantity")),
    }
    files.errors.raise_if_any()
    if unknown:
        left_out = f"{format_count(len(unknown), 'unit')} that the platform does not know, such as {min(unknown)}"
        files.notes.append(f"Left out {left_out}. A unit is known by its name or its Elexon id.")
    if not any(by_dataset.values()):
        raise Invalid(
            " ".join(["there is no market index data, loss multiplier or metered volume to send.", *files.notes])
        )
    return InputRows({dataset: rows for dataset, rows in by_dataset.items() if rows}, files.notes)


def _name_units(rows: Rows, known: Mapping[str, str]) -> list[str]:
    """Return each row's registered name, by either of its names, or else the name that the file gives."""
    units = []
    for index, *either in rows.select("bmUnit", "nationalGridBmUnit"):
        if not (names := [name for name in either if name]):
            rows.reject(index, "it has neither a bmUnit nor a nationalGridBmUnit")
        units.append(next((known[it.upper()] for it in names if it.upper() in known), "".join(names[:1])))
    return units


def _market_index(rows: Rows) -> Iterator[_Row]:
    for (start, provider), (price, mwh) in sorted(periods.read_providers(rows).items()):
        yield _period(start) | {"dataProvider": provider or "UNNAMED", "price": _text(price), "volume": _text(mwh)}


def _multipliers(rows: Rows, units: Sequence[str], day: date | None) -> dict[datetime, dict[str, Decimal]]:
    """Return the multipliers of every period of each date that the rows name."""
    days = {given or day for given in rows.columns["settlementDate"]}
    if None in days:
        first = rows.columns["settlementDate"].index(None)
        raise Invalid(f"{rows.place(first)}: it has no settlementDate, so say with --day which date it is for")
    multipliers = periods.LossMultipliers(rows, units)
    return {span.start: multipliers.at(span.start) for each in days if each for span in SettlementDay(each).periods}


def _text(figure: Decimal) -> str:
    """Insights works in floating point, so a figure can have more places than the platform takes."""
    return format_decimal(rounded(figure, 9))


def _period(start: datetime) -> _Row:
    day = SettlementDay.containing(start)
    return {"settlementDate": str(day), "settlementPeriod": day.period_number(start)}
