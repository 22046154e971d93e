"""Stream any market's extract for a range of settlement dates, as CSV, JSON or Parquet."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from functools import partial
from typing import Literal, NamedTuple

from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.core.files import cursors, export, pulls
from asdp.core.files.export import ExportRow
from asdp.core.files.pulls import Part
from asdp.time.days import SettlementDay
from asdp.time.span import Span
from asdp.time.text import YEARS

MAX_DAYS = 366
FILTERS = ("provider", "contract", "run", "final", "agent", "unit")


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
    hide_staff: bool = False
    """Leave out the names of staff, because a provider is asking."""
    agent: str | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.first.year not in YEARS or self.last.year not in YEARS:
            raise Invalid(f"dates are within the years {YEARS[0]} to {YEARS[-1]}")
        if self.last < self.first:
            raise Invalid(f"the range ends on {self.last}, before it starts on {self.first}")
        if (days := (self.last - self.first).days + 1) > MAX_DAYS:
            raise Invalid(f"the range has {days:,} days, and the limit is {MAX_DAYS}")

    @property
    def dates(self) -> list[date]:
        return [day.date for day in SettlementDay(self.first).through(SettlementDay(self.last))]

    @property
    def span(self) -> Span:
        return Span(SettlementDay(self.first).start, SettlementDay(self.last).end)


class Contents(NamedTuple):
    """An extract as one transaction sees it. Only the first two fields are needed."""

    columns: export.Columns
    rows: Iterator[ExportRow]
    """In a stable order. A range's rows are those of its dates."""
    run: int | None = None
    """The run that they come from, or None if they are live."""
    has_run_column: bool = False
    """Each row is to end with its run."""
    list_parts: pulls.ListParts | None = None
    """Divides the rows, for a pull with a cursor. Without it, each date is one part."""
    find_versions: pulls.FindVersions = lambda _: {}
    """Lets a pull skip the dates that have not changed."""


class Origin(NamedTuple):
    """What is known of a file before its first byte."""

    run: str
    """A run's number, or `live`."""
    cursor: str | None
    """The cursor for the next pull. It is valid once the whole file has been read."""


class Extract(NamedTuple):
    read: Callable[[Transaction, ExtractScope], Contents | tuple[export.Columns, Iterator[ExportRow]]]
    filters: Collection[str] = ()
    """Those of `FILTERS` that `read` applies. The others are refused.

    Without `provider` no provider can have the extract, and without `agent` no trading agent.
    """


Extracts = Mapping[str, Extract]


class ExtractFormat(StrEnum):
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


def write_extract(
    database: Database,
    extracts: Extracts,
    name: str,
    scope: ExtractScope,
    form: ExtractFormat,
    *,
    cursor: str | None = None,
    caller: str = "",
    on_start: Callable[[Origin], object] = lambda _: None,
) -> Generator[bytes]:
    """Yield an extract's bytes, from one snapshot of the database. With a `cursor`, it has only what has changed.

    The first chunk is empty. Before it, any refusal is raised, and `on_start` is called.
    """
    extract = _find_extract(extracts, name, scope)
    with database.read() as tx:
        contents = Contents(*extract.read(tx, scope))
        run = str(contents.run or "live")
        cells = {"run": run} if contents.has_run_column else {}
        added = dict.fromkeys(cells, export.TEXT)
        rows, next_cursor = contents.rows, None
        if cursor is not None:
            request = _describe_request(name, extract, scope)
            sent, next_cursor = cursors.get_sent(tx, cursor, request), cursors.new_id(request)
            pull = pulls.Pull(sent, scope.dates, contents.find_versions, (contents.columns, cells))
            list_parts = contents.list_parts or partial(_list_whole_dates, tx, extract, scope)
            rows, added = pull.list_rows(contents.columns, list_parts, cells), added | pulls.COLUMNS
        elif cells:
            rows = export.row_extender(added)(rows, (run,))
        about = {"extract": name, "from": str(scope.first), "to": str(scope.last), "run": run}
        chunks = _encode(form, {**contents.columns, **added}, rows, about)
        on_start(Origin(run, next_cursor))
        yield b""
        yield from chunks
    if cursor and next_cursor:
        if cursor != cursors.START and (marked := pull.mark_changed_parts()):
            database.commit(cursors.amend_cursor, cursor, cursors.pack(marked))
        database.commit(cursors.save_cursor, next_cursor, cursors.pack(pull.sent), follows=cursor, caller=caller)


def _find_extract(extracts: Extracts, name: str, scope: ExtractScope) -> Extract:
    if name not in extracts:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(extracts)}")
    unfiltered = ExtractScope(scope.first, scope.last)
    for option in FILTERS:
        if option not in extracts[name].filters and getattr(scope, option) != getattr(unfiltered, option):
            raise Invalid(f"the extract {name} does not take the option {option}")
    return extracts[name]


def _describe_request(name: str, extract: Extract, scope: ExtractScope) -> str:
    options = ("contract", "provider", "unit", "agent")
    filters = [f"{option} {value!r}" for option in options if (value := getattr(scope, option))]
    return f"{name} of {' and '.join(filters) or ('all contracts' if 'contract' in extract.filters else 'everything')}"


def _list_whole_dates(
    tx: Transaction, extract: Extract, scope: ExtractScope, first: date, last: date
) -> Iterator[Part]:
    for day in replace(scope, first=first, last=last).dates:
        yield Part(day, "", extract.read(tx, replace(scope, first=day, last=day))[1])


def _encode(
    form: ExtractFormat, columns: export.Columns, rows: Iterator[ExportRow], about: Mapping[str, str]
) -> Iterator[bytes]:
    if form is not ExtractFormat.PARQUET:
        write = export.write_csv if form is ExtractFormat.CSV else export.write_json
        return map(str.encode, write(columns, rows))
    from asdp.core.files.parquet import write_parquet  # Only now, since pyarrow is slow to import.

    return write_parquet(columns, rows, {f"asdp.{key}": value for key, value in about.items()})
