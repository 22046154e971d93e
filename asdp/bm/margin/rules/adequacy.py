"""Whether margin and NRAPM are enough (BC1.5.4 and BC1.5.5), and what to tell the operator if not."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.margin.rules.indicators import NATIONAL, Boundary, ConstraintDirection, Indicators
from asdp.bm.rules import gates
from asdp.bm.rules.profile import round_mw
from asdp.time.days import OperationalDay
from asdp.time.span import Span, merge_spans
from asdp.time.text import iso

LOW_MARGIN, LOW_NRAPM, NO_REQUIREMENT = "low_margin", "low_nrapm", "no_requirement"
SYSTEM = "System"
SYSTEM_ALLOWANCE, LOCALISED_ALLOWANCE = 5, 10
"""BC1.5.5(b): the most that may be added to the NRAPM required, as a percentage of forecast demand."""

_TOMORROW_FROM = time(12)


@dataclass(frozen=True, slots=True, kw_only=True)
class Requirement:
    """With no times it is the boundary's default. A value of None is left to the requirement beneath."""

    boundary: str = NATIONAL
    start: datetime | None = None
    end: datetime | None = None
    margin_mw: int | None = None
    nrapm_mw: int | None = None
    allowance_percent: Decimal | None = None

    def applies(self, boundary: str, at: datetime) -> bool:
        return self.boundary == boundary and (not self.start or not self.end or self.start <= at < self.end)


class Assessment(NamedTuple):
    indicated: Indicators
    margin_required: int | None
    """None if no requirement gives it. An export boundary never has one."""
    nrapm_required: int | None
    has_operating_margin: bool = True
    """False behind an export constraint, where the margin is room on the wires and not spare plant."""

    @property
    def margin_short(self) -> int:
        """With no requirement, only a negative margin is known to be short."""
        margin = self.indicated.usable_margin
        return max((self.margin_required or 0) - margin, 0) if self.has_operating_margin and margin is not None else 0

    @property
    def nrapm_short(self) -> int:
        return 0 if self.indicated.nrapm is None else max((self.nrapm_required or 0) - self.indicated.nrapm, 0)

    @property
    def unjudged(self) -> list[str]:
        """Name the figures that are known, and have no requirement to be judged by."""
        lacking = {"margin": self.has_operating_margin and self.margin_required is None}
        lacking["NRAPM"] = self.nrapm_required is None
        return [name for name, lacks in lacking.items() if lacks and self.indicated.margin is not None]


def monitored_span(now: datetime) -> Span:
    """BC1.5.4(c): the rest of this operational day, and from noon the next. It always takes in the window."""
    today = OperationalDay.containing(now)
    end = (today + 1).end if now >= today.at(_TOMORROW_FROM) else today.end
    return Span(gates.period_containing(now).start, max(end, gates.window_end(now)))


def prevailing_requirement(requirements: Sequence[Requirement], boundary: str, at: datetime) -> Requirement:
    """Return the figures that apply at a moment, from requirements that come oldest first.

    The latest for particular periods prevails, and then the latest default.
    """
    own = sorted((it for it in reversed(requirements) if it.applies(boundary, at)), key=lambda it: it.start is None)
    return Requirement(
        boundary=boundary,
        margin_mw=next((it.margin_mw for it in own if it.margin_mw is not None), None),
        nrapm_mw=next((it.nrapm_mw for it in own if it.nrapm_mw is not None), None),
        allowance_percent=next((it.allowance_percent for it in own if it.allowance_percent is not None), None),
    )


def assess(indicated: Indicators, boundary: Boundary | None, requirements: Sequence[Requirement]) -> Assessment:
    required = prevailing_requirement(requirements, indicated.boundary, indicated.start)
    margin, nrapm, percent = required.margin_mw, required.nrapm_mw, required.allowance_percent
    if percent:
        nrapm = (nrapm or 0) + round_mw(Fraction(percent) * max(indicated.transmission_demand or 0, 0) / 100)
    exporting = boundary is not None and boundary.direction is ConstraintDirection.EXPORT
    return Assessment(indicated, None if exporting else margin, nrapm, has_operating_margin=not exporting)


class MarginProblem(NamedTuple):
    """A shortage, or a missing requirement, that needs an alarm."""

    kind: str
    subject: str
    message: str
    urgent: bool


def concerns(boundary: str, periods: Sequence[Assessment], now: datetime) -> Iterator[MarginProblem]:
    subject, scope = (SYSTEM, "System") if boundary == NATIONAL else (f"Boundary {boundary}", "Localised")
    for kind, what, short in (
        (LOW_MARGIN, "Margin", {it.indicated.span: it.margin_short for it in periods if it.margin_short}),
        (LOW_NRAPM, f"{scope} NRAPM", {it.indicated.span: it.nrapm_short for it in periods if it.nrapm_short}),
    ):
        if short:
            worst = max(short, key=short.__getitem__)
            why = f"{what} is up to {short[worst]:,} MW short {format_spans(merge_spans(short))}, and worst at {iso(worst.start)}."
            yield MarginProblem(kind, subject, why, urgent=min(short).start < gates.window_end(now))
    if unjudged := [it for it in periods if it.unjudged]:
        names = " or ".join(dict.fromkeys(name for it in unjudged for name in it.unjudged))
        spells = format_spans(merge_spans(it.indicated.span for it in unjudged))
        why = f"No requirement for {names} is set {spells}, so a shortage could go unseen. Set one, which may be 0."
        yield MarginProblem(NO_REQUIREMENT, subject, why, urgent=False)


def format_spans(spans: Sequence[Span]) -> str:
    more = len(spans) - 1
    later = f" and in {more} later spell{'s' * (more > 1)}" if more else ""
    return f"from {iso(spans[0].start)} to {iso(spans[0].end)}{later}"


REQUIREMENT_FIGURES = ("margin_mw", "nrapm_mw", "allowance_percent")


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
        return "planned" if now < self.start else "in_force" if now < self.end else "expired"
