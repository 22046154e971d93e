"""Make one self-contained HTML page of a statement, to send on as the evidence for a dispute."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import jinja2

from asdp.core.errors import Invalid
from asdp.decimals import format_count, format_decimal, format_pounds
from asdp.slow_reserve.rules.days import TICKS_IN_WINDOW, WINDOW, to_moment, windows
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.rules.results import Code, JudgedWindow, TickEvidence, Verdict
from asdp.time.days import to_local
from asdp.tools.reserve_report import plot
from asdp.tools.reserve_report.comparison import Comparison, Difference
from asdp.tools.reserve_report.grouping import group_alike

MAX_PLOTS = 10_000
MAX_DIFFERENCES = 2_000
_WINDOWS_PLOTTED = 4
_AND = re.compile(", (?!or )")

Evidence = Callable[[Product, int], Sequence[TickEvidence]]
"""Returns the ticks of the window that starts at a time, and of the next."""


class Source(NamedTuple):
    """A file that the page was made from. It has the file's name alone, since the page is sent to others."""

    name: str
    kind: str
    size: int
    sha256: str


@dataclass(slots=True)
class Tally:
    windows: int = 0
    gbp: Decimal = Decimal(0)

    def add(self, gbp: Decimal) -> None:
        self.windows += 1
        self.gbp += gbp


@dataclass
class Totals:
    by_verdict: dict[Verdict, Tally] = field(default_factory=lambda: {verdict: Tally() for verdict in Verdict})
    utilisation: Tally = field(default_factory=Tally)

    def add(self, row: JudgedWindow) -> None:
        self.by_verdict[row.verdict].add(row.availability_gbp + row.lost_gbp)
        if row.utilisation_gbp:
            self.utilisation.add(row.utilisation_gbp)

    @property
    def awarded(self) -> Tally:
        tallies = [tally for verdict, tally in self.by_verdict.items() if verdict is not Verdict.UNCONTRACTED]
        return Tally(sum(tally.windows for tally in tallies), sum((tally.gbp for tally in tallies), Decimal(0)))


class Entry(NamedTuple):
    """Neighbouring windows that have the same defaults, or that differ from the payments in the same way."""

    number: int
    rows: list[JudgedWindow]
    differences: list[Difference]
    plot: plot.Plot | None


class Run(NamedTuple):
    """Neighbouring cells of a grid that look the same."""

    window: int
    length: int
    verdict: Verdict
    differs: bool
    entry: Entry | None


@dataclass
class UnitSection:
    totals: Totals = field(default_factory=Totals)
    grids: dict[Product, dict[date, list[Run]]] = field(default_factory=lambda: defaultdict(dict))
    entries: list[Entry] = field(default_factory=list)
    wanted: Counter[str] = field(default_factory=Counter)
    """The number of windows not judged for want of each input."""


