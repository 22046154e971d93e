"""The rules against minute-by-minute models, and the parsers against damaged files."""

import re
from collections import Counter
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.bm.rules.data import Level, Segment
from asdp.bm.submissions.formats import edl, edt_files
from asdp.time.span import MINUTE
from tests.support.edt_records import (
    AGENT,
    NOTIFIED,
    REGISTER,
    at,
    by_line,
    file_of,
    level,
    pair_set,
    validate_file,
    validate_records,
)

minutes = st.sampled_from(range(0, 121, 10)) | st.integers(0, 120)
ranges = st.lists(st.sets(minutes, min_size=2, max_size=2).map(sorted), min_size=1, max_size=6)


def moment(minute):
    return at("12:00") + minute * MINUTE


def pn(start, end, mw=0, **terms):
    return level("PN", f"{moment(start):%H:%M}", f"{moment(end):%H:%M}", mw, **terms)


@settings(max_examples=300)
@given(ranges)
def test_the_consistency_rules_agree_with_counting_minutes(times):
    found = by_line(*(pn(start, end) for start, end in times))
    covered = Counter(minute for start, end in times for minute in range(start, end))
    overlapping = [line for line, each in enumerate(times, 1) if any(covered[it] > 1 for it in range(*each))]
    assert [line for line, code in found if code == "C_PN_1"] == overlapping
    whole = len(covered) == 30 * len({minute // 30 for minute in covered})
    crossing = any(start // 30 != (end - 1) // 30 for start, end in times)
    assert any(code == "C_PN_2" for _, code in found) == (crossing or not whole)


@given(st.sets(st.integers(0, 90)), st.integers(-9999, 500), st.randoms())
def test_a_sound_profile_comes_back_as_it_was_whatever_the_order_and_the_other_units(cuts, mw, random):
    points = sorted(cuts | {0, 30, 60, 90})
    times = list(pairwise(points))
    records = [*(pn(*each, mw) for each in times), pn(0, 45, 501, unit="BMUNIT02"), level("PN", "x", unit="BMUNIT03")]
    random.shuffle(records)
    [(unit, data)] = validate_records(*records).accepted.items()
    assert (unit, data.levels) == ("BMUNIT01", {Level.PN: [Segment(moment(a), mw, moment(b), mw) for a, b in times]})


SEEDS = [
    file_of(level("PN"), level("MEL", unit="BMUNIT02"), *pair_set(unit="BMUNIT03"), "NDZ,TR_AGT,BMUNIT04,,90"),
    file_of("RRB,TR_AGT,BMUNIT01,2026-01-14 15:00,UP,40,10,TRUE,12,1234,LINK,A"),
    b"MEL,BMUNIT01,14-JAN-2026 12:00,100,14-JAN-2026 13:00,100",
    b"RURE,BMUNIT01,8.2,100,13.6,150,12.8",
]
AWKWARD = [
    *(b"", b",", b"\n", b"\r", b'"', b"\0", b"\xff\xfe", b"<*>", b"<EOF>", b"*", b"-", b".", b"0", b"-0.5", b"9" * 20),
    *(
        b"9999-12-31 23:45",
        b"0001-01-01 00:00",
        b"31-DEC-9999 23:59",
        b"BOD",
        b"RRB",
        b"SEL",
        b"BMUNIT01",
        b"0." + b"1" * 18,
    ),
]
REJ = re.compile(rb"(<!>\n<[VC]_\w+>,<[^<>\n]+>\n[^<>\n]+\n<\*>\n)+<EOF>\n")


def check_any_input(content):
    for register in (REGISTER, None):
        by_edl = edl.validate(content, agent=AGENT, notified=NOTIFIED, register=register)
        for verdict in (validate_file(content, register=register), by_edl):
            assert not set(verdict.accepted) & set(verdict.rejected)
            assert edt_files.format_acc(verdict) or edt_files.format_rej(verdict)
            assert not verdict.findings or REJ.fullmatch(edt_files.format_rej(verdict))
            for data in verdict.accepted.values():
                segments = [each for own in data.levels.values() for each in own]
                assert all(it.start < it.end and type(it.level_from) is type(it.level_to) is int for it in segments)


def test_any_field_may_be_anything_awkward():
    for seed in SEEDS:
        parts = re.split(rb"([,\n])", seed)
        for place in range(0, len(parts), 2):
            for value in AWKWARD:
                check_any_input(b"".join([*parts[:place], value, *parts[place + 1 :]]))


@settings(max_examples=300)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 330), st.integers(0, 20), st.sampled_from(AWKWARD) | st.binary()), max_size=4),
)
def test_a_damaged_file_always_gets_a_well_formed_answer(content, edits):
    for place, length, value in edits:
        place %= len(content) + 1
        content = content[:place] + value + content[place + length :]
    check_any_input(content)
