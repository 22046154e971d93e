"""Find the windows still to come that will default unless they are mended, and say so in words."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from decimal import Decimal
from typing import NamedTuple

from asdp.decimals import format_count, format_pounds
from asdp.slow_reserve.rules.days import WINDOW, service_day, to_moment
from asdp.slow_reserve.rules.deadlines import Remedy, find_remedy
from asdp.slow_reserve.rules.inputs import BmData
from asdp.slow_reserve.rules.results import Finding, JudgedWindow, Verdict
from asdp.slow_reserve.rules.wording import date_and_time
from asdp.time.span import Span
from asdp.time.text import format_duration, format_span, iso
from asdp.tools.reserve_files.folder import JudgedUnit
from asdp.tools.reserve_report.grouping import group_alike

COLUMNS = (
    *("unit", "product", "day", "window", "window_start", "defaults", "not_judged", "why", "at_risk_gbp"),
    *("remedy", "deadline", "too_late"),
)
_AWARDS_NEEDED_AHEAD = 3 * 3600
"""From 20:00, the folder needs the next service day's awards, since that day's first gate is at 22:00."""


class Risk(NamedTuple):
    """Neighbouring windows that have the same findings."""

    rows: list[JudgedWindow]
    is_bm: bool | None

    def remedies(self, now: int, row: JudgedWindow | None = None) -> dict[Remedy, list[Finding]]:
        """Return what would mend a window, by default the first, with the earliest deadline first."""
        return _find_remedies(row or self.rows[0], now, self.is_bm)


class Upcoming(NamedTuple):
    windows: int
    """The number of windows that were checked."""
    until: int
    """When the last of them ends."""
    risks: list[Risk]
    """Those that can still be mended come first, the most urgent at the top."""


def find_risks(units: Iterable[JudgedUnit], now: int, until: float) -> Upcoming:
    """Return what is wrong with the windows that start from `now` to `until`, given their paperwork's verdicts.

    Paperwork that the files lack is a risk too, even where a statement would only leave it not judged.
    """
    count, end, risks = 0, now, list[Risk]()
    for judged in units:
        is_bm = None if judged.unit.data is None else isinstance(judged.unit.data, BmData)
        rows = [row for row in judged.rows if now <= row.start <= until]
        count += len(rows)
        end = max([end, *(row.start + WINDOW for row in rows)])

        def choices(row: JudgedWindow, is_bm: bool | None = is_bm) -> object:
            return [(remedy.action, remedy.has_passed(now)) for remedy in _find_remedies(row, now, is_bm)]

        risks += [Risk(group, is_bm) for group in group_alike([row for row in rows if row.findings], choices)]

    def urgency(risk: Risk) -> tuple[bool, int]:
        first = next(iter(risk.remedies(now)))
        return first.has_passed(now), first.deadline

    return Upcoming(count, end, sorted(risks, key=urgency))


def explain_if_stale(last_award_end: int | None, now: int) -> str | None:
    """Return why a folder's awards cannot be trusted to cover the windows to come, or None if they can."""
    needed = service_day(now + _AWARDS_NEEDED_AHEAD)
    if last_award_end is None:
        return "has no awards: add NESO's auction results"
    if service_day(last_award_end - 1) >= needed:
        return None
    ended = f"its last award ends at {date_and_time(last_award_end)}"
    return f"is out of date: {ended}, so add NESO's auction results for service day {needed}"


def summarise(upcoming: Upcoming) -> str:
    if not upcoming.windows:
        return "No window to come has an award or a declaration."
    checked = f"{format_count(upcoming.windows, 'window')} to come, until {date_and_time(upcoming.until)}"
    rows = [row for risk in upcoming.risks for row in risk.rows]
    if not rows:
        return f"The paperwork is in order for {checked}."
    certain, unknown = [row for row in rows if row.defaults], [row for row in rows if not row.defaults]
    parts = [
        *([f"{len(certain):,} will default unless mended, losing {_format_pay(certain)}"] if certain else []),
        *([f"{len(unknown):,} worth {_format_pay(unknown)} cannot pass on these files"] if unknown else []),
    ]
    return f"Of {checked}, {', and '.join(parts)}."


def describe(risk: Risk, now: int) -> Iterator[str]:
    """Yield the lines that say what is wrong, what it costs, how to mend it and by when."""
    first, count = risk.rows[0], len(risk.rows)
    span = format_span(Span(to_moment(first.start), to_moment(first.start + count * WINDOW)))
    if first.verdict is Verdict.UNCONTRACTED:
        cost = "no award, but any energy instructed may go unpaid"
    else:
        cost = f"{_format_pay(risk.rows)} {'will be lost' if first.defaults else 'is at risk'}"
    yield f"{first.unit} {first.product}, {span} ({format_count(count, 'window')}): {cost}"
    for remedy, findings in risk.remedies(now).items():
        yield from (f"  {finding}" for finding in findings if finding.is_default)
        if unknown := tuple(finding for finding in findings if not finding.is_default):
            yield f"  {first._replace(findings=unknown).why}"
        yield f"    {_advise(remedy, findings, now, several=count > 1)}"


def to_cells(risks: Sequence[Risk], now: int) -> Iterator[tuple[str, ...]]:
    """Yield each window's text for `COLUMNS`. Its deadline is the earliest of its remedies'."""
    for risk in risks:
        for row in risk.rows:
            remedies = list(risk.remedies(now, row))
            yield (
                *(row.unit, row.product.value, str(row.day), str(row.window), iso(to_moment(row.start))),
                *(";".join(row.defaults), ";".join(row.not_judged), row.why, str(row.availability_gbp + row.lost_gbp)),
                "; ".join(f"{remedy.action} ({remedy.clause})" for remedy in remedies),
                *(iso(to_moment(remedies[0].deadline)), "true" if remedies[0].has_passed(now) else "false"),
            )


def _find_remedies(row: JudgedWindow, now: int, is_bm: bool | None) -> dict[Remedy, list[Finding]]:
    remedies: dict[Remedy, list[Finding]] = {}
    for finding in row.findings:
        remedies.setdefault(find_remedy(finding.code, row.start, now, is_bm=is_bm), []).append(finding)
    return dict(sorted(remedies.items(), key=lambda item: item[0].deadline))


def _advise(remedy: Remedy, findings: Sequence[Finding], now: int, *, several: bool) -> str:
    when = date_and_time(remedy.deadline) + " for the first window" * several
    is_certain = any(finding.is_default for finding in findings)
    if remedy.has_passed(now):
        passed = f"the deadline to {remedy.action} was {when} ({remedy.clause})."
        return f"Too late: {passed}" if is_certain else f"If that was sent, add it to the folder. If not, {passed}"
    minutes = (remedy.deadline - now) // 60
    left = format_duration(timedelta(minutes=minutes)) if minutes >= 10 else f"{minutes} min"
    lead = "To mend it," if is_certain else "If that was sent, add it to the folder. If not,"
    return f"{lead} {remedy.action}, by {when} ({left} left; {remedy.clause})."


def _format_pay(rows: Iterable[JudgedWindow]) -> str:
    return format_pounds(sum((row.availability_gbp + row.lost_gbp for row in rows), Decimal(0)))