class Page:
    """Takes a statement one unit's day at a time, while that day's metering is at hand."""

    def __init__(self, now: datetime) -> None:
        self.now = now
        self.units = defaultdict[str, UnitSection](UnitSection)
        self.totals = Totals()
        self.causes = defaultdict[tuple[Code, ...], Tally](Tally)
        """Each lost window counts once, under all of its codes together."""
        self.days: set[date] = set()
        self.entry_numbers: dict[tuple[str, Product, int], int] = {}
        self.entries = 0

    def add_day(self, rows: Sequence[JudgedWindow], differences: Iterable[Difference], evidence: Evidence) -> None:
        """Add one unit's rows for one day, which are in order of product and time."""
        section = self.units[rows[0].unit]
        self.days.add(rows[0].day)
        differing = defaultdict[tuple[Product, int], list[Difference]](list)
        for difference in differences:
            differing[difference.product, difference.start].append(difference)
        for row in rows:
            self._count(section, row)

        def apart(row: JudgedWindow) -> object:
            found = differing.get((row.product, row.start), ())
            return row.instructed_mwh and row.start, [(each.column, each.kind) for each in found]

        notable = [row for row in rows if (row.findings and row.defaults) or (row.product, row.start) in differing]
        entries: dict[tuple[Product, int], Entry] = {}
        for group in group_alike(notable, apart):
            self.entries += 1
            found = [each for row in group for each in differing.get((row.product, row.start), ())]
            entry = Entry(self.entries, group, found, _plot(group, evidence) if self.entries <= MAX_PLOTS else None)
            section.entries.append(entry)
            entries |= {(row.product, row.start): entry for row in group}
            self.entry_numbers |= {each[:3]: entry.number for each in found}
        for product, of_product in groupby(rows, lambda row: row.product):
            section.grids[product][rows[0].day] = list(_find_runs(of_product, entries))

    def _count(self, section: UnitSection, row: JudgedWindow) -> None:
        self.totals.add(row)
        section.totals.add(row)
        if row.verdict is Verdict.LOST:
            self.causes[tuple(row.defaults)].add(row.lost_gbp)
        elif row.verdict is Verdict.NOT_JUDGED:
            section.wanted.update({name for finding in row.findings for name in _AND.split(finding.reason)})

    def render(
        self, sources: Sequence[Source], notes: Sequence[str], cautions: Iterable[str], comparison: Comparison | None
    ) -> Iterator[str]:
        """Yield the page in pieces."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("asdp.tools.reserve_report", ""),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters.update(pounds=format_pounds, counted=format_count, plain=format_decimal, period=_period)
        differences = comparison.differences if comparison else []
        largest = sorted(differences, key=lambda each: -abs(each.amount or each.paid or Decimal(0)))[:MAX_DIFFERENCES]
        return environment.get_template("report.html").generate(
            page=self,
            causes=sorted(self.causes.items(), key=lambda item: (-item[1].gbp, item[0])),
            comparison=comparison,
            differences=sorted(largest, key=lambda each: each[:4]),
            sources=sources,
            notes=notes,
            cautions=cautions,
            version=version("asdp"),
            windows=windows,
            frame=plot,
            max_plots=MAX_PLOTS,
        )


def describe_source(path: Path, kind: str) -> Source:
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return Source(path.name, kind, file.tell(), digest)
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None


def _find_runs(rows: Iterable[JudgedWindow], entries: dict[tuple[Product, int], Entry]) -> Iterator[Run]:
    def look(numbered: tuple[int, JudgedWindow]) -> object:
        place, row = numbered
        entry = entries.get((row.product, row.start))
        return row.window - place, row.verdict, entry and entry.number

    for _, group in groupby(enumerate(rows), look):
        first, *more = (row for _, row in group)
        entry = entries.get((first.product, first.start))
        yield Run(first.window, 1 + len(more), first.verdict, bool(entry and entry.differences), entry)


def _plot(rows: Sequence[JudgedWindow], evidence: Evidence) -> plot.Plot | None:
    """Plot the first few windows, and the next one too if a delivery or a failed test reaches into it."""
    shown = rows[:_WINDOWS_PLOTTED]
    ticks: list[TickEvidence] = []
    following: Sequence[TickEvidence] = ()
    for row in shown:
        both = evidence(row.product, row.start)
        ticks += both[:TICKS_IN_WINDOW]
        following = both[TICKS_IN_WINDOW : 2 * TICKS_IN_WINDOW]
    reaches_on = following and (following[0].profile or any(tick.failed for tick in following))
    if len(shown) == len(rows) and (reaches_on or Code.DATA in rows[0].defaults):
        ticks += following
    return plot.make_plot(ticks, rows[0].product.sign, float(rows[0].contracted_mw), shown[-1].start + WINDOW)


def _period(start: int, count: int = 1) -> str:
    """Return the times of some windows, as "16:30–17:00 UTC (17:30 BST)"."""
    first, end = to_moment(start), to_moment(start + count * WINDOW)
    local = to_local(first)
    return f"{first:%H:%M}–{end:%H:%M} UTC" + (f" (from {local:%H:%M %Z})" if local.utcoffset() else "")
