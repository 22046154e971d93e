"""`ETag`, `If-Match` and `If-None-Match` (RFC 9110), for every route that replaces or removes something."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Header, Response
from pydantic import BaseModel, Field

from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, version_of
from asdp.core.errors import Stale
from asdp.core.web.confirming import Commit
from asdp.core.web.context import Store


class Warned(BaseModel):
    """For the reply to a PUT whose route has `response_model_exclude_unset`, so that it has no empty `warnings`."""

    warnings: list[str] = Field(default=[], description="Only if a new name differs from another in letter case alone")


@dataclass
class _Reader:
    store: Database
    response: Response

    @contextmanager
    def reading(self, thing: Editable) -> Iterator[Transaction]:
        """Open a view of the store, and give the reply the version that the thing has in that view."""
        with self.store.read() as tx:
            yield tx
            self.tag(tx, thing)

    def tag(self, tx: Transaction, thing: Editable) -> None:
        if (values := thing.values(tx)) is not None:
            self.response.headers["ETag"] = f'"{version_of(values)}"'


@dataclass
class _Writer(_Reader):
    if_match: list[str] | None
    if_none_match: list[str] | None
    warned: dict[str, list[str]] = field(default_factory=dict)
    """The `warnings` field of a `Warned` reply, if there are any."""

    @contextmanager
    def writing(self, thing: Editable, commit: Commit | None = None) -> Iterator[Transaction]:
        """Open a transaction in which the thing is locked and checked, and give the reply its new version."""
        with (commit or self.store).write() as tx:
            self.check(tx, thing)
            yield tx
            self.tag(tx, thing)

    def check(self, tx: Transaction, thing: Editable) -> None:
        """Lock the thing. Raise `Stale` if it does not meet the request's conditions."""
        values = thing.locked_values(tx)
        current = set() if values is None else {"*", version_of(values)}
        if self.if_match is not None and current.isdisjoint(_versions(self.if_match)):
            why = f"the {thing} has changed since that version: read it again" if current else f"there is no {thing}"
            raise Stale(f"If-Match: {why}. Nothing was changed")
        if self.if_none_match is not None and not current.isdisjoint(_versions(self.if_none_match)):
            raise Stale(f"If-None-Match: the {thing} exists already. Nothing was changed")
        if values is None and (warnings := thing.name_warnings(tx)):
            self.warned["warnings"] = warnings


def _versions(lines: list[str]) -> list[str]:
    """Return the versions in a header. A proxy that compresses replies marks them as weak, so `W/` is allowed."""
    return [each.strip().removeprefix("W/").strip('"') for line in lines for each in line.split(",")]


async def _reader(store: Store, response: Response) -> _Reader:
    return _Reader(store, response)


async def _writer(
    store: Store,
    response: Response,
    if_match: Annotated[
        list[str] | None,
        Header(alias="If-Match", description="The `ETag` that the edit is based on. If it is stale, the reply is 412"),
    ] = None,
    if_none_match: Annotated[
        list[str] | None, Header(alias="If-None-Match", description="With `*`, the reply is 412 if it exists already")
    ] = None,
) -> _Writer:
    return _Writer(store, response, if_match, if_none_match)


Tagged = Annotated[_Reader, Depends(_reader)]
Conditional = Annotated[_Writer, Depends(_writer)]
