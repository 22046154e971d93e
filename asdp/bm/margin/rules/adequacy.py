"""Whether margin and NRAPM are enough (BC1.5.4 and BC1.5.5), and the alarms and system warnings if not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple

from asdp.bm.margin.rules.indicators import NATIONAL, Boundary, ConstraintDirection, Indicators
from asdp.bm.rules import gates
from asdp.bm.rules.profile import round_mw
from asdp.time.days import OperationalDay
from asdp.time.span import Span, merge_spans
from asdp.time.text import iso

LOW_MARGIN, LOW_NRAPM, NO_REQUIREMENT = "low_margin", "low_nrapm", "no_requirement"
SYSTEM = "System"
REQUIREMENT_FIGURES = ("margin_mw", "nrapm_mw", "allowance_percent")
SYSTEM_ALLOWANCE, LOCALISED_ALLOWANCE = 5, 10
"""The most that may be added to the NRAPM required, as a percentage of forecast demand (BC1.5.5(b))."""

_TOMORROW_FROM = time(12)


@dataclass(frozen=True, slots=True, kw_only=True)
class Requirement:
    """The margin and NRAPM that the operator requires. With no times, it is the boundary's default.

    A figure of None is taken from the next requirement that applies.
    """

    boundary: str = NATIONAL
    start: datetime | None = None
    end: datetime | None = None
    margin_mw: int | None = None
    nrapm_mw: int | None = None
    allowance_percent: Decimal | None = None

    def applies(self, boundary: str, at: datetime) -> bool:
        return self.boundary == boundary and (not self.start or not self.end or self.start <= at < self.end)


class Assessment(NamedTuple):
    """One period's indicators, with what is required of them."""

    indicated: Indicators
    margin_required: int | None
    """None if no requirement gives it. An export boundary never has one."""
    nrapm_required: int | None
    has_operating_margin: bool = True
    """False behind an export constraint, where the margin is spare transfer capacity, not spare generation."""

    @property
    def margin_short(self) -> int:
        """The MW by which the margin is short. With no requirement, only a negative margin is short."""
        margin = self.indicated.usable_margin
        return max((self.margin_required or 0) - margin, 0) if self.has_operating_margin and margin is not None else 0

    @property
    def nrapm_short(self) -> int:
        return 0 if self.indicated.nrapm is None else max((self.nrapm_required or 0) - self.indicated.nrapm, 0)

    @property
    def missing_requirements(self) -> list[str]:
        """The names of the figures that are known, but have no requirement to be compared with."""
        missing = {
            "margin": self.has_operating_margin and self.margin_required is None,
            "NRAPM": self.nrapm_required is None,
        }
        return [name for name, is_missing in missing.items() if is_missing and self.indicated.margin is not None]


def monitored_span(now: datetime) -> Span:
    """Return the span that alarms cover: the rest of this operational day and, from noon, the next (BC1.5.4(c)).

    It always includes the whole window.
    """
    today = OperationalDay.containing(now)
    end = (today + 1).end if now >= today.at(_TOMORROW_FROM) else today.end
    return Span(gates.period_containing(now).start, max(end, gates.window_end(now)))


def prevailing_requirement(requirements: Sequence[Requirement], boundary: str, at: datetime) -> Requirement:
    """Return the figures that apply at a moment, from requirements that come oldest first.

    For each figure, the latest requirement with times prevails, and then the latest default.
    """
    applying = [requirement for requirement in reversed(requirements) if requirement.applies(boundary, at)]
    applying.sort(key=lambda requirement: requirement.start is None)

    def figure(name: str) -> Any:
        return next((value for value in map(attrgetter(name), applying) if value is not None), None)

    return Requirement(boundary=boundary, **{name: figure(name) for name in REQUIREMENT_FIGURES})


def assess(indicated: Indicators, boundary: Boundary | None, requirements: Sequence[Requirement]) -> Assessment:
    """Return the indicators with their requirements. The NRAPM required includes its allowance."""
    required = prevailing_requirement(requirements, indicated.boundary, indicated.start)
    nrapm = required.nrapm_mw
    if percent := required.allowance_percent:
        nrapm = (nrapm or 0) + round_mw(Fraction(percent) * max(indicated.transmission_demand or 0, 0) / 100)
    exporting = boundary is not None and boundary.direction is ConstraintDirection.EXPORT
    return Assessment(indicated, None if exporting else required.margin_mw, nrapm, has_operating_margin=not exporting)


class MarginProblem(NamedTuple):
    """A shortage, or a missing requirement, that needs an alarm."""

    kind: str
    subject: str
    message: str
    urgent: bool


def find_problems(boundary: str, periods: Sequence[Assessment], now: datetime) -> Iterator[MarginProblem]:
    """Yield each shortage within a boundary, and any lack of a requirement."""
    subject, scope = (SYSTEM, "System") if boundary == NATIONAL else (f"Boundary {boundary}", "Localised")
    margin = {period.indicated.span: period.margin_short for period in periods if period.margin_short}
    nrapm = {period.indicated.span: period.nrapm_short for period in periods if period.nrapm_short}
    for kind, figure, short in ((LOW_MARGIN, "Margin", margin), (LOW_NRAPM, f"{scope} NRAPM", nrapm)):
        if short:
            worst = max(short, key=short.__getitem__)
            times = format_spans(merge_spans(short))
            why = f"{figure} is up to {short[worst]:,} MW short {times}, and worst at {iso(worst.start)}."
            yield MarginProblem(kind, subject, why, urgent=min(short).start < gates.window_end(now))
    if unset := [period for period in periods if period.missing_requirements]:
        names = " or ".join(dict.fromkeys(name for period in unset for name in period.missing_requirements))
        times = format_spans(merge_spans(period.indicated.span for period in unset))
        why = f"No requirement for {names} is set {times}, so a shortage could go unseen. Set one, which may be 0."
        yield MarginProblem(NO_REQUIREMENT, subject, why, urgent=False)


def format_spans(spans: Sequence[Span]) -> str:
    """Return the first span as text, with a count of the others."""
    more = len(spans) - 1
    later = f" and in {more} later spell{'s' * (more > 1)}" if more else ""
    return f"from {iso(spans[0].start)} to {iso(spans[0].end)}{later}"


class WarningKind(StrEnum):
    INADEQUATE_SYSTEM_MARGIN = "inadequate_system_margin"
    HIGH_RISK_OF_DEMAND_REDUCTION = "high_risk_of_demand_reduction"
    NRAPM = "nrapm"

    @property
    def label(self) -> str:
        return "NRAPM" if self is WarningKind.NRAPM else self.replace("_", " ").capitalize()


@dataclass(frozen=True, slots=True, kw_only=True)
class SystemWarning:
    id: int
    kind: WarningKind
    boundary: str
    start: datetime
    end: datetime
    text: str
    issued: datetime
    superseded_by: int | None
    closed: datetime | None
    """When it was superseded or cancelled."""

    def is_open(self, now: datetime) -> bool:
        """Return whether it is in force or still to come, and so can be superseded or cancelled."""
        return not self.closed and now < self.end

    def state(self, now: datetime) -> str:
        if self.closed:
            return "superseded" if self.superseded_by else "cancelled"
        if now < self.start:
            return "planned"
        return "in_force" if now < self.end else "expired"
