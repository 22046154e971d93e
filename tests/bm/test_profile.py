"""Overrides against a model that knows only minutes, and BC1's limits on the rate of change."""

from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.bm.rules import profile
from asdp.bm.rules.data import Origin, Segment
from asdp.bm.submissions.rules import rate_of_change
from asdp.time.span import MINUTE, Span
from tests.support.xml import at

ZERO = at("06:00")
LEVELS = st.integers(-9999, 9999) | st.integers(-3, 3)


def minute(number):
    return ZERO + number * MINUTE


@st.composite
def submission(draw):
    edges = sorted(draw(st.sets(st.integers(0, 60), min_size=2, max_size=6)))
    return [(a, draw(LEVELS), b, draw(LEVELS)) for a, b in pairwise(edges) if draw(st.integers(0, 3))]


def on_line(line, number):
    start, first, end, last = line
    exact = Decimal(first * (end - number) + last * (number - start)) / (end - start)
    return int(exact.quantize(1, ROUND_HALF_UP))


@given(st.lists(submission(), max_size=6), st.integers(0, 30), st.integers(30, 60))
def test_each_minute_is_that_of_the_last_submission_to_cover_it(submissions, start, end):
    model = {
        each: (number, line)
        for number, lines in enumerate(submissions)
        for line in lines
        for each in range(max(line[0], start), min(line[2], end))
    }
    layers = [
        [Segment(minute(a), first, minute(b), last, Origin(ZERO, number)) for a, first, b, last in lines]
        for number, lines in enumerate(submissions)
    ]
    found = profile.prevailing(reversed(layers), Span(minute(start), minute(end)))
    covered = []
    for piece in found:
        first, last = (piece.start - ZERO) // MINUTE, (piece.end - ZERO) // MINUTE
        covered += range(first, last)
        ((number, line),) = {model[each] for each in range(first, last)}
        assert piece.origin.submission_id == number
        assert (piece.level_from, piece.level_to) == (on_line(line, first), on_line(line, last))
    assert covered == sorted(model)


def test_a_half_rounds_away_from_zero():
    for sign in (1, -1):
        assert profile.level_at([Segment(minute(0), 0, minute(2), 5 * sign)], minute(1)) == 3 * sign


@pytest.mark.parametrize(
    ("lines", "breaks"),
    [
        ([(0, 0, 1, 300)], False),
        ([(0, 0, 6, 301)], True),
        ([(0, 0, 7, 350)], False),
        ([(0, 999, 20, 0)], False),
        ([(0, 1000, 20, 0)], True),
        ([(0, 1000, 25, 0)], False),
        ([(0, 0, 1, 200), (1, 200, 2, 400)], True),
        ([(0, 0, 1, 200), (1, 200, 5, 200), (5, 200, 6, 400)], False),
        ([(0, 0, 1, 200), (1, 200, 2, 0)], False),
        ([(0, 0, 30, 0), (30, 400, 60, 400)], True),
        ([(0, 0, 30, 0), (60, 400, 90, 400)], False),
    ],
)
def test_bc1_a_1_1_limits_a_change_or_a_series_of_related_ones(lines, breaks):
    pn = [Segment(minute(start), first, minute(end), last) for start, first, end, last in lines]
    assert bool(list(rate_of_change.breaches(pn))) == breaks
