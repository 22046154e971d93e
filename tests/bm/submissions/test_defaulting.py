"""Section 6 of the validation rules."""

from datetime import date

import pytest

from asdp.bm.rules.data import Level, Segment, UnitData, ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.jobs import create_defaulting_job
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.rules import defaults
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, NEVER
from tests.support.bm import AGENT, BmUnit, pairs
from tests.support.platform import InProcess
from tests.support.provider import soon
from tests.support.xml import at

CLOCK_CHANGES = {
    "spring Friday": (date(2026, 3, 27), [24] * 24),
    "spring Saturday": (date(2026, 3, 28), [24] * 23),
    "spring Sunday": (date(2026, 3, 29), [23] * 23 + [47]),
    "autumn Friday": (date(2026, 10, 23), [24] * 24),
    "autumn Saturday": (date(2026, 10, 24), [25] * 25),
    "autumn Sunday": (date(2026, 10, 25), [24] * 24),
}
KINDS = ("pn", "qpn", "mel", "mil", "sel", "sil")
TOMORROW = at("05:00", 1), at("05:00", 2)


@pytest.mark.parametrize(("day", "hours_earlier"), CLOCK_CHANGES.values(), ids=CLOCK_CHANGES)
def test_the_clock_change_table(day, hours_earlier):
    day = OperationalDay(day)
    before = [Segment(day.start + n * HOUR, n, day.start + (n + 1) * HOUR, n) for n in range(-72, 0)]
    filled = list(defaults.fill_by_copying(before, day))
    assert [each.start for each in filled] == list(day.span.every(HOUR))
    assert [n - each.level_from for n, each in enumerate(filled)] == hours_earlier
    assert defaults.span_needed(day).start == day.start + min(each.level_from for each in filled) * HOUR


def test_d_pn_c_d_qpn_c_d_mel_c_d_mil_c_and_stable_limits_copy_today_into_the_gaps_alone(platform):
    unit = BmUnit(platform)
    own = (at("05:00", 1), 7, at("13:00", 1), 7), (at("14:00", 1), 7, at("05:00", 2), 7)
    unit.give(**{kind: [(at("12:00"), 0, at("15:00"), 30), *own] for kind in KINDS})
    platform.go_to(at("10:59"))
    assert len(unit.profile("pn", *TOMORROW)) == 2
    platform.go_to(at("11:00"))
    filled = (at("13:00", 1), 10, at("14:00", 1), 20, "defaulted")
    for kind in KINDS:
        assert unit.profile(kind, *TOMORROW) == [(*own[0], "submitted"), filled, (*own[1], "submitted")]
    assert len(unit.profile("pn", *TOMORROW, as_of=at("10:59"))) == 2

    unit.give(pn=[(at("13:30", 1), 1, at("14:00", 1), 1)])
    after = [(at("13:00", 1), 10, at("13:30", 1), 15, "defaulted"), (at("13:30", 1), 1, at("14:00", 1), 1, "submitted")]
    assert unit.profile("pn", *TOMORROW)[1:3] == after


def test_d_pn_z_d_qpn_z_d_mel_z_d_mil_z_give_zero_and_d_bod_1_copies_whatever_the_rule(platform):
    link = BmUnit(platform, "LINK-1", interconnector=True)
    agreed = BmUnit(platform, "LINK-2", interconnector=True, default_rule="C")
    empty = BmUnit(platform, "NEW-1")
    for unit in (link, agreed):
        today = {kind: [(at("05:00"), 5, at("05:00", 1), 5)] for kind in KINDS}
        unit.give(bod=[pairs(at("06:00"), at("07:00"), (-1, -5, 1, 1), (1, 5, 2, 2))], **today)
    platform.go_to(at("11:00"))
    for kind in KINDS:
        assert link.profile(kind, *TOMORROW) == [(TOMORROW[0], 0, TOMORROW[1], 0, "defaulted")]
        assert agreed.profile(kind, *TOMORROW) == [(TOMORROW[0], 5, TOMORROW[1], 5, "defaulted")]
        assert empty.profile(kind, *TOMORROW) == []
    assert link.profile("bod", *TOMORROW) == [(at("06:00", 1), mw, at("07:00", 1), mw, "defaulted") for mw in (-5, 5)]


def test_a_stable_limit_with_no_end_leaves_no_gap(platform):
    unit = BmUnit(platform, default_rule="Z")
    unit.give(sel=[(at("12:00", -1), 40, NEVER, 40)])
    platform.go_to(at("11:00"))
    assert unit.profile("sel", *TOMORROW) == [(TOMORROW[0], 40, TOMORROW[1], 40, "submitted")]


def test_it_waits_for_a_file_that_came_before_eleven(platform):
    unit = BmUnit(platform)
    with platform.database.write() as tx:
        number = submissions.add_submission(tx, b"", agent=AGENT, channel=submissions.Channel.EDT_STAR, notified=tx.now)
    platform.put_clock_at(at("11:00"))
    create_defaulting_job(platform.database).run()
    data = UnitData({Level.PN: [Segment(at("20:00"), 3, at("20:30"), 3)]})
    platform.database.commit(submission_service.apply_submission, number, ValidationResult({unit.name: data}))
    create_defaulting_job(platform.database).run()
    assert unit.profile("pn", *TOMORROW) == [(at("20:00", 1), 3, at("20:30", 1), 3, "defaulted")]


def test_the_scheduled_job_catches_up_day_by_day_from_what_was_known_at_each_eleven(platform):
    unit = BmUnit(platform)
    unit.give(pn=[(at("20:00"), 3, at("20:30"), 3)])
    platform.put_clock_at(at("11:01"))
    unit.give(pn=[(at("20:00"), 4, at("20:30"), 4)])
    platform.put_clock_at(at("11:00", 2))
    platform.stop()
    unit.platform = InProcess(platform.settings, run_scheduler=True)
    try:
        soon(lambda: unit.profile("pn", at("05:00", 3), at("05:00", 4)))
        assert [each[1] for each in unit.profile("pn", at("05:00"), at("05:00", 9))] == [4, 3, 3, 3]
    finally:
        unit.platform.stop()


def test_a_run_that_was_cut_short_or_made_by_two_nodes_fills_each_gap_once(platform):
    first, second = (BmUnit(platform, name) for name in ("FIRST", "SECOND"))
    for unit in (first, second):
        unit.give(mel=[(at("06:00"), 7, at("07:00"), 7)])
    platform.put_clock_at(at("11:00"))
    database = platform.database
    day, units = database.query(submission_service.find_due_defaults)
    versions = database.query(submission_service.calculate_defaults, day, units[:1])
    for _ in range(2):
        database.commit(submission_service.save_defaults, day, versions)
    create_defaulting_job(database).run()
    stored = database.query(lambda tx: [name for name, _ in unit_data.list_level_versions(tx, Level.MEL, day.span)])
    assert stored == ["FIRST", "SECOND"]
    assert [entry["details"] for entry in platform.get("/audit") if entry["action"] == "bm_day.default"] == [
        {"units": 2}
    ]
