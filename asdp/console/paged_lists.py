"""Search, filter, sort and page a long live list on the server. static/paged_lists.js asks for each view."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar

from pydantic import BaseModel, Field

from asdp.console.live_updates import Fragment, Fragments, element_id, fragment
from asdp.core.schemas import Day
from asdp.stor.rules.contract import Contract

PAGE_SIZE = 100
_MAX_UNLISTED = 500
_DIGITS = re.compile(r"([0-9]+)")


class ListView(BaseModel):
    """The rows that a user has asked to see."""

    q: str = Field("", max_length=200, description="Words that a row must all have")
    show: str = Field("", max_length=20, description="A tag that a row must have")
    page: int = Field(1, ge=1)
    whole: bool = Field(False, description="Put every row on one page, for printing")
    held: str = Field("", max_length=8000, description="The IDs of rows that the browser has kept from another view")


class DayListView(ListView):
    day: Day | None = None


class Row(Protocol):
    @property
    def id(self) -> str:
        """The ID of its element."""

    @property
    def tags(self) -> Collection[str]: ...

    @property
    def text(self) -> str:
        """What a search looks in, in lower case."""


R = TypeVar("R", bound=Row)


class MacroRow(NamedTuple):
    """A row that one macro renders."""

    key: str
    text: str
    macro: str
    arguments: tuple[Hashable, ...]
    tags: tuple[str, ...] = ()

    @classmethod
    def of_contract(
        cls, contract: Contract, macro: str, *arguments: Hashable, tags: tuple[str, ...] = ()
    ) -> "MacroRow":
        """Return a row that is found by its contract's ID and provider. Its macro takes the contract first."""
        text = f"{contract.id} {contract.provider}".lower()
        return cls(f"contract {contract.id}", text, macro, (contract, *arguments), tags)

    @property
    def id(self) -> str:
        return element_id(self.key)


class Paging(NamedTuple):
    page: int
    pages: int
    first: int
    last: int
    total: int
    elsewhere: Counter[str]
    """How many of the rows on the other pages have each tag."""


def select_rows(rows: Sequence[R], view: ListView) -> Sequence[R]:
    """Return the rows that pass the view's filter and search."""
    if view.show:
        rows = [row for row in rows if view.show in row.tags]
    for word in set(view.q.lower().split()):
        rows = [row for row in rows if word in row.text]
    return rows


def sort_rows(rows: Sequence[R], value_of: Callable[[R], Any], *, descending: bool) -> list[R]:
    """Return the rows in order of a value, with "U2" before "U10". Those with no value come last either way."""

    def key(row: R) -> Any:
        value = value_of(row)
        return _natural_key(value) if isinstance(value, str) else value

    valued = sorted((row for row in rows if value_of(row) is not None), key=key, reverse=descending)
    return valued + [row for row in rows if value_of(row) is None]


def put_page(
    live: Fragments,
    list_id: str,
    view: ListView,
    *,
    rows: Sequence[R],
    selected: Sequence[R],
    render: Callable[[R], Fragment],
) -> None:
    """Add one page of the selected rows, the count of them, and the buttons that turn the page.

    A row that is ticked or under the pointer stays in the browser when it leaves the page. So the last few hundred rows
    to have left are kept up to date too, and listed apart.
    """
    size = max(len(selected), 1) if view.whole else PAGE_SIZE
    pages = max(-(-len(selected) // size), 1)
    start = (min(view.page, pages) - 1) * size
    end = min(start + size, len(selected))
    live.put_list(list_id, map(render, selected[start:end]))

    listed, unlisted_id = set(live.lists[list_id]), f"{list_id}-unlisted"
    earlier = [*view.held.split(), *live.earlier_lists.get(list_id, ()), *live.earlier_lists.get(unlisted_id, ())]
    left = [row_id for row_id in dict.fromkeys(earlier) if row_id not in listed][:_MAX_UNLISTED]
    by_id = {row.id: row for row in rows} if left else {}
    live.put_list(unlisted_id, (render(by_id[row_id]) for row_id in left if row_id in by_id))

    elsewhere = Counter[str]()
    for tags, count in Counter(row.tags for row in (*selected[:start], *selected[end:])).items():
        elsewhere.update(dict.fromkeys(tags, count))
    live.put("pager", "paging.pager", Paging(start // size + 1, pages, start + 1, end, len(selected), elsewhere))


def put_macro_rows(live: Fragments, list_id: str, view: ListView, rows: Sequence[MacroRow]) -> None:
    put_page(live, list_id, view, rows=rows, selected=select_rows(rows, view), render=_render)


@lru_cache(maxsize=2_000)
def _render(row: MacroRow) -> Fragment:
    return fragment(row.key, row.macro, *row.arguments)


@lru_cache(maxsize=30_000)
def _natural_key(text: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(_DIGITS.split(text.casefold()))]
