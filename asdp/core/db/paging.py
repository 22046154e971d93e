"""One page of a history, newest first."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Select


@dataclass(frozen=True, slots=True)
class Page:
    limit: int = 100
    before: int | None = None
    """The last id of the page before this one."""

    def apply(self, query: Select[*tuple[Any, ...]], key: ColumnElement[Any]) -> Select[*tuple[Any, ...]]:
        if self.before is not None:
            query = query.where(key < self.before)
        return query.order_by(key.desc()).limit(self.limit)
