"""Each dataset's rows as the Insights API shows them. Only the differences from its definition are stated here."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

from msgspec import Struct, defstruct, structs
from propcache import cached_property

from asdp.bm.register import repository as register_repository
from asdp.insights.calls import Call
from asdp.insights.replies import whole
from asdp.insights.supplied import supplied
from asdp.reporting import datasets, reading
from asdp.reporting.datasets import Definition, Row
from asdp.reporting.reading import Batch
from asdp.time.days import SettlementDay


class Column(NamedTuple):
    type: Any
    values: Callable[[Call, Batch[Any]], Iterable[Any]]
    """Returns a value for each row of a batch."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The fields of a reply's rows, and how each is worked out from a dataset's."""

    dataset: Definition[Any]
    columns: Mapping[str, Column]

    @cached_property
    def row(self) -> type[Struct]:
        fields = [(name, column.type) for name, column in self.columns.items()]
        return defstruct(self.dataset.name, fields, bases=(Row,))

    def rows(self, call: Call, batches: Iterable[Batch[Any]]) -> Iterator[Any]:
        """Return the dataset's rows as instances of `row`."""
        columns = [column.values for column in self.columns.values()]
        return chain.from_iterable(map(self.row, *[values(call, batch) for values in columns]) for batch in batches)

    def without(self, *names: str) -> "Shape":
        return replace(self, columns={name: column for name, column in self.columns.items() if name not in names})

    def having(self, **columns: Column) -> "Shape":
        """Return the shape with more columns, or with others in place of those that have the same names."""
        return replace(self, columns={**self.columns, **columns})

    def rounding(self, *names: str) -> "Shape":
        return self.having(**{name: from_field(int, name, whole) for name in names})


def from_field(kind: Any, name: str, convert: Callable[[Any], Any] | None = None) -> Column:
    """Return a column that is one of the dataset's fields, or a function of it."""
    get = attrgetter(name)
    if convert is None:
        return Column(kind, lambda _, batch: map(get, batch.rows))
    return Column(kind, lambda _, batch: map(convert, map(get, batch.rows)))


def from_report(kind: Any, value: Callable[[Batch[Any]], Any]) -> Column:
    """Return a column that is the same for all of a report's rows."""
    return Column(kind, lambda _, batch: repeat(value(batch), len(batch.rows)))


def constant(kind: Any, value: object) -> Column:
    return from_report(kind, lambda _: value)


_unit_of = attrgetter("national_grid_bm_unit")
BM_UNIT = Column(str, lambda call, batch: map(call.unit_ids.__getitem__, map(_unit_of, batch.rows)))
PUBLISH_TIME = from_report(datetime, attrgetter("published"))
UNKNOWN = constant(str | None, None)


@cache
def list_shapes() -> dict[str, Shape]:
    """Return each dataset's shape, by its name. They are built on first use, so that start-up pays nothing for them."""
    shapes = chain(_unit_shapes(), _system_shapes(), _out_turn_shapes(), _long_range_shapes())
    return {shape.dataset.name: shape for shape in shapes}


@cache
def shape_of(dataset: str, *left_out: str) -> Shape:
    """Return a dataset's shape under /datasets, without some of its fields."""
    return list_shapes()[dataset].without(*left_out)


def _shape(dataset: Definition[Any], *, dated: bool = False) -> Shape:
    """Return a dataset's own fields, with its name, its units' Elexon ids and, if it is `dated`, its publish time."""
    own = {field.name: from_field(field.type, field.name) for field in structs.fields(dataset.row)}
    shape = Shape(dataset, {"dataset": constant(str, dataset.name)})
    if dated:
        own.pop("publish_time", None)  # That is when it was made, and an outage may have held it back since.
        shape = shape.having(publish_time=PUBLISH_TIME)
    return shape.having(**own, **({"bm_unit": BM_UNIT} if "national_grid_bm_unit" in own else {}))


def _supplied(name: str, *rounded: str) -> Shape:
    return _shape(supplied(name), dated=True).rounding(*rounded)


def _unit_shapes() -> Iterator[Shape]:
    yield from map(_shape, (datasets.PN, datasets.QPN, datasets.BOD))
    sequence = from_field(int, "notification_sequence", lambda number: number or 0)
    yield from (_shape(limits).having(notification_sequence=sequence) for limits in (datasets.MELS, datasets.MILS))
    amendment = from_report(str, lambda batch: "ORI" if batch.version == 1 else "UPD")
    yield _shape(datasets.BOALF).without("emergency_acceptance", "emergency_flag").having(amendment_flag=amendment)
    for dynamic in datasets.DYNAMIC.values():
        yield _shape(dynamic).without("notification_time", "notification_sequence", "time_to", "level_to")
    yield _shape(supplied("QAS")).without("start_time")


