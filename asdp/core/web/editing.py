"""What a route that edits something can ask FastAPI for: dry runs, confirmation codes, `ETag` and `If-Match`."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from fastapi import Depends, FastAPI, Header, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, version_of
from asdp.core.errors import Stale
from asdp.core.web.dependencies import Db

T = TypeVar("T")
_Lines = Annotated[list[Annotated[str, Field(max_length=8192)]], Field(max_length=100)]
_DRY_RUN = "Change nothing, and answer 200 with `consequences`, a list of sentences, and a `confirmation` code"
_CONFIRMATION = "The code from a dry run. If the consequences have changed since, the answer is 409"
_IF_MATCH = "The `ETag` that the edit is based on. If it is stale, the reply is 412"
_IF_NONE_MATCH = "With `*`, the reply is 412 if it exists already"


def _on_the_loop(kind: Callable[..., object]) -> Any:
    """Return a dependency on a class that does no work when it is made. FastAPI would make it in a thread."""

    async def make(**values: object) -> object:
        return kind(**values)

    make.__signature__ = inspect.signature(kind)  # type: ignore[attr-defined]
    return Depends(make)


class _DryRun(Exception):
    """Ends a route early, with the preview as its answer."""

    def __init__(self, preview: consequences.ConsequencePreview) -> None:
        self.preview = preview


@dataclass
class _Committer:
    """Commits a command, unless the request is a dry run or its confirmation code is out of date."""

    database: Db
    dry_run: Annotated[bool, Query(description=_DRY_RUN)] = False
    confirmation: Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description=_CONFIRMATION)] = None

    def __call__(self, command: Callable[[Transaction], T]) -> T:
        with self.write() as tx:
            return command(tx)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        code = consequences.DRY_RUN if self.dry_run else self.confirmation
        try:
            with consequences.write(self.database, code) if code else self.database.write() as tx:
                yield tx
        except consequences.Unconfirmed as unconfirmed:
            if self.dry_run:
                raise _DryRun(unconfirmed.preview) from None
            raise


Commit = Annotated[_Committer, _on_the_loop(_Committer)]
"""Commits a command, and gives its route the `dry_run` and `confirmation` parameters."""


def install_dry_run_handler(app: FastAPI) -> None:
    @app.exception_handler(_DryRun)
    async def answer(_: Request, dry_run: _DryRun) -> JSONResponse:
        return JSONResponse(dry_run.preview._asdict())


class WithWarnings(BaseModel):
    """A reply that may have warnings. Give its route `response_model_exclude_unset`, so an empty list is left out."""

    warnings: list[str] = Field(default=[], description="Set if a new name differs from another in letter case alone")


@dataclass
class _VersionedReader:
    """Gives a reply its `ETag` (RFC 9110)."""

    database: Db
    response: Response

    @contextmanager
    def reading(self, editable: Editable) -> Iterator[Transaction]:
        """Open a view of the database, and give the reply the version that the thing has in that view."""
        with self.database.read() as tx:
            yield tx
            self.tag(tx, editable)

    def tag(self, tx: Transaction, editable: Editable) -> None:
        if (values := editable.values(tx)) is not None:
            self.response.headers["ETag"] = f'"{version_of(values)}"'


@dataclass
class _VersionedWriter(_VersionedReader):
    """Checks `If-Match` and `If-None-Match` (RFC 9110), for a route that replaces or removes something."""

    if_match: Annotated[_Lines | None, Header(alias="If-Match", description=_IF_MATCH)] = None
    if_none_match: Annotated[_Lines | None, Header(alias="If-None-Match", description=_IF_NONE_MATCH)] = None
    warnings_field: dict[str, list[str]] = field(default_factory=dict, init=False)
    """The `warnings` field of a `WithWarnings` reply, if there are any."""

    @contextmanager
    def writing(self, editable: Editable, commit: Commit | None = None) -> Iterator[Transaction]:
        """Open a transaction in which the thing is locked and checked, and give the reply its new version."""
        with (commit or self.database).write() as tx:
            self.check(tx, editable)
            yield tx
            self.tag(tx, editable)

    def check(self, tx: Transaction, editable: Editable) -> None:
        """Lock the thing. Raise `Stale` if it does not meet the request's conditions."""
        values = editable.locked_values(tx)
        current = set() if values is None else {"*", version_of(values)}
        if self.if_match is not None and current.isdisjoint(_versions(self.if_match)):
            if values is None:
                raise Stale(f"If-Match: there is no {editable}. Nothing was changed")
            raise Stale(f"If-Match: the {editable} has changed since that version: read it again. Nothing was changed")
        if self.if_none_match is not None and not current.isdisjoint(_versions(self.if_none_match)):
            raise Stale(f"If-None-Match: the {editable} exists already. Nothing was changed")
        if values is None and (warnings := editable.name_warnings(tx)):
            self.warnings_field["warnings"] = warnings


def _versions(lines: list[str]) -> list[str]:
    """Return the versions in a header. A proxy that compresses replies marks them as weak, so `W/` is allowed."""
    return [version.strip().removeprefix("W/").strip('"') for line in lines for version in line.split(",")]


ETagRead = Annotated[_VersionedReader, _on_the_loop(_VersionedReader)]
ConditionalWrite = Annotated[_VersionedWriter, _on_the_loop(_VersionedWriter)]
