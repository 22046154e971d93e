"""Stream any market's extract for a range of settlement dates, as CSV, JSON or Parquet."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple
from urllib.parse import quote

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Forbidden, Invalid, NotFound
from asdp.core.files import export
from asdp.core.files.export import ExportRow
from asdp.core.schemas import Body, Day, Id, Name
from asdp.core.web.bodies import Download
from asdp.core.web.dependencies import Caller, Db, require_role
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


_MEDIA_TYPES = {
    ExtractFormat.CSV: "text/csv",
    ExtractFormat.JSON: "application/json",
    ExtractFormat.PARQUET: "application/vnd.apache.parquet",
}


class ExtractQuery(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    format: ExtractFormat = ExtractFormat.CSV
    contract: Name | None = None
    provider: Name | None = None
    run: Id | Literal["latest"] | None = Field(default=None, description="Return the figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")


def create_extract_router(extracts: Extracts) -> APIRouter:
    """Return a router with the one route that downloads any of these extracts."""
    router = APIRouter(tags=["Extracts"], dependencies=[require_role(Role.SETTLEMENT, Role.PROVIDER)])

    @router.get("/extracts/{name}", response_class=StreamingResponse)
    async def extract(
        name: Annotated[str, Path(max_length=64, description=", ".join(extracts))],
        query: Annotated[ExtractQuery, Query()],
        database: Db,
        actor: Caller,
    ) -> StreamingResponse:
        """Download an extract for a range of settlement dates, with both ends included.

        Role: settlement, or provider for its own rows.
        """
        provider = actor.visible_provider(query.provider)
        scope = ExtractScope(query.first, query.last, query.contract, provider, query.run, query.final)
        return download(database, extracts, name, scope, query.format, caller=actor)

    return router


def download(
    database: Database, extracts: Extracts, name: str, scope: ExtractScope, form: ExtractFormat, *, caller: Actor
) -> Download:
    """Return the HTTP response that streams an extract."""
    if caller.party and name in extracts and "provider" not in extracts[name].filters:
        raise Forbidden(f"the extract {name} is not open to providers")
    chunks = write_extract(database, extracts, name, scope, form)
    file = f"{name}_{scope.first}_{scope.last}"
    headers = {"Content-Disposition": f'attachment; filename="{quote(file)}.{form}"'}
    return Download(chunks, caller=caller.party or caller.name, media_type=_MEDIA_TYPES[form], headers=headers)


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
