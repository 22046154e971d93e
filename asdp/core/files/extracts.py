"""Stream any market's extract for a range of settlement dates, as CSV, JSON or Parquet."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Literal, NamedTuple

from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.core.files import export
from asdp.core.files.export import ExportRow
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from asdp.time.text import YEARS

MAX_DAYS = 366
FILTERS = ("provider", "contract", "run", "final")


@dataclass(frozen=True, slots=True)
class ExtractScope:
    """A range of settlement dates, with both ends included, and optional filters."""

    first: date
    last: date
    contract: str | None = None
    provider: str | None = None
    run: int | Literal["latest"] | None = None
    """The run whose frozen figures are wanted. With none, they are calculated from what is known now."""
    final: bool = False
    """An extract is to be refused while its figures are provisional."""

    def __post_init__(self) -> None:
        if self.first.year not in YEARS or self.last.year not in YEARS:
            raise Invalid(f"dates are within the years {YEARS[0]} to {YEARS[-1]}")
        if self.last < self.first:
            raise Invalid(f"the range ends on {self.last}, before it starts on {self.first}")
        if (days := (self.last - self.first).days + 1) > MAX_DAYS:
            raise Invalid(f"the range has {days:,} days, and the limit is {MAX_DAYS}")

    @property
    def span(self) -> Span:
        return Span(SettlementDay(self.first).start, SettlementDay(self.last).end)


class Extract(NamedTuple):
    read: Callable[[Transaction, ExtractScope], tuple[export.Columns, Iterator[ExportRow]]]
    """Returns the columns, and the rows in a stable order."""
    filters: Collection[str] = ()
    """Those of `FILTERS` that `read` applies. The others are refused, so without `provider` no provider can have it."""


Extracts = Mapping[str, Extract]


class ExtractFormat(StrEnum):
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


def write_extract(
    database: Database, extracts: Extracts, name: str, scope: ExtractScope, form: ExtractFormat
) -> Generator[bytes]:
    """Yield an extract's bytes, from one snapshot of the database.

    The first chunk is empty, and any refusal is raised before it.
    """
    if name not in extracts:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(extracts)}")
    unfiltered = ExtractScope(scope.first, scope.last)
    for option in FILTERS:
        if option not in extracts[name].filters and getattr(scope, option) != getattr(unfiltered, option):
            raise Invalid(f"the extract {name} does not take the option {option}")
    with database.read() as tx:
        chunks = _encode(form, *extracts[name].read(tx, scope))
        yield b""
        yield from chunks


def _encode(form: ExtractFormat, columns: export.Columns, rows: Iterator[ExportRow]) -> Iterator[bytes]:
    if form is not ExtractFormat.PARQUET:
        write = export.write_csv if form is ExtractFormat.CSV else export.write_json
        return map(str.encode, write(columns, rows))
    try:
        from asdp.core.files.parquet import write_parquet
    except ModuleNotFoundError:
        raise Invalid("Parquet needs pyarrow: install asdp with the [parquet] extra") from None
    return write_parquet(columns, rows)
