"""Warn a trading agent that a submission would lose a contracted window, and say by when it can be mended."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from asdp.bm.register import repository as register_repository
from asdp.bm.register.repository import AgentHistory
from asdp.bm.rules import gates
from asdp.bm.rules.data import PairSet, Segment, SubmissionFinding, UnitData
from asdp.core.concurrency.priority import giving_way
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.slow_reserve import service
from asdp.slow_reserve.repository import PRODUCTS
from asdp.slow_reserve.rules.days import WINDOW, service_day, to_moment, to_seconds
from asdp.slow_reserve.rules.deadlines import Remedy
from asdp.slow_reserve.rules.inputs import Award
from asdp.slow_reserve.rules.results import Code, Finding, JudgedWindow
from asdp.slow_reserve.rules.wording import date_and_time, with_dates
from asdp.slow_reserve.unit_inputs import LEVELS, PARAMETERS, JudgeOfDay, StoredData
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import NEVER, Span, merge_spans

_ASCII = str.maketrans({"−": "-", "£": "GBP "})
"""A WRN file holds nothing else."""


class _Default(NamedTuple):
    window: JudgedWindow
    finding: Finding
    remedy: Remedy
    is_new: bool
    """False if the window had this default before the submission."""


def list_warnings(tx: Transaction, accepted: Mapping[str, UnitData], notified: datetime) -> list[SubmissionFinding]:
    """Return a warning for each default that a submission causes, or leaves in a window that it gives data for."""
    ahead = Span(gates.period_containing(notified).start, gates.submission_maximum_date(notified))
    if not service.has_awards(tx, ahead.start - SETTLEMENT_PERIOD):
        return []
    now, warnings = to_seconds(notified), []
    awards = service.load_awards(tx, service_day(now - WINDOW), service_day(to_seconds(ahead.end)), accepted)
    given = {name: _times_given(accepted[name], notified, ahead) for name in awards}
    agents = register_repository.list_agent_histories(tx, awards) if awards else {}
    affected = {
        name: starts for name in awards if (starts := _windows_affected(awards[name], given[name], agents[name]))
    }
    for names in batched(affected, service.UNITS_AT_ONCE):
        first, last = min(min(affected[name]) for name in names), max(max(affected[name]) for name in names)
        stored = StoredData(tx, names, service_day(first), service_day(last + WINDOW))
        for name in giving_way(names):
            judge = stored.create_judge(name, _only_for(awards[name], affected[name]), accepted[name], notified)
            if after := _list_defaults(judge, affected[name]):
                lost = {window.start for window, _ in after}
                before = _list_defaults(stored.create_judge(name, _only_for(awards[name], lost)), lost)
                warnings += _describe_all(_compare(before, after, given[name], now), now)
    return warnings


def _times_given(data: UnitData, notified: datetime, ahead: Span) -> list[Span]:
    """Return the times still to come for which a submission gives data that the rules read."""
    pieces: list[Segment | PairSet] = [piece for kind in LEVELS for piece in data.levels.get(kind, ())]
    spans = {(piece.start, piece.end) for piece in (*pieces, *data.pair_sets)}
    if any(kind in data.dynamics for kind in PARAMETERS):
        spans.add((notified, NEVER))
    return [part for span in merge_spans(Span(*span) for span in spans) if (part := span.within(ahead)).length]


def _windows_affected(awards: Iterable[Award], given: Iterable[Span], agents: AgentHistory) -> set[int]:
    """Return the present agent's windows that the data can change.

    Each is judged on the next one's data too, so the first may have just ended.
    """
    periods = ((to_seconds(span.start), to_seconds(span.end)) for span in map(gates.whole_periods, given))
    starts = {start for first, end in periods for start in range(first - WINDOW, end, WINDOW)}
    starts &= {award.start for award in awards if award.product in PRODUCTS}
    return {start for start in starts if agents.at(to_moment(start)) == agents.names[-1]}


def _only_for(awards: Iterable[Award], starts: Container[int]) -> list[Award]:
    """Leave out Slow Reserve's awards for other windows, which then need not be judged."""
    return [award for award in awards if award.start in starts or award.product not in PRODUCTS]


def _list_defaults(judge: JudgeOfDay, starts: Iterable[int]) -> list[tuple[JudgedWindow, Finding]]:
    days = sorted(set(map(service_day, starts)))
    windows = (window for day in days for window in judge(day).day(day, paperwork_only=True))
    return [(window, finding) for window in windows for finding in window.findings if finding.is_default]


def _compare(
    before: Iterable[tuple[JudgedWindow, Finding]],
    after: Iterable[tuple[JudgedWindow, Finding]],
    given: Sequence[Span],
    now: int,
) -> Iterator[_Default]:
    known = {(window.product, window.start, finding.code) for window, finding in before}
    for window, finding in after:
        start = to_moment(window.start)
        judged_on = Span(start, start + SETTLEMENT_PERIOD * (2 if finding.code is Code.COVR else 1))
        is_new = (window.product, window.start, finding.code) not in known
        if is_new or any(map(judged_on.overlaps, given)):
            yield _Default(window, finding, service.remedy_for(window, finding, now), is_new)


def _describe_all(defaults: Iterable[_Default], now: int) -> list[SubmissionFinding]:
    """Return one warning for each run of windows that follow one another and have the same default, earliest first."""

    def run_key(numbered: tuple[int, _Default]) -> tuple[object, ...]:
        place, (window, finding, remedy, is_new) = numbered
        how = remedy.action, remedy.has_passed(now)
        return window.product, finding.code, is_new, how, window.start - place * WINDOW

    ordered = sorted(defaults, key=lambda it: (it.window.product, it.finding.code, it.window.start))
    runs = [[default for _, default in run] for _, run in groupby(enumerate(ordered), run_key)]
    return [_describe(run, now) for run in sorted(runs, key=lambda run: run[0].window.start)]


def _describe(run: Sequence[_Default], now: int) -> SubmissionFinding:
    (window, finding, remedy, is_new), several = run[0], len(run) > 1
    times = f"from {date_and_time(window.start)} to {date_and_time(run[-1].window.start + WINDOW)}"
    what = f"the {len(run)} {window.product} windows" if several else f"the {window.product} window"
    pay = sum((default.window.lost_gbp for default in run), Decimal(0))
    cost = f"{'loses' if is_new else 'still loses'} {what} {times}, worth £{pay:,} of Slow Reserve availability pay"
    why = f"{finding.code.meaning}: {with_dates(finding.reason, window.start)} ({finding.code.clause})"
    deadline = f"{date_and_time(remedy.deadline)}{' for the first window' * several} ({remedy.clause})"
    if remedy.has_passed(now):
        mend = f"The time to mend {'them' if several else 'it'} has passed: it was {deadline}"
    else:
        mend = f"To mend {'them' if several else 'it'}, {remedy.action}, by {deadline}"
    return SubmissionFinding(str(finding.code), f"This {cost}. {why}. {mend}.".translate(_ASCII), window.unit)
