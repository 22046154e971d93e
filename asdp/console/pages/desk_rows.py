"""A row of the desk, whichever market it comes from, and the views of the rows that a user can ask for."""

from collections.abc import Sequence
from decimal import Decimal
from operator import attrgetter
from typing import Literal, NamedTuple, Protocol

from asdp.console.live_updates import Fragment, Fragments
from asdp.console.paged_lists import ListView, put_page, select_rows, sort_rows
from asdp.core.auth.permissions import Actor


class DeskView(ListView):
    sort: Literal["unit", "provider", "state", "mw", "price", "output", "heard"] | None = None
    """None is the merit order."""
    descending: bool = False


class RowContent(Protocol):
    @property
    def notes(self) -> str:
        """The words of its status, for a search."""

    def render(self, live: Fragments, row: "DeskRow", actor: Actor) -> Fragment: ...


class DeskRow(NamedTuple):
    """What a row is filtered, searched and sorted by. Only the rows that someone looks at are rendered."""

    id: str
    tags: tuple[str, ...]
    """Its CSS classes, which are also what the filter chooses by."""
    content: RowContent
    unit: str
    provider: str
    state: str
    mw: Decimal | int | None
    price: Decimal | None = None
    output: Decimal | int | None = None
    heard: int | None = None
    """Least for the unit that was heard most recently."""

    @property
    def text(self) -> str:
        return f"{self.unit} {self.provider} {self.state} {self.content.notes}".lower()


def put_rows(live: Fragments, rows: Sequence[DeskRow], view: DeskView, actor: Actor) -> None:
    selected = select_rows(rows, view)
    if view.sort:
        selected = sort_rows(selected, attrgetter(view.sort), descending=view.descending)
    put_page(live, "units", view, rows=rows, selected=selected, render=lambda row: row.content.render(live, row, actor))
