"""What `asdp reserve statement` makes beside its rows: cautions, the comparison and the page."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import cache, partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from asdp.cli.output import atomic_write, plain_pounds, print_json_text, print_table, print_warnings
from asdp.core.clock import real_now
from asdp.core.errors import Invalid

if TYPE_CHECKING:
    from asdp.slow_reserve.rules.results import JudgedWindow
    from asdp.tools.reserve_files.folder import Folder, JudgedUnit
    from asdp.tools.reserve_report.comparison import Comparison

_FREE_TEXT = ("unit", "why", "remedy")


class Report:
    """Gathers a statement's cautions as its units go by. If asked, it compares them with payments and makes a page."""

    def __init__(self, against: Path | None, html: Path | None, *, units: Sequence[str], day: date | None) -> None:
        from asdp.slow_reserve.rules.days import to_seconds
        from asdp.tools.reserve_report.cautions import Cautions

        self._against, self._html = against, html
        self.comparison = _start_comparison(against, units, day) if against else None
        self.cautions = Cautions(to_seconds(real_now()))
        self._page = None
        if html:
            from asdp.tools.reserve_report.page import Page

            if html.suffix.lower() == ".csv" or (against and html.resolve() == against.resolve()):
                raise Invalid(f"the page could overwrite an input as {html}: give it a name that ends in .html")
            self._page = Page(real_now())

    def follow(self, units: Iterable["JudgedUnit"]) -> Iterator[Sequence["JudgedWindow"]]:
        """Yield each unit's rows, once they have been taken into the comparison and the page.

        With a comparison, the page has only the windows that were compared.
        """
        for whole in units:
            judged = whole._replace(rows=self.comparison.select(whole)) if self.comparison else whole
            self.cautions.add(judged)
            if self.comparison or self._page:
                for day, group in groupby(sorted(judged.rows, key=attrgetter("day")), attrgetter("day")):
                    self._add_day(judged, day, list(group))
            yield judged.rows
        if self.comparison:
            self.comparison.finish()

    def _add_day(self, judged: "JudgedUnit", day: date, rows: Sequence["JudgedWindow"]) -> None:
        differences = [each for row in rows for each in self.comparison.add(row)] if self.comparison else []
        if self._page:
            metering = cache(partial(judged.metering, day))
            self._page.add_day(rows, differences, lambda product, at: judged.judge.evidence(product, at, metering()))

    def write_page(self, folder: "Folder", path: Path) -> None:
        """Write the page, if one was asked for. `path` is where the folder was read from."""
        if not self._page:
            return
        from asdp.tools.reserve_report.page import describe_source

        sources = [describe_source(path / file.name, file.kind) for file in folder.files]
        sources += [describe_source(self._against, "payments")] if self._against else []
        notes = [note.replace(f"{path}/", "") for note in folder.warnings]  # The page goes to other people.
        with atomic_write(self._html) as file:
            pieces = self._page.render(sources, notes, self.cautions, self.comparison)
            file.writelines(piece.encode(errors="replace") for piece in pieces)


def print_comparison(comparison: "Comparison", output_format: str) -> None:
    from asdp.tools.reserve_report.comparison import COLUMNS, to_cells

    print_warnings(comparison.notes)
    if output_format != "table":
        print_rows(COLUMNS, to_cells(comparison), output_format)
        return
    if comparison.differences:
        headings = ["Unit", "Product", "Day", "Window", "Sum", "Paid", "Ours", "Difference", "Our reason"]
        print_table(headings, _list_differences(comparison))
        print()
    totals = (
        [column, *map(plain_pounds, (total.paid, total.ours, total.underpaid, total.overpaid, total.difference))]
        for column, total in comparison.totals.items()
    )
    print_table(["Total", "Paid", "Ours", "Underpaid", "Overpaid", "Difference"], totals)
    print(f"\n{comparison.summary}" + " A positive difference is owed to you." * bool(comparison.differences))
    for total in comparison.totals.values():
        for caveat in total.caveats:
            print(caveat)


def print_rows(columns: Sequence[str], rows: Iterable[tuple[str, ...]], output_format: str) -> None:
    """Print rows of text as CSV, or as a JSON list of objects."""
    from asdp.core.files import export

    if output_format == "json":
        print_json_text(export.write_json(dict.fromkeys(columns, export.TEXT), rows))
        return
    kinds = {name: export.TEXT if name in _FREE_TEXT else export.MONEY for name in columns}  # The rest go as they are.
    with atomic_write(None) as output:
        output.writelines(piece.encode(errors="replace") for piece in export.write_csv(kinds, rows))


def _start_comparison(path: Path, units: Sequence[str], day: date | None) -> "Comparison":
    from asdp.core.files.reading import read_file
    from asdp.tools.reserve_report.comparison import Comparison
    from asdp.tools.reserve_report.payments import read_payments

    return Comparison(read_payments(read_file(path), str(path)), units=units, day=day)


def _list_differences(comparison: "Comparison") -> Iterator[list[object]]:
    for each in comparison.differences:
        paid = "no row" if each.paid is None else plain_pounds(each.paid)
        if each.amount is None:
            ours, amount = "unknown", ""
        else:
            ours, amount = "no row" if each.ours is None else plain_pounds(each.ours), plain_pounds(each.amount)
        yield [each.unit, each.product, each.day, each.window, each.column, paid, ours, amount, each.why]