def _system_shapes() -> Iterator[Shape]:
    yield from (_shape(forecast, dated=True) for forecast in datasets.FORECASTS.values())
    yield _shape(datasets.NONBM, dated=True).rounding("generation")
    yield _shape(datasets.DISBSAD)
    # Each action is given in DISBSAD, which leaves nothing for the net figures.
    nets = ("cost_adjustment_energy", "volume_adjustment_energy", "volume_adjustment_system")
    zeros = {f"net_{side}_price_{net}": constant(Decimal, Decimal(0)) for side in ("buy", "sell") for net in nets}
    yield _shape(datasets.NETBSAD).having(**zeros)
    ours = ("warning_id", "boundary", "time_from", "time_to", "supersedes", "cancels")
    yield _shape(datasets.SYSWARN, dated=True).without(*ours)
    yield _shape(datasets.DCI, dated=True).having(
        system_management_action_flag=from_field(str, "system_management_action_flag", lambda flag: "FT"[flag]),
        time_to=Column(datetime | None, _demand_control_ends),
        m_r_i_d=UNKNOWN,
        revision_number=from_report(int, attrgetter("version")),
        publishing_period_commencing_time=PUBLISH_TIME,
        amendment_flag=constant(str, "ORI"),
    )
    yield _shape(supplied("MID"))
    yield _supplied("LOLPDRM").having(dataset=constant(str, "LOLPDM"))  # As Elexon's service spells it in rows.
    unknown = ["message_type", "registration_code", "asset_type", "affected_unit", "affected_unit_e_i_c"]
    unknown += ("affected_area", "bidding_zone", "fuel_type", "duration_uncertainty", "outage_profile")
    unavailable = Column(Decimal | None, lambda _, batch: map(_unavailable_capacity, batch.rows))
    remit = _supplied("REMIT").having(created_time=PUBLISH_TIME, unavailable_capacity=unavailable)
    yield remit.having(**dict.fromkeys(unknown, UNKNOWN))


def _out_turn_shapes() -> Iterator[Shape]:
    yield from (_supplied(name, "demand") for name in ("INDO", "ITSDO"))
    references = ("reference_average", "reference_low", "reference_high")
    yield _supplied("INDOD", "demand").without(*(f"demand_{name}" for name in references))
    yield _supplied("TEMP").without(*(f"temperature_{name}" for name in references))
    yield _supplied("FUELHH", "generation")
    yield _supplied("FUELINST", "generation").having(
        settlement_date=from_field(date, "start_time", lambda time: SettlementDay.containing(time).date),
        settlement_period=from_field(int, "start_time", lambda at: SettlementDay.containing(at).period_number(at)),
    )
    yield _shape(supplied("FREQ"))


def _long_range_shapes() -> Iterator[Shape]:
    yield _supplied("WINDFOR", "generation").without("capacity")
    yield from (_supplied(name, "demand") for name in ("NDFD", "TSDFD", "NDFW", "TSDFW"))
    yield _supplied("OCNMFD", "surplus")
    yield _supplied("OCNMFD2", "margin")
    zone = {"system_zone": UNKNOWN, "forecast_date_timezone": constant(str, "Europe/London")}
    yield _supplied("NOU2T14D", "output_usable").having(**zone)
    is_link = from_field(bool, "fuel_type", lambda fuel: fuel.startswith("INT"))
    by_fuel = _supplied("FOU2T14D", "output_usable")
    yield by_fuel.having(**zone, bidding_zone=UNKNOWN, interconnector_name=UNKNOWN, interconnector=is_link)
    yield _supplied("UOU2T14D", "output_usable").having(fuel_type=Column(str | None, _fuels))


def _demand_control_ends(call: Call, batch: Batch[datasets.DemandControlStageRow]) -> Iterator[datetime | None]:
    """Yield when each stage's event ended, if that has been published."""
    for stage in batch.rows:
        ends = reading.read_subjects(call.database, datasets.DCI_PERIODS, [f"{int(stage.demand_control_id)}/end"])
        yield next((end.rows[0].time_to for end in ends), None)


def _unavailable_capacity(message: Any) -> Decimal | None:
    normal, available = message.normal_capacity, message.available_capacity
    return None if normal is None or available is None else Decimal(normal - available)


def _fuels(call: Call, batch: Batch[Any]) -> Iterator[str | None]:
    units = call.database.query(register_repository.list_units)
    return (units[name].fuel if name in units else None for name in map(_unit_of, batch.rows))
